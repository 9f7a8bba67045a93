"""A scenario as a whole: read from TOML, changed, and written back."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, PrivateAttr, ValidationError, field_validator

from difflms.scenario import cases, limits, objects, settings
from difflms.scenario.error_messages import blame, explain, suggest
from difflms.scenario.schema import (
    FILE_KEYS,
    AlgorithmTable,
    ChannelTable,
    Data,
    Event,
    Link,
    NetworkTable,
    NodeTable,
    RadioTable,
    Table,
)
from difflms.scenario.settings import Settings, plain
from difflms.scenario.units import nanoseconds
from difflms.scenario.values import Count, Duration, PositiveCount, either, within
from difflms_node.algorithms.loading import Code
from difflms_node.errors import InputError
from difflms_node.tables.text import read_text

DEFAULT_ITERATIONS = 2000
DEFAULT_TRIALS = 32

_BUILT_IN = Path(__file__).with_name("builtin")
_SHORTEST_PERIOD_NS = 1000


class Scenario(Table):
    """An experiment as a person writes it. docs/scenarios.md explains every key."""

    seed: Count = 0
    iterations: Annotated[PositiveCount, either, within(limits.ITERATIONS)] | None = None
    """None for the default: 2,000, or with data files the longest file's rows."""
    trials: Annotated[PositiveCount, either, within(limits.TRIALS)] | None = None
    """None for the default: 32, or one with data files or a device."""
    clock: Literal["virtual", "wall"] = "virtual"
    period: Duration = "20ms"
    slowdown: Annotated[
        Annotated[float, Field(ge=1, le=limits.SLOWDOWN.most)] | Literal["auto"],
        either(f'"auto", or a factor from 1 to {limits.SLOWDOWN.most:,}'),
    ] = "auto"
    direct: bool = False
    in_step: bool | None = None
    """False where each node samples at a moment of its own in the period, as in the field."""
    algorithm: AlgorithmTable = Field(default_factory=AlgorithmTable)
    network: NetworkTable | None = None
    channel: ChannelTable = Field(default_factory=ChannelTable)
    radio: RadioTable | None = None
    data: Data = Field(default_factory=Data)
    node: Annotated[list[NodeTable], within(limits.NODES)] = Field(default_factory=list)
    link: Annotated[list[Link], within(limits.LINKS)] = Field(default_factory=list)
    event: list[Event] = Field(default_factory=list)
    case: list[dict[str, Any]] = Field(default_factory=list)

    _origin: str = PrivateAttr("scenario")
    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _code: Code | None = PrivateAttr(None)
    _case_codes: dict[tuple[int, str], Code] = PrivateAttr(default_factory=dict)

    @field_validator("period")
    @classmethod
    def _period_is_long_enough(cls, period: str) -> str:
        if nanoseconds(period) < _SHORTEST_PERIOD_NS:
            raise ValueError('should be "1us" or more')
        return period

    @classmethod
    def load(cls, path: "Described", settings: Settings | None = None) -> Self:
        """Read a scenario file, a built-in scenario or a dict of tables, and apply `settings`.

        `settings` is a mapping such as ``{"algorithm.step_size": 0.035}``, or a list of strings
        such as ``["algorithm.step_size=0.035"]``.
        """
        if isinstance(path, Mapping):
            return cls._build(plain(path), "scenario", Path.cwd(), settings)
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a scenario is a file, a built-in name or a dict, not {path!r:.60}")
        origin = os.fspath(path)
        built_in = {file.stem: file for file in _BUILT_IN.glob("*.toml")}
        if origin in built_in and not os.path.isfile(origin):  # noqa: PTH113
            file, folder = built_in[origin], Path.cwd()
        else:
            file = _scenario_file(origin, list(built_in))
            folder = file.absolute().parent
        limits.check_file(file, limits.SCENARIO_FILE)
        return cls._build(_parse(read_text(file), origin), origin, folder, settings)

    @classmethod
    def from_toml(cls, text: str, folder: str | os.PathLike[str] = ".") -> Self:
        """A scenario from its text, with its paths relative to `folder`."""
        return cls._build(_parse(text, "scenario"), "scenario", Path(folder).absolute(), None)

    def replace(self, settings: Settings) -> Self:
        """A copy with some keys changed. `settings` is as for `load`."""
        changed = self._build(self._document(), self._origin, self._folder, settings)
        changed._case_codes = self._case_codes | changed._case_codes
        if changed._code is None and changed.algorithm.rule == self.algorithm.rule:
            changed._code = self._code
        return changed

    def to_toml(self) -> str:
        """The scenario with its defaults written out and its paths absolute."""
        import tomli_w

        defaults = {} if self.from_files else {"iterations": DEFAULT_ITERATIONS}
        defaults["trials"] = 1 if self.one_trial else DEFAULT_TRIALS
        return tomli_w.dumps({"seed": self.seed} | defaults | self._document())

    def cases(self) -> dict[str, Self]:
        """For each [[case]], by its label, the scenario that it comes to."""
        found = {}
        for index, case in enumerate(self.case):
            base = self.without_cases()
            base._origin = f"{self._origin}: case {case['label']!r}"
            found[case["label"]] = laid = base.replace(cases.settings_of(case))
            if "rule" in case.get("algorithm", ()):
                laid._code = self._case_codes.get((index, laid.algorithm.rule), laid._code)
        return found

    def without_cases(self) -> Self:
        """What a single run is of, and all that it stores or deploys."""
        return self.model_copy(update={"case": []})

    def value_of(self, key: str) -> Any:
        """For a key as `--set` names it. None where the scenario has none."""
        return settings.value_at(self._document(), key)

    @property
    def origin(self) -> str:
        """The file or the built-in name that the scenario was loaded from."""
        return self._origin

    @property
    def code(self) -> Code | None:
        """The rule, where it was given as a class."""
        return self._code if self._code and self._code.algorithm else None

    @property
    def from_files(self) -> bool:
        """Whether the samples come from data files, and not from a Gaussian model."""
        return bool(self.data.given(*FILE_KEYS)) or any(node.file for node in self.node)

    @property
    def one_trial(self) -> bool:
        """Whether data files or a device limit the scenario to one trial."""
        return self.from_files or any(node.device for node in self.node)

    def _document(self) -> dict[str, Any]:
        document = self.model_dump(by_alias=True, exclude_none=True)
        return {key: value for key, value in document.items() if value not in ({}, [])}

    @classmethod
    def _build(
        cls, document: dict[str, Any], origin: str, folder: Path, changes: Settings | None
    ) -> Self:
        # A path in a setting was typed in the working folder, which is therefore searched first.
        with blame(origin):
            if parsed := settings.parse(changes or ()):
                settings.apply(document, settings.anchored(parsed, [Path.cwd(), folder]))
            case_codes = cases.resolve(document, folder)
            code = objects.resolve(document)
            try:
                scenario = cls.model_validate(document, context=folder)
            except ValidationError as error:
                raise InputError(explain(error, cls, document)) from None
        scenario._origin, scenario._folder, scenario._code = origin, folder, code
        scenario._case_codes = case_codes
        scenario.cases()  # A fault in one is then found by every command.
        return scenario


