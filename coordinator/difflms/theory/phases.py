"""Whether a run is stable all the way through, and at which steps it would be.

Neighbours hold up a node whose step is too large for it alone. So a network that is stable at the
end need not be while a link is cut, a node is down, or lost messages leave a neighbour stale.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from difflms.plan import ChannelChange, Life, Plan
from difflms.plan.channel import ChannelSpec
from difflms.plan.variations import with_nodes, with_sources
from difflms.record.trace import Record, msd_scale
from difflms.theory.coverage import approximation, has_lms_form, uncovered
from difflms.theory.outlook import AnyOutlook, final_outlook, model_of, outlook_of, remembered
from difflms.theory.statistics import NoTheory
from difflms.theory.steady import channel_at
from difflms_node.values import Floats

_MOST_PHASES = 24
"""Of more, only the longest are solved, and the rest are left to the check of the record."""

_SAMPLED_ROUNDS = 4000
"""Before a run, the record is followed for this long into each phase."""

_EXPLOSION = 200
"""The MSD explodes once noise alone takes it to this many times a lone node's at a small step."""

_MOST_NAMED = 4


class _Phase(NamedTuple):
    start: int
    stop: int
    outlook: AnyOutlook


class _Findings(NamedTuple):
    instability: str | None
    sure: bool
    """False if some check could not be afforded."""
    limit: float | None = None
    """The step size that the clause names as the limit, if it names one."""


def instability(plan: Plan, record: Record | None = None, msd: Floats | None = None) -> str | None:
    """A clause that says where the run's expected MSD grows without bound, if it does anywhere.

    `record` is what the run really did. Without it, the planned one is taken. `msd`, theory's
    curve for that record, saves computing it again.
    """
    plan = with_common_w_star(plan)
    if uncovered(plan) or plainly_stable(plan):
        return None
    if record is None:
        return (_findings(plan) or _Findings(None, sure=False)).instability
    try:
        found = _unstable_phase(plan)
        return found.instability if found else _explosion(plan, record, msd=msd)
    except NoTheory:
        return None


def plainly_stable(plan: Plan) -> bool:
    """Whether it is LMS at steps that are safe on any network."""
    return (model := model_of(plan)) is not None and model.plainly_stable


def limit_passed(plan: Plan) -> float | None:
    """The step size that the clause of `instability` names as the limit."""
    findings = _findings(with_common_w_star(plan))
    return findings and findings.limit


def unproven(plan: Plan) -> bool:
    """Whether the plan is covered, but too large to be shown either stable or unstable."""
    plan = with_common_w_star(plan)
    if uncovered(plan) or plainly_stable(plan):
        return False
    findings = _findings(plan)
    return findings is not None and findings.instability is None and not findings.sure


def stable_step(plan: Plan) -> float | None:
    """A step size, common to the nodes that adapt, below which the whole of this run is stable.

    None where theory can promise none.
    """
    plan = with_common_w_star(plan)
    if uncovered(plan) or approximation(plan):
        return None
    model, phases = model_of(plan), _phases(plan) or []
    safe = 0.0 if model is None else float(model.safe_step_sizes.min())
    if len(_edges(plan)) > _MOST_PHASES + 1 or plan.samples_slowly or _can_go_stale(plan, phases):
        return safe or None
    limits = (phase.outlook.mean_square_step_limit or safe for phase in phases)
    return min(limits, default=safe) or None


def with_common_w_star(plan: Plan) -> Plan:
    """Stability owes nothing to w* or to what is measured, so LMS's form can tell it for any."""
    if not (plan.synthetic and plan.description.plain_lms) or model_of(plan) is not None:
        return plan
    common = with_sources(plan, w_star=(0.0,) * plan.dimension, changes=(), drift=0.0)
    common = with_nodes(common, counted=True).model_copy(update={"reference": "own"})
    return plan if uncovered(common) else common


