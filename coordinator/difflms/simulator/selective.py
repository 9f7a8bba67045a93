"""The nodes of a block of trials whose algorithm chooses when to speak.

The record then says only who is up. Each frame goes through its channels as it is sent, or, in the
replay of a live run, arrives when it did there.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from difflms.channel.air import Air
from difflms.channel.link import LOST
from difflms.record.post import Post
from difflms.record.stretch import Arrays, Script, Stretch
from difflms.record.trace import NEVER
from difflms.simulator.draws import Drawn
from difflms_node.agent import State
from difflms_node.algorithms.recursion import Recursion
from difflms_node.algorithms.told import SILENT
from difflms_node.crowd import Arithmetic, Crowd, Sent
from difflms_node.crowd_arithmetic import NumPyArithmetic
from difflms_node.errors import InputError
from difflms_node.mailbox import LEFT_OUT
from difflms_node.selective import ONE_QUEUE, totals
from difflms_node.values import Floats


class SelectiveNodes:
    """With the rule itself, in NumPy."""

    def __init__(self, script: Script, recursion: Recursion, trials: range) -> None:
        lives = [script.new_life(recursion, k, 0, trials) for k in range(len(script.configs))]
        self._arithmetic = NumPyArithmetic(script.configs, recursion, lives, len(trials))
        self._script, self._play = script, CrowdPlay(script, recursion, self._arithmetic, trials)
        self.population = self._arithmetic.nodes

    @property
    def estimates(self) -> Floats:
        return self._arithmetic.estimates

    def play(self, stretch: Stretch, drawn: Drawn) -> Iterator[tuple[Arrays, Arrays]]:
        for firsts, sums in self._play.play(stretch, drawn):
            if self._script.plan.combiner == "adaptive":
                firsts["link_weights"] = self._arithmetic.weights()[
                    self._script.rounds.link_entries
                ]
            yield firsts, sums


class CrowdPlay:
    def __init__(
        self, script: Script, recursion: Recursion, arithmetic: Arithmetic, trials: range
    ) -> None:
        plan, self._script, self._recursion, self._trials = script.plan, script, recursion, trials
        self._crowd = Crowd(script.configs[0], arithmetic, len(trials))
        seed = script.record.seed
        seeded = plan if seed is None else plan.model_copy(update={"seed": seed})
        self._post, self._air = Post(seeded), Air(seeded) if plan.radio else None
        self._receivers = np.array([link.receiver for link in plan.links], np.intp)
        self._queued = [config.index for config in script.configs if config.queued]
        self._in_flight: defaultdict[int, list[tuple[int, Sent, NDArray[np.intp]]]]
        self._in_flight = defaultdict(list)
        """By the iteration in which they arrive: a stamp, what was sent with it, and the links."""

    def play(self, stretch: Stretch, drawn: Drawn) -> Iterator[tuple[Arrays, Arrays]]:
        """Each iteration gives its rows of `Measured.firsts` and `Measured.sums`."""
        crowd, script = self._crowd, self._script
        entries, seen = script.rounds.link_entries, script.record.arrivals
        arrivals = None if seen is None else seen[stretch.span]
        for step, (state, up) in enumerate(zip(stretch.state, stretch.up, strict=True)):
            i = stretch.start + step
            for node in np.flatnonzero(stretch.beginning[step]).tolist():
                crowd.restart(node, i, script.new_life(self._recursion, node, i, self._trials))
            down = state == State.DOWN
            firsts = {"state": np.where(down, State.DOWN, crowd.states()[:, 0])}
            sent = crowd.adapt(i, up, drawn.samples[:, step].swapaxes(1, 2), drawn.usable[step])
            if arrivals is None:
                self._post_as_planned(i, sent)
            elif sent is not None:
                self._send(i, sent, arrivals[step])
            for stamp, earlier, links in self._in_flight.pop(i, ()):
                crowd.receive(i, stamp, earlier, self._post.senders[links], entries[links])
            used = crowd.combine(i, up)[entries]
            firsts["used"] = np.where(down[self._receivers], LEFT_OUT, used)
            yield (
                firsts,
                dict(totals(np.full((len(up), 1), SILENT) if sent is None else sent.sizes)),
            )

    def _post_as_planned(self, i: int, sent: Sent | None) -> None:
        plan = self._script.plan
        if sent is not None:
            if np.ptp(sent.sizes[self._queued], axis=1).any():
                raise InputError(f"{plan.rule_label}, in iteration {i}: {ONE_QUEUE}")
            sending, sizes = (sent.sizes != SILENT).any(axis=1), sent.sizes[:, 0].clip(min=0)
            if self._air is None:
                latencies = self._post.latencies(i, sending, sizes)
                due = np.where(latencies == LOST, NEVER, i + latencies // plan.period_ns)
                self._send(i, sent, due)
            elif sending.any():
                self._air.offer(i, np.flatnonzero(sending), sizes[sending].astype(int), sent)
        if self._air is not None:
            copies = self._air.carry(i + 1)
            stamps, dues = copies.stamps, copies.due_ns // plan.period_ns
            for stamp, arrival in set(zip(stamps.tolist(), dues.tolist(), strict=True)):
                alike = (stamps == stamp) & (dues == arrival)
                earlier = copies.broadcasts.payloads[copies.which[alike][0]]
                self._in_flight[arrival].append((stamp, earlier, copies.links[alike]))

    def _send(self, i: int, sent: Sent, due: NDArray[np.int64]) -> None:
        for arrival in set(due.tolist()):
            if i <= arrival < self._script.rounds.iterations:
                self._in_flight[arrival].append((i, sent, np.flatnonzero(due == arrival)))
