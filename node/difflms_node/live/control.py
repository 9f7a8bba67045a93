"""What the coordinator and the members of a run (its nodes and its proxy) say to each other.

A member keeps sending its Status, and the coordinator answers with the Orders that follow from
it. Nothing is said only once, so roles start in any order and a broken connection loses nothing.
"""

import struct
from enum import IntEnum
from typing import Literal, TypeAlias

import msgpack
import numpy as np
from pydantic import Field

from difflms_node.agent import AgentConfig
from difflms_node.algorithms.rules import Combiner
from difflms_node.sources.spec import Change, FileSource, Source, Survey
from difflms_node.values import Frozen, unless_default
from difflms_node.wire import VERSION, WireError

COORDINATOR = "coordinator"
PROXY = "proxy"
"""The names under which these two roles keep their keys."""

REVISION = 5
"""Of these messages. A revision only adds fields, and a member that names none speaks the first."""

End: TypeAlias = Literal["crash", "stop", "dismiss"]
"""Drop all state and come back as new; stop working; or leave."""


class Phase(IntEnum):
    NEW = 0
    BRIEFED = 1
    """It has surveyed its file and bound its sockets."""
    READY = 2
    """Its links are proven live."""
    RUNNING = 3
    STOPPED = 4


class Peer(Frozen):
    """Where a node, or for `node` None the proxy, listens."""

    node: int | None = None
    outlet: str
    """Subscribe here."""
    inlet: str | None = None
    """Publish here: only the proxy has one."""
    key: bytes | None = None


class AirTally(Frozen):
    """A radio's counts so far: for each node, and from `collided` on, for each link."""

    broadcasts: list[int]
    bytes: list[int]
    duty_cycles: list[float]
    collided: list[int]
    lost: list[int]
    """By collision or by the channel."""


class Tally(Frozen):
    """The proxy's counts for each link so far, and its timings since its last tally."""

    sent: list[int]
    lost: list[int]
    forwarded: list[int]
    latencies_ns: list[list[int]]
    lateness_ns: list[int]
    rejected: dict[str, int]
    air: AirTally | None = unless_default(None)


class Outage(Frozen):
    """A spell in which a node heard nothing of a peer, and so dialled it again. In iterations."""

    peer: int | None
    """A neighbour, or None for the proxy."""
    start: int
    noticed: int
    stop: int | None = None


class Status(Frozen):
    name: str | None
    """The node's name, or None from the proxy."""
    pid: int
    revision: int = 1
    phase: Phase = Phase.NEW
    sent_ns: int = 0
    """The member's own monotonic clock."""
    round_trip_ns: int = 0
    reported: int = 0
    """The iteration after the last one that it has put in a Report."""
    peer: Peer | None = None
    survey: Survey | None = None
    tally: Tally | None = None
    needed_period_ns: int | None = None
    """From the proxy: what the rehearsal found."""
    outages: tuple[Outage, ...] = ()
    amended: int = unless_default(0)
    """The number of the last Amendment that it has taken up."""
    promise: int | None = unless_default(None)
    """If that asked it to hold: an event at this iteration, or later, will find it ready."""
    failure: str | None = None
    bad_input: bool = False
    fatal: bool = False
    """The failure is the algorithm's, so the other nodes are not to go on."""


class Report(Frozen):
    """Consecutive iterations of one node, and its counts since its last report."""

    first: int
    rows: bytes
    """One `row_type` for each iteration."""
    published: int
    delivered: list[int]
    """For each of the node's senders, like `latencies_ns`, which only direct mode fills."""
    latencies_ns: list[list[int]]
    lags_ns: list[int] = Field(default_factory=list)
    """In direct mode, how far into each iteration the node published."""
    overruns: int
    rejected: dict[str, int]
    measures: list[tuple[int, str, float]] = Field(default_factory=list)
    """Each is an iteration, and an item of its Outcome's `measures`. Likewise the next."""
    arrivals: list[tuple[int, int, int]] = Field(default_factory=list)


class Briefing(Frozen):
    network: int
    size: int
    """How many numbers a frame holds."""
    direct: bool
    survey: FileSource | None = None


class Assignment(Frozen):
    """A node's part of the plan. It does not hold the links' delays."""

    index: int
    incarnation: int
    agent: AgentConfig
    source: Source = Field(discriminator="kind")
    device: str | None
    clock: Literal["virtual", "wall"]
    period_ns: int
    batch: int
    """Iterations to a report."""
    steady: bool = False
    """No link into the node varies, so none brings two ψ in one iteration."""


class Start(Frozen):
    epoch_ns: int
    """When iteration 0 begins, on the coordinator's monotonic clock."""
    first: int
    stop: int
    slowdown: float = 1.0
    """The real time that one unit of the scenario's time takes, on the wall clock."""


class Amendment(Frozen):
    """How injected events have changed a member's part, and whether it must hold for another.

    A kill moves the `stop` of the Start that comes with it.
    """

    number: int
    hold_from: int | None = None
    """Do nothing of this iteration, or of the first that is still ahead, until the next one."""
    changes: tuple[Change, ...] = ()
    """For a node: all the jumps of its w*."""
    plan: str | None = None
    """For the proxy, if it has changed."""


class Orders(Frozen):
    echo_ns: int | None = None
    """`sent_ns` of the status that this answers."""
    now_ns: int = 0
    briefing: Briefing | None = None
    assignment: Assignment | None = None
    plan: str | None = None
    """The proxy's assignment: the whole plan, as JSON."""
    peers: tuple[Peer, ...] | None = None
    rehearse: bool | None = None
    """For the proxy: find the period that the members can keep."""
    start: Start | None = None
    amendment: Amendment | None = None
    acknowledged: int | None = None
    """Every node's iterations before this one are stored."""
    resend: bool = False
    dead: tuple[int, ...] | None = None
    """For the proxy: the nodes that died unplanned."""
    end: End | None = None
    refusal: str | None = None
    cancelled: str | None = None
    """With `end`: why the run never started."""


Control: TypeAlias = Status | Report | Orders
_KINDS: dict[str, type[Control]] = {kind.__name__: kind for kind in (Status, Report, Orders)}
_packer = msgpack.Packer()


def encode(message: Control) -> bytes:
    return encode_unchecked(type(message), **message.model_dump())


def encode_unchecked(kind: type[Control], **fields: object) -> bytes:
    """For what is sent often, or with only some of its fields. Its receiver checks it."""
    return _packer.pack((VERSION, kind.__name__, fields))


def decode(frame: bytes) -> Control:
    try:
        version, kind, fields = msgpack.unpackb(frame)
        if version == VERSION:
            return _KINDS[kind].model_validate(fields)
    except (ValueError, TypeError, KeyError, OverflowError) as error:
        raise WireError("malformed", "not a control message") from error
    raise WireError("foreign", f"version {version!r}")


def row_type(
    dimension: int, trials: int, senders: int, combiner: Combiner = "fixed"
) -> np.dtype[np.void]:
    """One iteration in a report."""
    fields: list[tuple[str, str, tuple[int, ...]]] = [
        ("w", "<f8", (dimension, trials)),
        ("error", "<f8", ()),
        ("state", "<i4", ()),
        ("used", "<i4", (senders,)),
    ]
    if combiner == "adaptive":
        fields.append(("weights", "<f8", (senders,)))
    return np.dtype(fields)


def row_middle(senders: int) -> struct.Struct:
    """Packs what lies between `w` and `weights` in a row."""
    return struct.Struct(f"<di{senders}i")
