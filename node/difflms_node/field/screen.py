"""The guard at work on a node: how much of a row it takes, and what it relearns in hindsight."""

from typing import NamedTuple

from difflms_node.field.learnt import Learnt
from difflms_node.field.outliers import OutlierGuard, share_without_overshoot
from difflms_node.field.stepper import Stepper
from difflms_node.field.units import Units
from difflms_node.values import Floats


class Relearnt(NamedTuple):
    rows: list[Floats]
    """Those that the estimate now rests on, in the rule's units."""
    regretted: int
    experience: int
    psi: Floats | None
    """What is to replace the ψ that the neighbours have."""


class Screen:
    """`judge` each row of finite numbers, and `admit` those that were learnt from.

    A `raw` row is in the data's own units, and so is all that the guard keeps.
    """

    def __init__(
        self, stepper: Stepper, units: Units, start: Learnt, i: int, *, guard: bool
    ) -> None:
        """Without a `guard`, it lets every row through."""
        self._stepper, self._units = stepper, units
        columns = len(start.w) + 1
        self._guard = OutlierGuard(columns, start.seen, start.first_rows, i) if guard else None
        self._origin = Learnt(0 * start.w, 0, {}) if start.first_rows else start
        """As it was before the first rows."""

    @property
    def seen(self) -> Floats | None:
        return self._guard.seen if self._guard else None

    @property
    def first_rows(self) -> tuple[Floats, ...]:
        """A later life can judge them only if they are all that the estimate rests on."""
        return self._guard.first_rows if self._guard and not self._origin.experience else ()

    def judge(self, i: int, raw: Floats, row: Floats) -> tuple[int | None, int | None, float]:
        """The `wild` and `followed` of a Step, and the share of the row to learn from."""
        if self._guard is None:
            return None, None, 1.0
        wild, followed, is_event = self._guard.judge(raw, self._units.raw_w(self._stepper.agent.w))
        misses = self._stepper.rehearse(i, row) if is_event else None
        return wild, followed, share_without_overshoot(row, *misses) if misses else 1.0

    def admit(self, i: int, raw: Floats) -> Relearnt | None:
        """If some of the first rows now turn out to be wild, the others are learnt afresh."""
        sound, regretted = self._guard.admit(raw) if self._guard else ((), 0)
        if not regretted:
            return None
        origin, rows = self._origin, [self._units.scaled(row) for row in sound]
        psi = self._stepper.relearn(i, origin.memory, origin.said, rows)
        return Relearnt(rows, regretted, origin.experience + len(rows), psi)
