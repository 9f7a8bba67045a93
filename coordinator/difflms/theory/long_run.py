"""Where a plan's network ends up as i → ∞, how soon, and for which step sizes."""

import math
from dataclasses import dataclass

import numpy as np

from difflms.plan import Plan
from difflms.theory import budget, phases
from difflms.theory.coverage import approximation, uncovered
from difflms.theory.outlook import Outlook, final_outlook, model_of
from difflms.theory.settling import settled_at
from difflms.theory.statistics import Statistics
from difflms.theory.steady import NOT_EVERY_ROUND, SteadyNetwork
from difflms_node.algorithms.lms import NLMS_STEP_LIMIT
from difflms_node.values import Floats


@dataclass(frozen=True, eq=False)
class Limits:
    """In linear units. None stands for what does not apply, is unbounded, or is too large."""

    msd: float | None = None
    msd_paper: float | None = None
    node_msd: Floats | None = None
    """NaN for a node that ends down."""
    spectral_radius: float | None = None
    """ρ(B), for one round."""
    mean_step_limit: float | None = None
    """Like the next, for a step size common to all nodes that adapt."""
    mean_square_step_limit: float | None = None
    emse: float | None = None
    bias: float | None = None
    """The part of `msd` that is the square of the mean error."""
    error_db: float | None = None
    """Of `msd`, where that rests on quadrature."""
    reason: str | None = None
    """Why a figure is None, if that is not for instability."""


def limits(plan: Plan) -> Limits:
    """For the network as it ends up. All but the mean's step limit need constant delays."""
    if reason := uncovered(plan):
        return Limits(reason=reason)
    if plan.samples_slowly:
        return Limits(reason=NOT_EVERY_ROUND)
    # Stability owes nothing to w*, so LMS's own form can tell it for any.
    common = phases.with_common_w_star(plan)
    model, of_stability = model_of(common), final_outlook(common)
    mean_step_limit = None if model is None else float(model.mean_step_limits.min())
    if (outlook := final_outlook(plan)) is None or of_stability is None:
        return Limits(mean_step_limit=mean_step_limit, reason="no node that adapts is left")
    if not outlook.network.constant:
        return Limits(mean_step_limit=mean_step_limit, reason=_not_constant(plan, outlook.network))
    if isinstance(of_stability, Outlook) and of_stability.model.consensus:
        mean_step_limit = of_stability.consensus_step_limit or mean_step_limit
    exact, survivors = outlook.levels, outlook.network.survivors
    counted, paper = plan.counted[survivors], outlook.levels_paper
    node_msd = None
    if exact is not None:
        node_msd = np.full(len(plan.nodes), np.nan)
        node_msd[survivors] = exact[:, 0]
    return Limits(
        msd=outlook.msd,
        msd_paper=None if paper is None else float(paper[counted, 0].mean()),
        node_msd=node_msd,
        spectral_radius=of_stability.spectral_radius,
        mean_step_limit=mean_step_limit,
        mean_square_step_limit=of_stability.mean_square_step_limit,
        emse=None if exact is None else float(exact[counted, 1].mean()),
        bias=outlook.bias,
        error_db=outlook.error_db,
        reason=outlook.obstacle or of_stability.obstacle,
    )


def _not_constant(plan: Plan, network: SteadyNetwork) -> str:
    if network.stuck:
        return "the exact limits need every node to adapt, or to hear one that does"
    if plan.intermittent:
        return "the exact limits need a new ψ in every round; the curve is exact without that"
    return "the exact limits need constant delays, and no ψ that is held for ever"


def steady_msd(plan: Plan) -> float | None:
    """`limits(plan).msd` alone, and for the nominal delays where a channel is random."""
    outlook = final_outlook(plan)
    return None if outlook is None else outlook.msd


def steady_error_db(plan: Plan) -> float | None:
    """Of `steady_msd`, where that rests on quadrature."""
    outlook = final_outlook(plan)
    return None if outlook is None or outlook.msd is None else outlook.error_db


