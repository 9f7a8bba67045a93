"""The rehearsal, in which the proxy times whole iterations. Times come in; there are no sockets.

Each turn begins with a cue to every node, and ends once every node has answered with a ψ. So it
holds all the work of one iteration, both ways over the real network, and whatever else keeps the
machine busy. The turns follow each other at once, at the pace that the machine sets.
"""

from collections import defaultdict

from difflms.plan import Plan
from difflms.testbed import pace
from difflms.testbed.relay import Delivery
from difflms.testbed.wall_relay import WallRelay
from difflms_node.wire import FIRST_CUE, Message

_REPEAT_NS = 1_000_000_000
_ENDLESS = 1 << 31


class Rehearsal:
    def __init__(self, plan: Plan) -> None:
        self.needed_period_ns: int | None = None
        """Set when the rehearsal is over."""
        self._period_ns, self._nodes = plan.period_ns, range(len(plan.nodes))
        self._relay = WallRelay(plan.model_copy(update={"iterations": _ENDLESS, "radio": None}))
        self._least_age = self._relay.least_latency_ns // plan.period_ns
        self._turn = -1
        self._awaited: set[int] = set()
        self._began_ns = self._cued_ns = 0
        self._times_ns: list[int] = []

    def accept(self, message: Message, frame: bytes) -> None:
        if message.iteration == self._turn and message.sender in self._awaited:
            self._relay.accept(message, frame, self._turn * self._period_ns)
            self._awaited.remove(message.sender)

    def cues(self, now_ns: int) -> list[Delivery]:
        """What is to be sent now: the next turn if this one is over, or cues that may be lost."""
        if self.needed_period_ns is not None:
            return []
        if self._awaited:
            if now_ns - self._cued_ns < _REPEAT_NS:
                return []
            self._cued_ns = now_ns
            return [Delivery(node, FIRST_CUE - self._turn, []) for node in self._awaited]
        if self._turn >= 0:
            self._times_ns.append(now_ns - self._began_ns)
            self.needed_period_ns = pace.rehearsed(self._times_ns, self._period_ns, self._least_age)
            if self.needed_period_ns is not None:
                return []
        self._turn += 1
        self._awaited, self._began_ns, self._cued_ns = set(self._nodes), now_ns, now_ns
        return self._next_turn()

    def _next_turn(self) -> list[Delivery]:
        """The last turn's ψ, in as many deliveries as a period of the run would take for them."""
        parcels: list[defaultdict[int, list[bytes]]] = [defaultdict(list) for _ in self._nodes]
        while volley := self._relay.release(_ENDLESS * self._period_ns):
            for receiver, _, frames in volley.deliveries:
                parcels[receiver][volley.due_ns % self._period_ns] += frames
        deliveries = []
        for node, by_moment in enumerate(parcels):
            *others, last = by_moment.values() or [[]]
            deliveries += [Delivery(node, -1, frames) for frames in others]
            deliveries.append(Delivery(node, FIRST_CUE - self._turn, last))
        return deliveries
