"""The figures of a network with constant delays, each worked out once, when it is asked for."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from difflms.plan import Plan
from difflms.theory import budget, stability
from difflms.theory.coverage import has_lms_form, uncovered
from difflms.theory.figures import LIMIT, figure
from difflms.theory.gain import Gains
from difflms.theory.settling import settling_rounds
from difflms.theory.statistics import NoTheory, Statistics
from difflms.theory.steady import SteadyNetwork, require_rounds_alike
from difflms_node.values import Floats

if TYPE_CHECKING:
    from difflms.theory.linear.outlook import RuleOutlook

T = TypeVar("T")
AnyOutlook: TypeAlias = "Outlook | RuleOutlook"


class Outlook:
    """For LMS on the network at its nominal delays, as if it stayed so for ever."""

    def __init__(self, network: SteadyNetwork, model: Statistics) -> None:
        """`model` is of the network's own nodes."""
        self.network, self.model = network, model
        self.obstacle: str | None = None
        self.bias: float | None = None
        """In the paper's model the mean error ends at zero."""
        self.never_stable = False
        self.error_db: float | None = None

    @classmethod
    def of(cls, plan: Plan, at: int | None = None) -> "Outlook":
        require_rounds_alike(plan)
        model, network = Statistics.of(plan), SteadyNetwork.of(plan, at)
        if not network.size:
            raise NoTheory("no node is left at the end")
        if len(network.stuck) == network.size:
            raise NoTheory("no node that adapts is left at the end")
        return cls(network, model.in_the_end(network.survivors))

    @property
    def stable(self) -> bool | None:
        """Whether the MSD is bounded. None where that cannot be told."""
        return self.model.plainly_stable or self._stable

    @property
    def msd(self) -> float | None:
        """The network's MSD as i → ∞."""
        return None if self.levels is None else float(self.levels[self.model.counted, 0].mean())

    @property
    def memory(self) -> int:
        """For how many rounds the MSD must have been near its limit, to be sure to stay there."""
        return 2 * int(self.network.depths.max())

    @figure(LIMIT)
    def levels(self) -> Floats | None:
        """[node, 2]: the MSD and the EMSE as i → ∞. With a held ψ they depend on the past."""
        return None if self.network.anchored or not self._state else self._state.levels()

    @figure(LIMIT)
    def levels_paper(self) -> Floats | None:
        return None if self.network.anchored or not self._state else self._state.levels_paper()

    @figure("the settling time")
    def settling_iterations(self) -> int | None:
        """From zero, until the MSD stays within 1 dB of its limit."""
        rounds = settling_rounds(self.network, self.model, self.msd) if self.msd else None
        return rounds and (rounds + 1) * self.model.round_length - 1

    @figure("ρ(B)")
    def spectral_radius(self) -> float:
        """Smoothing adds states to B, whose only eigenvalue is 1 - β."""
        return max(stability.spectral_radius(self.network, self.model), 1 - self.model.smoothing)

    @figure("the step limit")
    def mean_square_step_limit(self) -> float:
        return stability.mean_square_step_limit(self.network, self.model)

    @figure("the step limit in the mean")
    def consensus_step_limit(self) -> float:
        return stability.consensus_step_limit(self.network, self.model)

    @figure(LIMIT)
    def _stable(self) -> bool | None:
        return self._state.stable if self._state else None

    @figure(LIMIT)
    def _state(self) -> stability.SteadyState:
        # A held ψ lags ever further behind a drifting w*, and only stability is asked of those.
        model = self.model.recursion_alone() if self.network.anchored else self.model
        return stability.SteadyState(self.network, model, Gains(self.network, model))


def outlook_of(plan: Plan, at: int | None = None) -> AnyOutlook:
    """As the plan's network ends up, or as it stands in iteration `at`."""
    if uncovered(plan) or has_lms_form(plan):
        return Outlook.of(plan, at)
    from difflms.theory.linear.outlook import (
        RuleOutlook,  # It takes SciPy, which is slow to import.
    )

    return RuleOutlook(plan, at)


def remembered(compute: Callable[[Plan], T]) -> Callable[[Plan], T | None]:
    """None for NoTheory. The latest answer is kept: warnings, verdict and summary all ask."""
    latest: list[tuple[list[object], T | None]] = []

    @wraps(compute)
    def answer_for(plan: Plan) -> T | None:
        # What one budget left out, another may afford.
        key = [budget.current(), *(value for name, value in plan if name != "warnings")]
        # A user's class may read globals, and these may have changed since it was last planned.
        key.append(plan.code and id(plan.described))
        for known, answer in latest:
            if known == key:
                return answer
        try:
            answer = compute(plan)
        except NoTheory:
            answer = None
        latest[:] = [(key, answer)]
        return answer

    return answer_for


model_of = remembered(Statistics.of)
final_outlook = remembered(outlook_of)
