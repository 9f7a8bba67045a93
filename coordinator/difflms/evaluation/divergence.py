"""Where a run diverged, and advice that suits its algorithm."""

import numpy as np

from difflms.evaluation.wording import sentence
from difflms.plan import Plan
from difflms.record.trace import Divergence
from difflms.theory.phases import instability, stable_step


def describe_divergence(plan: Plan, divergence: Divergence) -> str:
    node = plan.nodes[divergence.node]
    where = f"The run diverged, first at node {node.name} in iteration {divergence.iteration}"
    if plan.description.sends_sums_of_products and not plan.description.uses_step_size:
        return f"{where}. RLS has no step size to lower: look for values that are out of scale."
    if not node.step_size:
        return f"{where}, which takes no step of its own. {_advice(plan)}"
    return f"{where}, with a step size of {node.step_size:g}. {_advice(plan)}"


def _advice(plan: Plan) -> str:
    description = plan.description
    if (step := stable_step(plan)) is not None:
        cause = instability(plan)
        stable = f"This run is stable for step sizes below {step:.4g}."
        return f"{sentence(cause)} {stable}" if cause else stable
    if not description.only_steps:
        advice = (
            "Theory knows no stable step size for an algorithm of your own. `difflms "
            "check-algorithm --step-size` shows whether the step size is the cause."
        )
        advice = sentence(cause) if (cause := instability(plan)) else advice
        round_ns = plan.round_length * plan.period_ns
        late = any(not k.constant or k.channel.latency_ns >= round_ns for k in plan.links)
        if late or plan.radio:
            advice += (
                " Late or lost messages upset some rules at any step size, which `--set "
                "algorithm.strategy=ideal` shows."
            )
        return advice
    if plan.order == "consensus":
        return 'Consensus can diverge where ATC does not: lower step_size, or take order = "atc".'
    if description.normalised_lms:
        return "NLMS is stable for step sizes below 2."
    if not description.plain_lms:
        return f"Theory knows no stable step size for {plan.rule_label}: try a smaller one."
    # A node alone, on independent Gaussian data, is stable below 2 / (3 tr R).
    step = 2 / (3 * _largest_power(plan))
    if plan.synthetic:
        return f"A node alone, on independent regressors, is stable below {step:.3g}."
    return (
        f"Gaussian data of this power are stable below {step:.3g}, and heavy tails need less: "
        '`difflms init` finds a safe step size, and rule = "nlms" or "rls" is safe with any data.'
    )


def _largest_power(plan: Plan) -> float:
    """The largest tr R of any node, in the units that it adapts in."""
    if plan.fit is None:
        sources = [node.source for node in plan.nodes if node.source.kind == "synthetic"]
        return plan.dimension * max(source.regressor_variance for source in sources)
    centre, scale = np.array(plan.fit.scaling.centre), np.array(plan.fit.scaling.scale)
    powers = [
        ((np.diag(survey.scatter) / survey.usable + (survey.mean - centre) ** 2) / scale**2)[:-1]
        for survey in plan.fit.surveys
        if survey.usable
    ]
    return float(max(map(np.sum, powers))) + plan.dimension - (len(scale) - 1)
