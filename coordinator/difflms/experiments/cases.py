"""From [[case]], `--sweep` and `--over` to a study's scenarios: one for each point and seed."""

import itertools
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from difflms.experiments.comparison import CASE
from difflms.plan import Plan, inputs, pooling
from difflms.scenario import Scenario, ScenarioLike, as_scenario, limits
from difflms.scenario.algorithm import rule_class
from difflms.scenario.planning import build_plan
from difflms.scenario.settings import Settings, is_step_size, parse, plain, require_text_keys
from difflms_node.algorithms.parameters import parameter_types
from difflms_node.errors import InputError
from difflms_node.sources import files
from difflms_node.sources.spec import FileSource, Survey

Sweep: TypeAlias = str | Iterable[str] | Mapping[str, Iterable[Any]]

STRATEGIES = ("noncooperative", "ideal", "synchronous", "delayed")
PAPER_TRIALS = 500
PAPER_MATCHED_STEP_SIZE = 0.035

_RULE, _PARAMETERS = "algorithm.rule", "algorithm.parameters"
_RANGE = re.compile(r"(\d+)\s*\.\.\s*(\d+)")
_LONGEST_TEXT = 60
_MOST_CENTRAL_MESSAGES = 100_000_000


class Value(NamedTuple):
    given: Any
    text: str
    """As a label shows it."""

    @property
    def cell(self) -> Any:
        """As a table holds it."""
        value = plain(self.given)
        return value if isinstance(value, int | float) else self.text


class Case(NamedTuple):
    label: str
    """That of its point, which it shares with the cases of other seeds."""
    settings: dict[str, Any]
    """The point's value of each swept key."""
    scenario: Scenario
    plan: Plan
    step_size_from: str | None = None


class Study(NamedTuple):
    keys_swept: tuple[str, ...]
    seeds: int
    cases: list[Case]
    """They go through all the points for one seed, and then for the next."""
    equal_db: float | None = None
    """The level for which each point's step size is to be chosen."""
    cooperating: str | None = None
    """Where the strategies are compared on data files: the one to set against going alone."""
    centralised: Plan | None = None
    """Run beside them for its prediction errors. It gets no curve."""

    @property
    def plans(self) -> list[Plan]:
        """Of all runs, the cases' first."""
        return [case.plan for case in self.cases] + ([self.centralised] if self.centralised else [])

    @property
    def points(self) -> list[list[Case]]:
        count = len(self.cases) // self.seeds
        return [self.cases[point::count] for point in range(count)]


def plan_study(
    scenario: ScenarioLike | None,
    sweep: Sweep | None = None,
    over: Sweep | None = None,
    settings: Settings = (),
    equal_db: float | None = None,
) -> Study:
    """Checks every case, and starts none."""
    if scenario is None:
        base = Scenario.load("paper", {"trials": PAPER_TRIALS}).replace(settings)
    elif isinstance(scenario, Scenario):
        base = scenario.replace(settings)
    else:
        base = Scenario.load(scenario, settings) if settings else as_scenario(scenario)
    axes = {} if sweep is None else _axes(sweep, "sweep")
    seeds = _seeds(over, axes)
    if equal_db is not None:
        _require_free_steps(equal_db, axes)
    for key in axes:
        if key.partition(".")[0] == CASE:
            raise InputError(f"--sweep {key}: a sweep applies to every case; name the key alone")
    count = math.prod(map(len, axes.values())) * len(seeds) * max(len(base.case), 1)
    limits.CASES.check(count, "this study")
    if bases := base.cases():
        _mention_shadowed(parse(settings), base, bases)
    if axes or bases:
        points = _grid(bases or {"": base}, axes)
    else:
        points = _strategies(base, paper=scenario is None and equal_db is None)

    surveys: dict[FileSource, Survey] = {}
    cases = []
    for seed, (label, (cells, point)) in itertools.product(seeds, points.items()):
        changed = point if seed is None else point.replace({"seed": seed})
        plan = build_plan(changed)
        if sources := pooling.file_sources(plan):
            surveys |= {source: files.survey(source) for source in sources if source not in surveys}
            plan = pooling.attach(plan, [surveys[source] for source in sources])
        inputs.require_storable(plan, changed.to_toml())
        cases.append(Case(label, cells, changed, plan))
    study = Study((CASE, *axes) if bases else tuple(axes), len(seeds), cases, equal_db)
    if study.keys_swept or equal_db is not None or not base.from_files:
        return study
    own = base.algorithm.strategy
    return study._replace(
        cooperating=own if own in STRATEGIES[1:] else "delayed", centralised=_centralised(cases[0])
    )


