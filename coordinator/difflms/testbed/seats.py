"""The roles of a run, and the processes that ask for them."""

from dataclasses import dataclass, field

from difflms.plan import Life
from difflms_node.live.control import End, Peer, Start, Status


@dataclass
class Member:
    """One process, known by its address at the coordinator's socket."""

    address: bytes
    status: Status
    start: Start | None = None
    end: End | None = None
    refusal: str | None = None
    """Why it has no place in this run."""


@dataclass
class Seat:
    """A role: the node `index`, or for None the proxy."""

    index: int | None
    label: str
    lives: list[Life] = field(default_factory=list)
    """The present or next life first."""
    member: Member | None = None
    incarnation: int = 0
    pid: int | None = None
    peer: Peer | None = None
    silent_s: float = 0.0
    unreachable: int = 0
    dead: bool = False
    hold_from: int | None = None
    """Set while it is asked to hold for an event."""
    rivals: set[bytes] = field(default_factory=set)
    """Processes that asked for the seat while it was taken."""

    @property
    def phase(self) -> int:
        return -1 if self.member is None else self.member.status.phase
