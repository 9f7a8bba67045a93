"""What each node's steps are given that is the same in every trial, round by round."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from difflms.record.rounds import Integers, fresh_in
from difflms.record.stretch import Script, Stretch
from difflms.theory.coverage import outside
from difflms.theory.linear.rule import Life, LinearRule
from difflms.theory.statistics import NoTheory
from difflms_node.mailbox import LEFT_OUT, ages_of, padded_places
from difflms_node.tracing.graph import evaluate, obstacle_at
from difflms_node.tracing.operations import Array
from difflms_node.tracing.steps import COMBINE, INDEX, JOIN
from difflms_node.tracing.symbol import ITERATION

Table: TypeAlias = dict[str, Array]
"""Each array begins with the axes (round, node)."""


class Situations(NamedTuple):
    """Of one stage."""

    steps: Integers
    """[round, node]: which of the stage's steps, where the first is to rest."""
    givens: Table


class Knowledge:
    """Follows the nodes' settings along a record."""

    def __init__(self, rule: LinearRule, script: Script) -> None:
        self._rule, self._script = rule, script
        self.first_lives = [rule.life(config.identity, 0) for config in script.configs]
        self._settings = {
            name: np.array([life.settings[name] for life in self.first_lives])
            for name in rule.settings
        }
        self.last_change = -1
        """The latest iteration so far in which a step changed a setting."""
        self._places = padded_places(script.rounds.row_starts)

    def by_place(self, by_entry: Array, padding: float) -> Array:
        """[round, node, place], from [round, entry]."""
        placed: Array = np.pad(by_entry, ((0, 0), (0, 1)), constant_values=padding)[:, self._places]
        return placed

    def through(
        self, stretch: Stretch
    ) -> tuple[Situations, Situations, dict[int, list[tuple[int, Life]]]]:
        """The two stages, and by their offsets in the stretch the lives that begin."""
        length, nodes = self._script.plan.round_length, len(self._places)
        i = stretch.start + np.arange(len(stretch.state))
        firsts, lasts = slice(0, None, length), slice(length - 1, None, length)
        adapting, combining = (
            Situations(steps[span], {ITERATION: np.repeat(i[span, None], nodes, axis=1)})
            for steps, span in (
                (stretch.adapting * (1 + self._script.plan.idle(i)), firsts),
                (stretch.combining + 2 * stretch.joining, lasts),
            )
        )
        for steps, givens in (adapting, combining):
            for name, values in {INDEX: np.arange(nodes)[:, None], **self._settings}.items():
                givens[name] = np.repeat(values[None], len(steps), axis=0)
        combining.givens.update(self._heard(stretch, i[lasts]))

        lives: dict[int, list[tuple[int, Life]]] = {}
        for offset, node in np.argwhere(stretch.beginning).tolist():
            life = self._rule.life(self._script.configs[node].identity, int(i[offset]))
            lives.setdefault(offset, []).append((node, life))
        if lives or any(self._rule.updates.values()):
            for offset in range(len(i)):
                for node, life in lives.get(offset, ()):
                    for name, value in life.settings.items():
                        self._settings[name][node] = value
                if offset % length == 0:
                    self._update(adapting, offset // length, self._rule.first_steps)
                if (offset + 1) % length == 0:
                    self._update(combining, offset // length, [COMBINE, JOIN])
        self._require_traced(adapting, self._rule.first_steps)
        self._require_traced(combining, [COMBINE, JOIN])
        return adapting, combining, lives

    def _heard(self, stretch: Stretch, i: Integers) -> Table:
        chunk, count = stretch.rounds, len(i)
        stamps = self.by_place(chunk.stamps[:count], LEFT_OUT)
        senders = self.by_place(self._script.rounds.senders[None], 0)
        fields: dict[str, Callable[[], Array]] = {
            "heard weights": lambda: self.by_place(chunk.weights[:count], 0.0),
            "heard present": lambda: stamps != LEFT_OUT,
            "heard ages": lambda: ages_of(stamps, i[:, None, None]),
            "heard index": lambda: np.broadcast_to(senders, stamps.shape),
            "heard fresh": lambda: fresh_in(
                stamps, self.by_place(chunk.earlier[:count], LEFT_OUT), stamps[..., :1]
            ),
        }
        return {k: make()[..., None] for k, make in fields.items() if k in self._rule.known}

    def _update(self, situations: Situations, row: int, steps: list[str]) -> None:
        """Notes the settings that this round's stage meets, and takes them through it."""
        for name, values in self._settings.items():
            situations.givens[name][row] = values
        for number, step in enumerate(steps, 1):
            chosen, updates = situations.steps[row] == number, self._rule.updates[step]
            if updates and chosen.any():
                givens = {name: values[row, chosen] for name, values in situations.givens.items()}
                for name, value in zip(updates, evaluate([*updates.values()], givens), strict=True):
                    if (self._settings[name][chosen] != value).any():
                        self.last_change = int(givens[ITERATION][0])
                    self._settings[name][chosen] = value

    def _require_traced(self, situations: Situations, steps: list[str]) -> None:
        for number, step in enumerate(steps, 1):
            chosen = situations.steps == number
            for required in self._rule.requirements[step] if chosen.any() else ():
                givens: Mapping[str, Array] = {
                    name: situations.givens[name][chosen] for name in required.givens
                }
                if not evaluate([required], givens)[0].all():
                    origin = self._rule.traced.steps[step].requirements[required]
                    reason = "in this run it raises an error, or takes a path that is not traced"
                    raise NoTheory(outside(self._script.plan, obstacle_at(origin, reason)))
