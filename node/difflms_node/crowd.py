"""Agents of a selective algorithm, many at once: a live node's trials, or a whole network's.

Whether such an algorithm speaks depends on its data. So each trial has a mailbox of its own, and
after a restart each joins in its own time. The rules are those of `presence`, with one
more: a node that has long been silent sends a keep-alive, so as not to be taken for dead.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from difflms_node.agent import AgentConfig, State
from difflms_node.algorithms.recursion import Memory
from difflms_node.algorithms.told import SILENT
from difflms_node.mailbox import INITIAL, LEFT_OUT, padded_places, scaled_to_one
from difflms_node.presence import is_stale, tries_left, tries_to_join
from difflms_node.values import Floats

KEEP_ALIVE = -1.0
"""In place of a size: a message with no values."""

Flags = NDArray[np.bool_]
Integers = NDArray[np.intp]


class Sent(NamedTuple):
    """What the nodes send in one round."""

    values: Floats
    """[node, trial, length]."""
    sizes: Floats
    """[node, trial]: the bytes of those values, KEEP_ALIVE or SILENT."""


class Entries:
    """An *entry* is a node's own place, or that of one of its senders. A node's lie together.

    One more comes last, for padding, and is always left out.
    """

    def __init__(self, configs: Sequence[AgentConfig]) -> None:
        self.starts = np.cumsum([0, *(1 + len(config.senders) for config in configs)])
        """Where each node's entries begin, with its own; and last, the padding."""
        self.places = padded_places(self.starts)
        self.senders = np.array([k for c in configs for k in (c.index, *c.senders)] + [0])
        self.weights = np.array([a for c in configs for a in (c.self_weight, *c.weights)] + [0])


class Offered(NamedTuple):
    """What there is to combine in iteration `i`. The arrays are [entry, trial]."""

    i: int
    stamps: Integers
    weights: Floats
    fresh: Flags


class Arithmetic(Protocol):
    """Holds the nodes' memories and the values in their mailboxes, and does what a Crowd says.

    Flags are [node, trial], and name those that take part.
    """

    entries: Entries

    def begin_life(self, node: int, i: int, memory: Memory) -> None:
        """With an empty mailbox."""

    def adapt(self, i: int, samples: Floats, running: Flags, usable: Flags) -> Sent:
        """`samples` is [node, trial, M + 1], and `usable` [node]. Those not running are SILENT."""

    def keep(self, values: Floats, senders: Integers, entries: Integers, newer: Flags) -> None:
        """Each entry takes its sender's values where `newer`, which is [entry given, trial]."""

    def combine(self, offered: Offered, running: Flags, joining: Flags) -> None: ...


class Crowd:
    """Who runs, who joins, and which message counts."""

    def __init__(self, config: AgentConfig, arithmetic: Arithmetic, trials: int) -> None:
        """`config` is that of any of the nodes."""
        self._config, self._arithmetic, self._entries = config, arithmetic, arithmetic.entries
        self._alone = (np.diff(self._entries.starts) == 1)[:, None]
        self._tries_to_join = np.zeros((len(self._alone), trials), np.intp)
        self._last_sent_in = np.full(self._tries_to_join.shape, -1)
        self._unsent: Sent | None = None
        """The newest message that each has made since it last could send."""
        self._stamps = np.full((len(self._entries.senders), trials), INITIAL)
        """[entry, trial], as are the next two."""
        self._stamps[-1] = LEFT_OUT
        self._heard_in = np.full(self._stamps.shape, -1)
        self._unread = np.zeros(self._stamps.shape, bool)
        self._weighed = np.empty(0, bool), np.empty(0)
        """Who was present when the weights were last worked out, and those weights."""

    def states(self) -> Integers:
        """[node, trial], for nodes that are up."""
        return np.where(self._tries_to_join > 0, State.JOINING, State.RUNNING)

    def restart(self, node: int, i: int, memory: Memory) -> None:
        self._arithmetic.begin_life(node, i, memory)
        self._stamps[slice(*self._entries.starts[node : node + 2])] = LEFT_OUT
        self._tries_to_join[node] = tries_to_join(self._config.send_every)
        self._last_sent_in[node] = -1
        if self._unsent is not None:
            self._unsent.sizes[node] = SILENT

    def adapt(self, i: int, up: Flags, samples: Floats, usable: Flags) -> Sent | None:
        """`samples` is [node, trial, M + 1], and the flags are [node]. None if none may send."""
        if i % self._config.round_length:
            return None
        running = up[:, None] & (self._tries_to_join == 0)
        sent = self._arithmetic.adapt(i, samples, running, usable)
        if self._config.send_every > 1:
            # The rule believes that it has spoken, so a later silence must not undo that.
            sent = _newest(self._unsent or sent, sent, running)
            self._unsent = sent if i % self._config.send_every else None
            if self._unsent is not None:
                return None
        if self._config.keep_alive is not None:
            overdue = running & (i - self._last_sent_in >= self._config.keep_alive)
            sent.sizes[overdue & (sent.sizes == SILENT)] = KEEP_ALIVE
            self._last_sent_in[sent.sizes != SILENT] = i
        return sent

    def receive(self, i: int, stamp: int, sent: Sent, senders: Integers, entries: Integers) -> None:
        """In iteration `i`, each of `entries` gets what its row of `sent`, in `senders`, holds."""
        held = self._stamps[entries]
        newer = (sent.sizes >= 0)[senders] & (stamp > held)
        self._arithmetic.keep(sent.values, senders, entries, newer)
        self._stamps[entries] = np.where(newer, stamp, held)
        self._unread[entries] |= newer
        alive = newer | (sent.sizes == KEEP_ALIVE)[senders]
        self._heard_in[entries] = np.where(alive, i, self._heard_in[entries])

    def combine(self, i: int, up: Flags) -> Integers:
        """Returns [entry]: the stamps that the first trial used, INITIAL or LEFT_OUT."""
        config, starts, joining = self._config, self._entries.starts, self._tries_to_join > 0
        if (i + 1) % config.round_length:
            return np.full(starts[-1], LEFT_OUT)
        offered = self._offered(i, np.where(joining, LEFT_OUT, i + 1 - config.round_length))
        hears = ~joining
        if joining.any():
            hears = np.logical_or.reduceat(offered.stamps != LEFT_OUT, starts[:-1])
        self._arithmetic.combine(offered, up[:, None] & ~joining, up[:, None] & joining & hears)
        if joining.any():
            self._tries_to_join = tries_left(self._tries_to_join, heard=hears, alone=self._alone)
        return offered.stamps[:-1, 0]

    def _offered(self, i: int, own_stamps: Integers) -> Offered:
        """What it gives counts as read."""
        own, stamps = self._entries.starts[:-1], self._stamps.copy()
        if self._config.stale_after is not None:
            stamps[is_stale(self._heard_in, i, self._config.stale_after)] = LEFT_OUT
        stamps[own], self._unread[own] = own_stamps, True
        present = stamps != LEFT_OUT
        fresh = self._unread & present
        self._unread &= ~present
        if not np.array_equal(present, self._weighed[0]):
            weights = scaled_to_one(present.T * self._entries.weights, own).T
            self._weighed = present, np.ascontiguousarray(weights)
        return Offered(i, stamps, self._weighed[1], fresh)


def _newest(earlier: Sent, later: Sent, running: Flags) -> Sent:
    kept = running & (later.sizes == SILENT)
    return Sent(
        np.where(kept[..., None], earlier.values, later.values),
        np.where(kept, earlier.sizes, later.sizes),
    )
