"""Telling a step that blew up by accident from an estimate that diverges."""

from collections.abc import Iterable

from difflms_node.field.stepper import Stepper, miss
from difflms_node.values import Floats

DIVERGENCE_RATIO = 1e6
"""A step blows up if it makes the error grow to this many times the largest target so far."""

_ASTRAY_RATIO = 100.0
"""A blow-up is no accident if the step before it left an error of this many times that target."""

_MOST_BLOW_UPS = 10


class BlowUps:
    def __init__(self) -> None:
        self._largest_target = 1.0
        self._count = 0
        """Each sound step takes one away."""
        self._astray = False

    @property
    def are_lasting(self) -> bool:
        """Whether undoing the step that has just blown up would not help."""
        return self._count >= _MOST_BLOW_UPS or self._astray

    def judge(self, stepper: Stepper, row: Floats, psi: Floats | None) -> bool:
        """Whether the step on `row` that has just given `psi` blew up. Ask once for each."""
        largest = max(self._largest_target, abs(row.item(-1)))
        astray = miss(row, stepper.agent.w) > _ASTRAY_RATIO * largest
        if psi is None or (astray and _is_to_blame(*stepper.misses(row, psi), largest)):
            self._count += 1
            return True
        self._largest_target, self._astray = largest, astray
        self._count = max(self._count - 1, 0)
        return False

    def go_by(self, rows: Iterable[Floats]) -> None:
        """Forget the targets of all rows but these."""
        self._largest_target = max(1.0, *(abs(row.item(-1)) for row in rows))


def _is_to_blame(before: float, after: float, largest_target: float) -> bool:
    """Whether our own adaptation made an error enormous. A neighbour's ψ may have."""
    return not (after <= DIVERGENCE_RATIO * largest_target or after < before)