def _centralised(case: Case) -> Plan | None:
    """None where its complete graph is too much to run unasked."""
    assert case.plan.fit is not None
    links = len(case.plan.nodes) * (len(case.plan.nodes) - 1)
    if links > limits.LINKS.most or links * case.plan.iterations > _MOST_CENTRAL_MESSAGES:
        return None
    plan = build_plan(
        case.scenario.replace({"algorithm.strategy": "centralised"}), check_files=False
    )
    return pooling.attach(plan, case.plan.fit.surveys)


def _require_free_steps(equal_db: float, axes: Iterable[str]) -> None:
    if not math.isfinite(equal_db):
        raise InputError(f"--equal-db {equal_db}: give a finite number, such as -30")
    for key in filter(is_step_size, axes):
        raise InputError(f"--equal-db chooses the step size, and --sweep gives {key}; keep one")


def _mention_shadowed(keys: Iterable[str], base: Scenario, cases: Mapping[str, Scenario]) -> None:
    """`--set` changes the scenario, and the cases are laid over that."""
    for key in keys:
        if key.partition(".")[0] == CASE or isinstance(value := base.value_of(key), dict):
            continue
        for number, (label, case) in enumerate(cases.items(), 1):
            with suppress(InputError):  # Its own lists may have no such entry.
                if case.value_of(key) == value:
                    continue
            warnings.warn(
                f"--set {key} does not hold in the case {label!r}, whose own keys come first; "
                f"--set case.{number}.{key} changes those",
                stacklevel=2,
            )


_Points: TypeAlias = dict[str, tuple[dict[str, Any], Scenario]]


def _strategies(base: Scenario, *, paper: bool) -> _Points:
    changes: dict[str, dict[str, Any]] = {name: {"algorithm.strategy": name} for name in STRATEGIES}
    if paper:
        matched = changes["delayed"] | {"algorithm.step_size": PAPER_MATCHED_STEP_SIZE}
        changes[f"delayed, μ = {PAPER_MATCHED_STEP_SIZE}"] = matched
    return {label: (change, base.replace(change)) for label, change in changes.items()}


def _grid(bases: Mapping[str, Scenario], axes: dict[str, list[Value]]) -> _Points:
    """`bases` are the cases by their labels, or the scenario alone with none.

    Where the points differ in their rule, each takes those of the parameters that it has.
    """
    known = {}
    for name, base in bases.items():
        for rule in axes.get(_RULE, ()):
            known[name, rule.text] = _parameters_of(base.replace({_RULE: rule.given}))
        if name and _RULE not in axes:
            known[name, ""] = _parameters_of(base)
    of_some_rule = set().union(*known.values())
    points: _Points = {}
    for (name, base), values in itertools.product(bases.items(), itertools.product(*axes.values())):
        point = dict(zip(axes, values, strict=True))
        changes = {key: value.given for key, value in point.items()}
        if known:
            foreign = of_some_rule - known[name, point[_RULE].text if _RULE in point else ""]
            for parameter in foreign:
                point.pop(f"{_PARAMETERS}.{parameter}", None)
            given = changes.get(_PARAMETERS, base.algorithm.parameters) or {}
            # What a case says for its own rule is never dropped in silence.
            if _RULE in axes or _PARAMETERS in axes:
                given = {key: value for key, value in given.items() if key not in foreign}
            changes = {_PARAMETERS: dict(given)} | {
                k: changes[k] for k in point if k != _PARAMETERS
            }
        swept = (f"{key}={value.text}" for key, value in point.items())
        cells = {CASE: name} if name else {}
        cells |= {key: point[key].cell if key in point else None for key in axes}
        points[", ".join(filter(None, [name, *swept]))] = cells, base.replace(changes)
    return points


