"""Tries an algorithm in small networks, one hardship at a time, and names what it gets wrong.

Most checks run the same network as agents, each of which gives the algorithm one node, and in the
simulator, which gives it all nodes at once. A sound algorithm cannot tell the difference.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from difflms.authoring.agents import run_agents, samples_of
from difflms.authoring.cross_check import first_difference
from difflms.authoring.lone_node import TOLERANCE
from difflms.authoring.shared_noise import SHARED_NOISE, has_shared_noise
from difflms.plan import Plan, pooling
from difflms.record.schedule import schedule
from difflms.record.trace import Trace, msd_ceiling
from difflms.scenario import Scenario
from difflms.scenario.planning import build_plan
from difflms.simulator.monte_carlo import simulate
from difflms_node.algorithms import outside_state
from difflms_node.algorithms.base import Algorithm
from difflms_node.algorithms.finite import NOT_FINITE
from difflms_node.algorithms.guard import IN_PLACE, SHAPES, SHARED
from difflms_node.algorithms.loading import load_rule
from difflms_node.algorithms.outside_state import Snapshot
from difflms_node.algorithms.parameters import configured
from difflms_node.errors import AlgorithmError
from difflms_node.seeds import generator
from difflms_node.values import Floats

RUNNING = "running"
STABILITY = "stability"
RANDOMNESS = "randomness"
NOISE = "noise shared between trials"
MANY = "one node against many"
MISSING = "a missing sample"
LEFT_OUT = "a neighbour left out"
RESTART = "a restart"
CHECKS = (
    RUNNING,
    STABILITY,
    SHAPES,
    IN_PLACE,
    RANDOMNESS,
    SHARED,
    MANY,
    NOISE,
    MISSING,
    LEFT_OUT,
    RESTART,
)

# No two of these are equal, nor equal to a ring's three places, so no axis passes for another.
_NODES, _TRIALS, DIMENSION = 5, 4, 2
_ITERATIONS = 40
_LONG_RUN = 2000
_LONGEST_RUN = 100_000
"""This one is only tried here and there."""
_SMALLER_STEPS = [10.0**-power for power in (1, 2, 3, 6, 12)]

_ADVICE = {
    MANY: "In the simulator every array has axes for nodes and trials in front. Sum, index and "
    "compare along the last axes only, with axis=-1 and keepdims=True, and use np.where for `if`",
    MISSING: "With no sample `adapt` is not called, while `send` and `combine` are. Give all that "
    "they read a value in `start`",
    LEFT_OUT: "A place in `heard` may be empty, for a silent neighbour or as padding. Go by "
    "heard.present or heard.weights, never by the number of places, and allow for a node alone",
    RESTART: "A new life begins with `start`, at any node.i. Its first step is `combine`, with no "
    "`adapt` before it, and with its own place, the first, not present",
}


class Fault(NamedTuple):
    check: str
    detail: str

    def __str__(self) -> str:
        return f"{self.check}: {self.detail}"


def check_algorithm(
    rule: str | type[Algorithm],
    parameters: Mapping[str, Any] | None = None,
    *,
    step_size: float = 0.02,
    dimension: int = DIMENSION,
) -> list[Fault]:
    """What is wrong with a class, or with FILE.py:Class. For a sound one the list is empty."""
    findings = run_checks(rule, parameters or {}, step_size, dimension)
    return [Fault(check, detail) for check, detail in findings.items() if detail]


def run_checks(
    rule: str | type[Algorithm], parameters: Mapping[str, Any], step_size: float, dimension: int
) -> dict[str, str | None]:
    """The fault, or None, for each check made. After a basic fault the rest would repeat it."""
    bench = _Bench(rule, parameters, step_size, dimension)
    findings: dict[str, str | None] = {}
    for check, attempt in [
        (RUNNING, bench.runs),
        (RANDOMNESS, bench.repeats),
        (SHARED, bench.trials),
        (MANY, bench.many),
        (RUNNING, bench.lasts),
    ]:
        if fault := _attempt(check, attempt):
            return findings | bench.instability() | {fault.check: fault.detail}
        findings[RUNNING] = None
    findings = dict.fromkeys(CHECKS)
    findings[NOISE] = bench.noise()
    hardships = {MISSING: bench.missing, LEFT_OUT: bench.left_out, RESTART: bench.restart}
    for check, attempt in hardships.items():
        if fault := _attempt(check, attempt):
            findings[check] = fault.detail
    return findings | bench.instability()


def fault_among_padding(
    rule: str | type[Algorithm], parameters: Mapping[str, Any], step_size: float, dimension: int
) -> Fault | None:
    """Only the checks in which `heard` has places that no neighbour fills."""
    bench = _Bench(rule, parameters, step_size, dimension)
    return _attempt(MANY, bench.many) or _attempt(LEFT_OUT, bench.left_out)


def small_plan(
    rule: str | type[Algorithm], parameters: Mapping[str, Any], step_size: float, dimension: int
) -> Plan:
    """That in which the checks begin."""
    return _Bench(rule, parameters, step_size, dimension).plan()


def _attempt(check: str, attempt: Callable[[], Fault | str | None]) -> Fault | None:
    try:
        found = attempt()
    except AlgorithmError as error:
        found = str(error)
        if error.fault == NOT_FINITE:
            found = found if check in (MISSING, LEFT_OUT, RESTART) else Fault(RUNNING, found)
        elif error.fault and check != MANY:
            found = Fault(error.fault, found)
    if isinstance(found, str):
        return Fault(check, f"{found}\n{_ADVICE[check]}." if check in _ADVICE else found)
    return found


class _Bench:
    def __init__(
        self,
        rule: str | type[Algorithm],
        parameters: Mapping[str, Any],
        step_size: float,
        dimension: int,
    ) -> None:
        algorithm = load_rule(rule).algorithm
        assert algorithm is not None
        configured(algorithm, parameters)
        self._rule, self._dimension = algorithm, dimension
        self._parameters, self._step_size = parameters, step_size
        self._divergence: str | None = None

    def instability(self) -> dict[str, str | None]:
        return {STABILITY: self._divergence} if self._divergence else {}

    def runs(self) -> Fault | None:
        """Also looks for state outside the node, while nothing has yet had time to settle."""
        before = outside_state.snapshot(self._rule)
        plan = self.plan()
        # Agents make their own instances, so here they are handed ones that can be looked at.
        instances: list[tuple[Algorithm, Snapshot]] = []
        watched = _watched(self._rule, instances)
        code = plan.code and plan.code.model_copy(update={"algorithm": watched})
        plan = plan.model_copy(update={"code": code})
        things = outside_state.global_draws(lambda: self._by_agents(plan))
        things += outside_state.changed(before, outside_state.snapshot(self._rule))
        for instance, at_first in instances:
            things += outside_state.changed(at_first, outside_state.snapshot(self._rule, instance))
        for name, is_generator in sorted(things, key=lambda thing: not thing.is_generator):
            if is_generator:
                return Fault(
                    RANDOMNESS, f"it draws from a random generator, {name}. {_ONLY_NODE_RANDOM}"
                )
            return Fault(
                SHARED,
                f"it changes {name} as it runs, which all nodes and trials share. Keep such "
                "things on `node`, from `start` on",
            )
        return None

    def repeats(self) -> str | None:
        plan = self.plan()
        if np.array_equal(self._by_agents(plan), self._by_agents(plan), equal_nan=True):
            return None
        return f"two runs on the same samples gave different estimates. {_ONLY_NODE_RANDOM}"

    def trials(self) -> Fault | str | None:
        """Both runs have arrays of one shape, so that not even their rounding differs."""
        plan = self.plan(trials=_TRIALS)
        drawn = [list(islice(stream, _ITERATIONS)) for stream in samples_of(plan)]
        last = [-1] * _TRIALS
        copies = [[(x[:, last], d[last]) for x, d in filter(None, samples)] for samples in drawn]
        try:
            together, alone = (self._by_agents(plan, each)[..., -1] for each in (drawn, copies))
        except AlgorithmError as error:
            if error.fault == NOT_FINITE:
                raise
            return Fault(SHAPES, f"with {_TRIALS} trials at once, {error}\n{_ADVICE[MANY]}.")
        for i, (w, expected) in enumerate(zip(together, alone, strict=False)):
            if np.abs(w - expected).max() > TOLERANCE * np.abs(expected).max():
                return (
                    f"a trial gives other estimates beside other trials than alone, first in "
                    f"iteration {i}. Some sum, norm or maximum runs over all axes: give it "
                    "axis=-1 and keepdims=True"
                )
        return None

    def many(self) -> str | None:
        return _difference(self.plan(trials=_TRIALS, iterations=_LONGEST_RUN))

    def lasts(self) -> None:
        self._simulate(self.plan(trials=_TRIALS, iterations=_LONG_RUN))

    def noise(self) -> str | None:
        return SHARED_NOISE if has_shared_noise(self.plan(iterations=_LONGEST_RUN)) else None

    def missing(self) -> str | None:
        random, tables = generator(0, "check"), {}
        for node in range(_NODES):
            x = random.standard_normal((_ITERATIONS, self._dimension))
            d = x.sum(axis=1) + random.standard_normal(_ITERATIONS) / 3
            d[node::3] = np.nan  # The first node lacks its very first sample.
            tables[f"n{node}"] = x, d
        return self._endures(
            self.plan(data={"files": tables, "intercept": False, "standardize": False})
        )

    def left_out(self) -> str | None:
        # A star's leaves have fewer neighbours than its hub, and the cut leaves one with none.
        network = {"topology": "star", "nodes": _NODES}
        cut = {"at": 10, "action": "cut", "from": "n0", "to": "n1"}
        return self._endures(
            self.plan(network=network, event=[cut, cut | {"at": 30, "action": "heal"}])
        )

    def restart(self) -> str | None:
        kill = {"at": 10, "action": "kill", "node": "n1"}
        return self._endures(self.plan(event=[kill, kill | {"at": 12, "action": "restart"}]))

    def _endures(self, plan: Plan) -> str | None:
        self._by_agents(plan)
        if difference := _difference(plan):
            return difference
        self._simulate(plan)
        return None

    def _by_agents(self, plan: Plan, samples: Sequence[Sequence[Any]] = ()) -> Floats:
        """The estimates, up to divergence."""
        run = run_agents(plan, [iter(each) for each in samples], until=msd_ceiling(plan))
        if len(run.w) < plan.iterations:
            self._note_divergence(len(run.w))
        return run.w

    def _simulate(self, plan: Plan) -> None:
        trace = Trace(plan)
        simulate(plan, schedule(plan).record, trace, threads=1)
        if trace.divergence:
            self._note_divergence(trace.divergence.iteration)

    def _note_divergence(self, iteration: int) -> None:
        """The checks that follow need a step size at which there is something left to compare."""
        if self._divergence:
            return
        asked = self._step_size
        self._divergence = (
            f"it diverged in iteration {iteration} on Gaussian data, at a step size of {asked:g}"
        )
        for share in _SMALLER_STEPS:
            self._step_size = asked * share
            plan = self.plan()
            with suppress(AlgorithmError):
                if len(run_agents(plan, until=msd_ceiling(plan)).w) == plan.iterations:
                    self._divergence += f". The checks went on at {self._step_size:g}"
                    return
        self._step_size = asked
        self._divergence += ", and does so at far smaller ones. The checks went as far as it did"

    def plan(self, **tables: Any) -> Plan:
        document = {
            "iterations": _ITERATIONS,
            "trials": 1,
            "algorithm": {
                "rule": self._rule,
                "parameters": self._parameters,
                "step_size": self._step_size,
                "stale_after": 5,
            },
            "network": {"topology": "ring", "nodes": _NODES},
            "channel": {"delay": 1},
            "data": {"w_star": "random", "dimension": self._dimension},
        }
        return pooling.surveyed(build_plan(Scenario.load(document | tables)))


_ONLY_NODE_RANDOM = (
    "Draw only from node.random, as in node.random.normal(node.dimension). Every engine draws "
    "that alike, so that a run can be replayed"
)


def _watched(rule: type[Algorithm], instances: list[tuple[Algorithm, Snapshot]]) -> type[Algorithm]:
    """`rule`, but each instance is noted as `start` leaves it, for it may work out constants."""

    def start(self: Algorithm, node: Any) -> None:
        rule.start(self, node)
        instances.append((self, outside_state.snapshot(rule, self)))

    return type(rule.__name__, (rule,), {"start": start})


def _difference(plan: Plan) -> str | None:
    where = first_difference(plan)
    return (
        where and f"a node gives other estimates among many, in the simulator, than alone, {where}"
    )