Described: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
ScenarioLike: TypeAlias = Scenario | Described


def as_scenario(scenario: ScenarioLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)


def _scenario_file(origin: str, built_in: list[str]) -> Path:
    file = Path(origin)
    if os.path.isdir(file):  # noqa: PTH112
        if not (file / "scenario.toml").is_file():
            raise InputError(f"{origin} is a folder with no scenario.toml; name a scenario file")
        return file / "scenario.toml"
    if not os.path.exists(file):  # noqa: PTH110
        if "=" in origin:
            raise InputError(f"{origin}: no such file; if it is a setting, put --set before it")
        nearby = [*built_in, *map(str, file.parent.glob("*.toml"))]
        raise InputError(f"{origin}: no such file or built-in scenario; {suggest(origin, nearby)}")
    return file


def _parse(text: str, origin: str) -> dict[str, Any]:
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{origin}: not valid TOML: {error}{_toml_hint(text, str(error))}"
        ) from None


def _toml_hint(text: str, error: str) -> str:
    """The line at fault, and the fix for the usual slips."""
    number = error.rpartition("(at line ")[2].partition(",")[0]
    line = text.split("\n")[int(number) - 1] if number.isdigit() else text.rpartition("\n")[2]
    if "\\" in line:
        fix = "write a path with / or in 'single quotes'"
    elif set(line) & set("“”‘’\u00a0"):
        fix = 'use straight "quotes" and plain spaces'
    elif "overwrite" in error or "twice" in error:
        fix = "give each key and each [table] once"
    else:
        fix = 'write KEY = VALUE, with text and units in quotes ("20ms") and a point for decimals'
    return f"\n  {line.strip():.100}\n  {fix}"