def _parameters_of(scenario: Scenario) -> set[str]:
    return set(parameter_types(rule_class(scenario)))


def _seeds(over: Sweep | None, axes: Mapping[str, Any]) -> list[Any]:
    if over is None:
        return [None]
    averaged = _axes(over, "over")
    if list(averaged) != ["seed"]:
        raise InputError("--over averages over seeds alone, as in seed=0..49; sweep other keys")
    if "seed" in axes:
        raise InputError("seed is given to both --sweep and --over; keep one of them")
    return [value.given for value in averaged["seed"]]


def _axes(sweep: Sweep, option: str) -> dict[str, list[Value]]:
    """Each key with its values, none of them twice."""
    if isinstance(sweep, Mapping):
        require_text_keys(sweep)
        listed = [(key, _objects(values, option)) for key, values in sweep.items()]
    else:
        listed = [_typed(text, option) for text in ([sweep] if isinstance(sweep, str) else sweep)]
    axes = {key: list({value.text: value for value in values}.values()) for key, values in listed}
    if not axes:
        _objects(None, option)
    if len(axes) < len(listed):
        raise InputError(f"--{option} names a key twice; list all its values once, with commas")
    return axes


def _objects(values: Any, option: str) -> list[Value]:
    if not isinstance(values, Iterable) or isinstance(values, str) or not (values := list(values)):
        example = '{"seed": range(50)}' if option == "over" else '{"channel.delay": [0, 2, 8]}'
        raise InputError(f"{option}: give each key with its values, such as {example}")
    texts = [value.__name__ if isinstance(value, type) else f"{value}" for value in values]
    # Graphs and matrices have no short text of their own, and are numbered.
    unclear = any(len(text) > _LONGEST_TEXT or "\n" in text for text in texts) or any(
        value is not values[texts.index(text)]
        and not isinstance(plain(value), int | float | str | list)
        for value, text in zip(values, texts, strict=True)
    )
    if unclear and not all(isinstance(plain(value), str) for value in values):
        texts = [f"#{number}" for number in range(1, len(values) + 1)]
    return list(map(Value, values, texts))


def _typed(sweep: Any, option: str) -> tuple[str, list[Value]]:
    key, _, listed = (part.strip() for part in str(sweep).partition("="))
    texts: list[str] = []
    for text in map(str.strip, _split_outside_brackets(listed)):
        if whole := _RANGE.fullmatch(text):
            numbers = range(int(whole[1]), int(whole[2]) + 1)
            limits.CASES.check(numbers.stop - numbers.start, f"--{option} {sweep}")
            texts += [*map(str, numbers)] or [""]
        else:
            texts.append(text)
    if not key or not all(texts):
        example = "seed=0..49" if option == "over" else "channel.delay=0,2,8 or channel.delay=0..8"
        raise InputError(f"--{option} {sweep}: write KEY=V1,V2,…, such as {example}")
    return key, [Value(parse([f"{key}={text}"])[key], text) for text in texts]


def _split_outside_brackets(listed: str) -> list[str]:
    """A value may be a list, a table or a quoted text, with commas of its own."""
    values: list[str] = []
    whole = True
    for piece in listed.split(","):
        values.append(piece if whole else f"{values.pop()},{piece}")
        count = values[-1].count
        whole = count("[") + count("{") <= count("]") + count("}") and count('"') % 2 == 0
    return values