def steps_are(plan: Plan) -> str:
    """The subject of a sentence about the step sizes."""
    if not plan.description.uses_step_size:
        return "the rule is"
    largest = max(node.step_size for node in plan.nodes)
    return f"step size {largest:g} is" if _common(plan) else f"step sizes up to {largest:g} are"


@remembered
def _findings(plan: Plan) -> _Findings:
    from difflms.record.schedule import schedule
    from difflms.theory.transient import require_affordable

    phases = _phases(plan) or []
    if found := _unstable_phase(plan):
        return found
    solved = not plan.samples_slowly and all(phase.outlook.stable for phase in phases)
    # A rule that changes with time has no phase to solve, and only its curve tells.
    conclusive = solved or (has_lms_form(plan) and not plan.samples_slowly)
    if conclusive and len(_edges(plan)) == 2 and not _can_go_stale(plan, phases):
        return _Findings(None, sure=solved)
    sample = _shortened(plan)
    try:
        require_affordable(sample)
        clause = _explosion(sample, schedule(sample).record, dated=sample is plan)
    except NoTheory:
        return _Findings(None, sure=solved and not _can_go_stale(plan, phases))
    return _Findings(clause, sure=bool(clause) or solved)


def _edges(plan: Plan) -> list[int]:
    """The iterations at which the network changes, with the run's start and end."""
    times = {change.at for link in plan.links for change in link.changes}
    times |= {
        at or 0 for node in plan.nodes for life in node.lives for at in (life.start, life.stop)
    }
    return sorted({0, plan.iterations, *(at for at in times if at < plan.iterations)})


@remembered
def _phases(plan: Plan) -> list[_Phase]:
    """Each is taken at its end, when the most neighbours have gone stale."""
    *earlier, last = pairwise(_edges(plan))
    longest = sorted(earlier, key=lambda span: span[0] - span[1])[: _MOST_PHASES - 1]
    phases = []
    for start, stop in sorted(longest):
        with suppress(NoTheory):  # No node is up.
            phases.append(_Phase(start, stop, outlook_of(plan, at=stop - 1)))
    if (final := final_outlook(plan)) is not None:
        phases.append(_Phase(*last, final))
    return phases


def _can_go_stale(plan: Plan, phases: list[_Phase]) -> bool:
    """Whether the record can differ from the phases, by chance or while a first ψ is on its way."""
    networks = [phase.outlook.network for phase in phases]
    longest = max((int(network.lags.max()) for network in networks), default=0)
    late = plan.stale_after is not None and longest * plan.round_length > plan.stale_after
    return late or any(network.random for network in networks)


def _unstable_phase(plan: Plan) -> _Findings | None:
    phases = _phases(plan) or []
    unstable = [phase for phase in phases if phase.outlook.stable is False]
    if not unstable:
        return None
    everywhere = len(unstable) == len(phases)
    phase = unstable[-1 if everywhere else 0]
    clause = f"{steps_are(plan)} past the mean-square stability limit"
    if (limit := phase.outlook.mean_square_step_limit) is not None:
        nodes = "all nodes" if all(n.step_size for n in plan.nodes) else "the nodes that adapt"
        aside = f" ({limit:.4g} for a step common to {nodes})"
        clause += f" of {limit:.4g}" if _common(plan) else aside
    elif not has_lms_form(plan):  # The step size may not be to blame.
        any_step = " even at far smaller steps" * phase.outlook.never_stable
        clause = f"{plan.rule_label} is unstable on this network{any_step}"
    if phase.outlook.network.random:
        clause += " at the nominal delays"
    if not everywhere:
        clause += f" in iterations {phase.start} to {phase.stop - 1}, {_cause(plan, phase)}"
    clause += f", so the expected MSD grows without bound{'' if everywhere else ' there'}"
    return _Findings(clause, sure=True, limit=limit)


