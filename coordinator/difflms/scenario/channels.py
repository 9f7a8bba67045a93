"""From a link's [channel] keys to its ChannelSpec, in which every delay is in nanoseconds."""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from difflms.channel.rate import sending_ns
from difflms.plan.channel import ChannelSpec
from difflms.scenario import limits
from difflms.scenario.error_messages import blame
from difflms.scenario.graph import ChannelKeys, Ends, Graph
from difflms.scenario.readers.delay_matrices import MATRIX_KEYS, DelayMatrix, Source, matrix_names
from difflms.scenario.readers.delays import ITERATIONS, Delay
from difflms.scenario.readers.traces import read_trace
from difflms.scenario.schema import TRACE_KEYS
from difflms.scenario.units import RATE_BPS, SPEED_MPS, nanoseconds
from difflms_node.errors import InputError
from difflms_node.seeds import generator

__all__ = ["ChannelResolver", "matrix_names", "out_of_step"]

_JITTERS_TO_REACH = 4
"""A latency is taken to stay within this many times its jitter."""
_TELLING_LOSS = 0.1
"""A trace that loses this share of its messages has its effect, however short its latencies."""


class _Delay(NamedTuple):
    latency_ns: int
    trace: str | None = None
    trace_least_ns: int = 0


def out_of_step(spec: ChannelSpec, ends: Ends, seed: int, period_ns: int) -> ChannelSpec:
    """`spec`, later by the whole iterations that a ψ waits for its receiver's next sample.

    Each node samples at a moment of its own in the period. It combines what came before that
    moment, where a node of the lab waits until the period's end.
    """
    sent_ns, sampled_ns = (int(period_ns * _phase(seed, name)) for name in ends)
    age = (spec.latency_ns + sent_ns - sampled_ns) // period_ns + 1
    shift_ns = (age - spec.latency_ns // period_ns) * period_ns
    return spec.model_copy(update={"latency_ns": spec.latency_ns + shift_ns, "shift_ns": shift_ns})


@functools.lru_cache(maxsize=limits.NODES.most)
def _phase(seed: int, node: str) -> float:
    return generator(seed, "phase", node).random()


class ChannelResolver:
    """Reads each latency file once, and collects the traces that a plan needs."""

    def __init__(
        self, graph: Graph, period_ns: int, *, message_bytes: int, warnings: list[str]
    ) -> None:
        self.traces: dict[str, tuple[int | None, ...]] = {}
        self._graph, self._period_ns, self._message_bytes = graph, period_ns, message_bytes
        self._warnings = warnings
        self._trace = functools.cache(self._load_trace)
        self._trace_readings: list[str] = []
        self._trace_most_ns: dict[str | None, int] = {}
        self._matrices: dict[tuple[str, str | int], DelayMatrix] = {}
        self._times_given = False
        self._spec = functools.cache(self._make_spec)

    def resolve(self, ends: Ends, keys: ChannelKeys) -> ChannelSpec:
        if "trace" in keys:
            where = tuple((name, tuple(values)) for name, values in keys.get("where", {}).items())
            choice = keys.get("column"), where, tuple(keys.get("missing", ()))
            delay = self._trace(keys["trace"], keys.get("round_trip"), *choice)
        else:
            delay = _Delay(self._latency_ns(ends, keys))
        # A delay of 0 is asked for in earnest. Any other that comes to nothing is likely a slip.
        if delay.latency_ns and keys.keys().isdisjoint(("delay", "max_delay", "delay_matrix")):
            self._times_given = True
        # Lists cannot be cached, and by now it only matters that they were given.
        items = ((k, None if isinstance(v, list | dict) else v) for k, v in keys.items())
        return self._spec(delay, tuple(items))

    @property
    def readings(self) -> list[str]:
        """How each file was understood."""
        matrices = self._matrices.values()
        return [*(line for m in matrices for line in m.readings()), *self._trace_readings]

    def review(self, specs: Sequence[ChannelSpec]) -> None:
        """Warn of what shows only once every link has its channel."""
        for matrix in self._matrices.values():
            self._warnings += matrix.warnings()
        longest_ns = max(map(self._reach_ns, specs), default=0)
        if not self._times_given or not specs or longest_ns >= self._period_ns:
            return
        lost = max((trace.count(None) / len(trace) for trace in self.traces.values()), default=0)
        if lost >= _TELLING_LOSS:
            return
        lossy = lost or any(spec.loss or spec.cut for spec in specs)
        in_ms = any(matrix.unit != ITERATIONS for matrix in self._matrices.values())
        self._warnings.append(
            f"delays were given, but {'only losses add to an age' if lossy else 'every age is 0'}: "
            f"no message takes over about {longest_ns / 1e6:.3g} ms, and the period is "
            f"{self._period_ns / 1e6:g} ms. Shorten `period`, or check the unit"
            + ("; a matrix in iterations is a delay_matrix" if in_ms else "")
        )

    def _reach_ns(self, spec: ChannelSpec) -> int:
        latency_ns = self._trace_most_ns.get(spec.trace, spec.latency_ns)
        latency_ns += sending_ns(spec, self._message_bytes)
        return latency_ns + _JITTERS_TO_REACH * spec.jitter_ns

    def nominal_age(self, spec: ChannelSpec) -> int:
        return (spec.latency_ns + sending_ns(spec, self._message_bytes)) // self._period_ns

    def _make_spec(self, delay: _Delay, items: tuple[tuple[str, object], ...]) -> ChannelSpec:
        keys: ChannelKeys = dict(items)
        spec = ChannelSpec(
            **delay._asdict(),
            jitter_ns=nanoseconds(keys.get("jitter", "0s")),
            rate_bps=float(RATE_BPS.parse(keys["rate"])) if "rate" in keys else None,
            **{key: keys[key] for key in ("distribution", "loss", "burst", "queue") if key in keys},
        )
        if spec.burst is not None and spec.burst / (spec.burst + 1) < spec.loss < 1:
            raise InputError(
                f"burst: losing the share {spec.loss:g} takes runs of at least "
                f"{spec.loss / (1 - spec.loss):.4g} on average; raise burst or lower loss"
            )
        longest_ns = spec.latency_ns + (spec.queue + 1) * sending_ns(spec, self._message_bytes)
        limits.SECONDS.check(longest_ns // 10**9, "the latency")
        limits.DELAY.check(
            max(self.nominal_age(spec), spec.jitter_ns // self._period_ns),
            f"the period of {self._period_ns / 1e6:g} ms is too short for this channel",
        )
        self._advise(keys)
        return spec

    def _advise(self, keys: ChannelKeys) -> None:
        needs = {"distribution": "jitter", "burst": "loss", "queue": "rate"}
        for key, needed in (needs | dict.fromkeys(TRACE_KEYS, "trace")).items():
            if key in keys and needed not in keys:
                self._warnings.append(f"channel.{key} has no effect without {needed}")
        if keys.get("round_trip") and keys.keys().isdisjoint(
            ("latency", "latency_matrix", "trace")
        ):
            self._warnings.append("round_trip halves only a latency, a latency_matrix or a trace")

    def _latency_ns(self, ends: Ends, keys: ChannelKeys) -> int:
        ways = 2 if keys.get("round_trip") else 1
        if "latency" in keys:
            return nanoseconds(keys["latency"]) // ways
        for key in keys.keys() & MATRIX_KEYS:
            entry = self._matrix(key, keys[key]).delay(ends)
            return entry.latency_ns(self._period_ns) // (1 if entry.unit == ITERATIONS else ways)
        if "speed" in keys:
            return round(self._length(ends, "speed") * 1e9 / SPEED_MPS.parse(keys["speed"]))
        delay: int | None = keys.get("delay")
        if "max_delay" in keys:
            length = self._length(ends, "max_delay")
            # Rounding must not lift a link of exactly a third of the longest to 2 of 3.
            delay = math.ceil(keys["max_delay"] * length / (self._longest or 1) - 1e-9)
        return 0 if delay is None else Delay(delay, ITERATIONS).latency_ns(self._period_ns)

    def _length(self, ends: Ends, key: str) -> float:
        placed = self._graph.positions
        if not all(name in placed for name in ends):
            self._graph.require_positions([*ends, *self._graph.names], key)
        return self._graph.length(ends)

    @functools.cached_property
    def _longest(self) -> float:
        placed = self._graph.positions
        measurable = [(a, b) for a, b in self._graph.links if a in placed and b in placed]
        return max(map(self._graph.length, measurable))

    def _load_trace(
        self,
        path: str,
        round_trip: bool | None,
        column: str | None,
        where: tuple[tuple[str, tuple[str, ...]], ...],
        missing: tuple[str, ...],
    ) -> _Delay:
        with blame("trace"):
            trace = read_trace(
                path, column, round_trip, self._period_ns, self._warnings, dict(where), missing
            )
        key = Path(path).name
        if key in self.traces:
            key += f" ({len(self.traces) + 1})"
        self.traces[key] = trace.latencies_ns
        self._trace_readings.append(trace.reading)
        arrived = [ns for ns in trace.latencies_ns if ns is not None]
        self._trace_most_ns[key] = max(arrived)
        return _Delay(round(np.median(arrived)), key, min(arrived))

    def _matrix(self, key: str, source: Source) -> DelayMatrix:
        # Rows of numbers are the same list for every link, and too long to compare each time.
        identity = key, source if isinstance(source, str) else id(source)
        if identity not in self._matrices:
            with blame(key):
                self._matrices[identity] = DelayMatrix(
                    key, source, self._graph.names, self._warnings
                )
        return self._matrices[identity]
