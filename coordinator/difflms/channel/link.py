"""One directed link's channel, shared by the proxy and the simulator's schedule.

A sender has one *turn* to publish in each sending interval, and what the link does to the message
of a turn is settled by the seed and the turn's number. It therefore depends neither on how draws
are batched nor on when the sender was down. Only the queue of a `rate` remembers what was sent.
"""

import bisect
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from difflms.channel.jitter import SHAPES
from difflms.channel.loss import Losses
from difflms.channel.rate import Transmitter, sending_ns
from difflms.plan import Plan
from difflms.plan.channel import ChannelSpec
from difflms_node.seeds import generator

Integers: TypeAlias = NDArray[np.integer[Any]]

LOST = -1
"""In place of a latency, in arrays."""

_BATCH = 256
_LONGEST_NS = 2**61


class Channel:
    def __init__(self, plan: Plan, link_index: int, before: "Channel | None" = None) -> None:
        """It goes on with the queue of `before`, the link's channel in a plan with fewer events."""
        link = plan.links[link_index]
        self._plan = plan
        self._names = plan.nodes[link.sender].name, plan.nodes[link.receiver].name
        self._specs = link.channels
        self._interval = plan.sending_interval
        # A change meets the first turn that begins at or after it.
        self._starts = [0, *(-(-change.at // self._interval) for change in link.changes)]
        self._transmitter: Transmitter | None
        self._transmitter = Transmitter(sizes_vary=plan.selective) if link.queues else None
        if before is not None and before._transmitter is not None:
            self._transmitter = before._transmitter
        self._spell: _Spell | None = None
        self._batch: list[int] = []
        self._batch_start = 0

        self.constant_ns = link.channel.latency_ns if link.constant else None
        """The latency of every message of the run, if there is such a thing."""
        least_bytes = 0 if plan.selective else plan.message_bytes
        self.least_latency_ns = min(
            (_least_ns(spec, least_bytes) for spec in self._specs if not spec.cut),
            default=link.channel.latency_ns,
        )
        """No message of the run takes less."""
        if plan.clock == "wall" and not link.constant:
            # Drawn before the start, and so many that links do not all draw again at one moment.
            self._batch = self._flights(0, 1 + link_index % _BATCH).tolist()

    def transit(self, iteration: int, departure_ns: int, size: int | None = None) -> int | None:
        """The latency in nanoseconds of the ψ stamped `iteration`, or None if it is lost.

        `size` is the bytes of its values, where a selective algorithm has chosen that.
        """
        if self.constant_ns is not None:
            return self.constant_ns
        turn = iteration // self._interval
        if not 0 <= turn - self._batch_start < len(self._batch):
            self._batch_start, self._batch = turn, self._flights(turn, turn + _BATCH).tolist()
        latency_ns = self._batch[turn - self._batch_start]
        if self._transmitter is not None:
            latency_ns = self._queued(self._transmitter, turn, departure_ns, latency_ns, size)
        return None if latency_ns == LOST else latency_ns

    def transits(
        self, stamps: Integers, departures_ns: Integers, sizes: Integers | None = None
    ) -> NDArray[np.int64]:
        """`transit` for several messages in their order, with LOST for None."""
        if not len(stamps):
            return np.empty(0, np.int64)
        turns = stamps // self._interval
        first, last = int(turns[0]), int(turns[-1])
        flights = self._flights(first, last + 1).take(turns - first)
        if self._transmitter is not None:
            columns = [turns, departures_ns, flights, *([] if sizes is None else [sizes])]
            messages = zip(*(column.tolist() for column in columns), strict=True)
            flights[:] = [self._queued(self._transmitter, *message) for message in messages]
        return flights

    def _queued(
        self,
        transmitter: Transmitter,
        turn: int,
        now_ns: int,
        flight_ns: int,
        size: int | None = None,
    ) -> int:
        """A message that is lost on its way has used the link all the same."""
        spec = self._specs[bisect.bisect_right(self._starts, turn) - 1]
        busy_ns = sending_ns(spec, self._plan.message_bytes if size is None else size)
        if spec.cut or not busy_ns:
            return flight_ns
        leaving_ns = transmitter.send(now_ns, busy_ns, spec.queue)
        return LOST if leaving_ns is None or flight_ns == LOST else leaving_ns + flight_ns

    def _flights(self, start: int, stop: int) -> NDArray[np.int64]:
        """The latencies of the turns from `start` to `stop`, apart from the rate's share."""
        flights = np.empty(stop - start, np.int64)
        turn = start
        while turn < stop:
            index = bisect.bisect_right(self._starts, turn) - 1
            first, end = self._starts[index], min([stop, *self._starts[index + 1 : index + 2]])
            if self._spell is None or self._spell.first != first or self._spell.next > turn:
                self._spell = _Spell(self._plan, self._specs[index], self._names, first)
            while self._spell.next < turn:
                self._spell.draw(min(turn - self._spell.next, 1 << 16))
            flights[turn - start : end - start] = self._spell.draw(end - turn)
            turn = end
        return flights


class _Spell:
    """The random streams of a link between two changes, from turn `first` on."""

    def __init__(self, plan: Plan, spec: ChannelSpec, names: tuple[str, str], first: int) -> None:
        self.first = self.next = first
        self._spec = spec
        if spec.jitter_ns:
            self._jitter = generator(plan.seed, "jitter", *names, first)
        if spec.loss:
            self._losses = Losses(
                spec.loss, spec.burst, generator(plan.seed, "loss", *names, first)
            )
        if spec.trace is not None:
            self._trace = plan.traces[spec.trace]
            self._offset = int(generator(plan.seed, "trace", *names).integers(len(self._trace)))

    def draw(self, count: int) -> NDArray[np.int64]:
        spec, start = self._spec, self.next
        self.next += count
        if spec.cut:
            return np.full(count, LOST)
        if spec.trace is None:
            latencies = np.full(count, spec.latency_ns)
        else:
            trace, places = self._trace, range(self._offset + start, self._offset + self.next)
            replayed = (trace[place % len(trace)] for place in places)
            latencies = np.array(
                [LOST if ns is None else ns + spec.shift_ns for ns in replayed], np.int64
            )
        lost = latencies == LOST
        if spec.jitter_ns:
            jitter = spec.jitter_ns * SHAPES[spec.distribution].draw(self._jitter, count)
            latencies += np.minimum(jitter, _LONGEST_NS).round().astype(np.int64)
            np.maximum(latencies, 0, out=latencies)
        if spec.loss:
            lost |= self._losses.draw(count)
        latencies[lost] = LOST
        return latencies


def _least_ns(spec: ChannelSpec, message_bytes: int) -> int:
    least = spec.latency_ns if spec.trace is None else spec.trace_least_ns + spec.shift_ns
    if spec.jitter_ns:
        least += round(max(spec.jitter_ns * SHAPES[spec.distribution].least, -least))
    return least + sending_ns(spec, message_bytes)