def _cause(plan: Plan, phase: _Phase) -> str:
    names = [node.name for node in plan.nodes]
    up = set(phase.outlook.network.survivors)
    silent = {
        (link.sender, link.receiver)
        for link in plan.links
        if channel_at(link, phase.start)[1] is not None
    }
    cut = [
        f"{names[a]} {'↔' if (b, a) in silent else '→'} {names[b]}"
        for a, b in sorted(silent)
        if a < b or (b, a) not in silent
    ]
    down = [name for k, name in enumerate(names) if k not in up]
    causes = [_listed(each, word) for each, word in ((cut, "cut"), (down, "down")) if each]
    if causes:
        return f"while {' and '.join(causes)}"
    return f"after the event at iteration {phase.start}" if phase.start else "before any event"


def _listed(names: list[str], word: str) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    if len(names) == 1:
        return f"{names[0]} is {word}"
    return f"{', '.join(names[:-1])} and {names[-1]} are {word}"


def _explosion(
    plan: Plan, record: Record, dated: bool = True, msd: Floats | None = None
) -> str | None:
    from difflms.theory.transient import first_above, transient

    if (model := model_of(plan)) is None:
        iteration = _runaway(plan, transient(plan, record).msd if msd is None else msd)
    else:
        # With w* = 0 and this noise, each node alone would end at an MSD of 1, at a small step.
        steps = np.where(model.adapting, model.step_sizes, np.inf)
        probe = replace(model.recursion_alone(), noise_variances=2 / (model.dimension * steps))
        with np.errstate(all="ignore"):
            iteration = first_above(plan, probe, record, _EXPLOSION)
    if iteration is None:
        return None
    lost = max((channel.loss for channel in _channels(plan) if channel.loss < 1), default=0)
    cause = f"with {100 * lost:.4g}% loss" if lost else "with the delays of this run"
    if plan.samples_slowly and not lost:
        cause = "with the delays and the sample_every of this run"
    elif plan.stale_after is not None:
        cause += f" and stale_after = {plan.stale_after}"
    when = f" from about iteration {iteration}" if dated else ""
    return f"{steps_are(plan)} unstable {cause}: the expected MSD explodes{when}"


def _runaway(plan: Plan, msd: Floats) -> int | None:
    """When the MSD is first far above its start, that of w = 0, and that of one sample's noise."""
    sources = [node.source for node in plan.nodes if node.source.kind == "synthetic"]
    noise = max(each.total_noise_variance / each.regressor_variance for each in sources)
    scale = np.nanmax([msd_scale(plan, plan.nodes), plan.dimension * noise, msd[0]])
    above = msd >= _EXPLOSION * scale
    return int(above.argmax()) if above.any() else None


def _channels(plan: Plan) -> list[ChannelSpec]:
    return [channel for link in plan.links for channel in link.channels]


def _shortened(plan: Plan) -> Plan:
    """The plan with its long phases cut short, so that a long run starts soon all the same."""
    edges = _edges(plan)
    longest = _SAMPLED_ROUNDS * plan.round_length + (plan.stale_after or 0)
    lengths = np.minimum(np.diff(edges), longest)
    if lengths.sum() == plan.iterations:
        return plan
    moved = dict(zip(edges, [0, *np.cumsum(lengths).tolist()], strict=True))
    end = moved[plan.iterations]

    def life(old: Life) -> Life:
        stop = None if old.stop is None else moved.get(old.stop, end)
        return Life(start=moved.get(old.start, end), stop=stop)

    def change(old: ChannelChange) -> ChannelChange:
        return old.model_copy(update={"at": moved.get(old.at, end)})

    nodes = [n.model_copy(update={"lives": tuple(map(life, n.lives))}) for n in plan.nodes]
    links = [k.model_copy(update={"changes": tuple(map(change, k.changes))}) for k in plan.links]
    return plan.model_copy(update={"iterations": end, "nodes": tuple(nodes), "links": tuple(links)})


def _common(plan: Plan) -> bool:
    return len({node.step_size for node in plan.nodes} - {0}) <= 1