def settling_iterations(plan: Plan, msd: Floats | None = None) -> int | None:
    """The iteration from which the MSD stays within 1 dB of its limit.

    With events, it is that of the network as it ends up, started from zero. `msd`, the plan's
    own predicted curve, saves computing it again.
    """
    outlook = final_outlook(plan)
    if outlook is None or not outlook.network.constant or not outlook.msd:
        return None
    sources = [node.source for node in plan.nodes if node.source.kind == "synthetic"]
    # Under drift the curve rises within each round, and it is the round's mean that settles.
    rippling = sources[0].drift and plan.round_length > 1
    settled = None
    if msd is not None and not (plan.events or any(s.changes for s in sources) or rippling):
        settled = settled_at(msd, outlook.msd, outlook.memory * plan.round_length)
    return outlook.settling_iterations if settled is None else settled


def mean_square_stable(plan: Plan) -> bool | None:
    """Whether the MSD is free of geometric growth as the network ends up, at the nominal delays.

    None where that cannot be told. `phases.instability` speaks of the whole run.
    """
    plan = phases.with_common_w_star(plan)
    if phases.plainly_stable(plan):
        return True
    outlook = final_outlook(plan)
    return None if outlook is None else outlook.stable


def error_lifetime(plan: Plan) -> float:
    """For about how many rounds a rounding error lasts. Some rules never forget one."""
    if (model := model_of(plan)) is not None:
        rounds_a_sample = max(int(plan.sample_every.max()) // plan.round_length, 1)
        return rounds_a_sample / model.slowest_pull + 1
    outlook = final_outlook(plan)
    if outlook is None or isinstance(outlook, Outlook):
        return math.inf
    return outlook.forgets_within or math.inf


def has_a_stable_step(plan: Plan) -> bool:
    """Whether some step size is known to be stable as the network ends up."""
    if plan.description.plain_lms:
        return True
    outlook = final_outlook(plan)
    return outlook is not None and outlook.mean_square_step_limit is not None


def step_size_warnings(plan: Plan) -> list[str]:
    """A sentence for each stability limit that the plan's step sizes are past, at any time."""
    largest = max(node.step_size for node in plan.nodes)
    past_its_own = plan.description.normalised_lms and largest >= NLMS_STEP_LIMIT
    if past_its_own and (uncovered(plan) or phases.unproven(plan)):
        return [f"step size {largest:g} is past NLMS's limit of {NLMS_STEP_LIMIT:g}"]
    plan = phases.with_common_w_star(plan)
    if uncovered(plan) or phases.plainly_stable(plan):
        return []
    if (model := model_of(plan)) is None:
        return [clause] if (clause := phases.instability(plan)) else []
    found = (_mean_square_warning(plan, model), _mean_warning(plan, model))
    return [warning for warning in found if warning]


def _mean_square_warning(plan: Plan, model: Statistics) -> str | None:
    if clause := phases.instability(plan):
        stable = phases.stable_step(plan)
        said = stable is None or stable == phases.limit_passed(plan)
        safe_step = "" if said else f". Under {stable:.4g} is sure to be stable"
        return f"{clause}; lower step_size{safe_step}"
    if not phases.unproven(plan):
        return None
    why = "the network is too large to find its exact limit"
    if plan.samples_slowly:
        why = "with sample_every no exact limit is known"
    elif budget.current().refused:
        why = "its exact limit was not sought (`difflms theory` does that)"
    warning = f"{phases.steps_are(plan)} not sure to be stable, and {why}"
    safe = model.safe_step_sizes.min()
    if safe and not approximation(plan):
        warning += f"; steps under {safe:.4g} are safe on any network"
    return warning


def _mean_warning(plan: Plan, model: Statistics) -> str | None:
    if plan.samples_slowly:
        return None  # Between its samples, neighbours pull back a node that is far past the bound.
    if model.consensus:
        # Its bound is far from tight, so only ρ(B) itself tells.
        outlook = final_outlook(plan)
        if outlook is None or outlook.stable or (outlook.spectral_radius or 0) < 1:
            return None
        return (
            f"{phases.steps_are(plan)} past the limit for stability in the mean: consensus has "
            f"ρ(B) = {outlook.spectral_radius:.4g} here, and needs smaller steps than diffusion"
        )
    worst = int((model.step_sizes / model.mean_step_limits).argmax())
    if model.step_sizes[worst] < model.mean_step_limits[worst]:
        return None
    return (
        f"step size {model.step_sizes[worst]:g} at node {plan.nodes[worst].name!r} is past "
        f"the limit for stability in the mean, 2 / λ_max = {model.mean_step_limits[worst]:.4g}"
    )
