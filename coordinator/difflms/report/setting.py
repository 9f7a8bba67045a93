"""What a plan asks for, in phrases for the top of the page and the figures."""

from collections.abc import Iterable, Iterator, Sequence

from difflms.evaluation.scoring import measured_from
from difflms.evaluation.wording import counted, listed
from difflms.plan import Plan
from difflms.theory.coverage import approximation, has_lms_form, uncovered

_ACRONYMS = ("lms", "nlms", "rls", "atc", "cta")


def setting(plan: Plan, *, trials: bool = True) -> list[str]:
    """The algorithm, the network and the signals. A prediction has no `trials`."""
    phrases = [*_algorithm(plan), *_network(plan), *_signals(plan), *_scoring(plan)]
    return [*phrases, counted(plan.trials, "trial")] if trials else phrases


def shared_setting(plans: Sequence[Plan]) -> list[str]:
    """What holds for every curve of a comparison. Its legend has the rest."""
    # Strategies are applied to the links, so the delays that the scenario gave show only in some.
    delayed = [plan for plan in plans if plan.strategy == "delayed"] or plans
    return [
        *_shared(list(_algorithm(plan)) for plan in plans),
        *_shared(list(_network(plan)) for plan in delayed),
        *_shared(
            [*_signals(plan), *_scoring(plan), counted(plan.trials, "trial")] for plan in plans
        ),
    ]


def step_size(plan: Plan) -> str | None:
    """None for a rule that has no step size."""
    if not plan.description.uses_step_size:
        return None
    return f"μ = {_span(node.step_size for node in plan.nodes)}"


def approximate(plan: Plan) -> bool:
    return approximation(plan) is not None


def theory_name(plan: Plan, beside: Iterable[Plan] = ()) -> str:
    """Only a run's summary tells whether another rule's theory is exact, or by quadrature.

    Those `beside` it are drawn alike, and so share its name.
    """
    if approximate(plan):
        return "Independence approximation"
    covered = [plan, *(other for other in beside if not uncovered(other))]
    return "Exact theory" if all(map(has_lms_form, covered)) else "Theory"


def _algorithm(plan: Plan) -> Iterator[str]:
    yield f"{plan.strategy} strategy"
    # A user's file is named without its folder, and a notebook's class alone.
    yield _spelt(plan.rule_label)
    for name, value in plan.parameters.items():
        yield f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
    if step := step_size(plan):
        yield step
    yield f"{_spelt(plan.order)} order"
    yield f"{plan.combiner} combiner"
    yield "no smoothing" if plan.smoothing == 1 else f"smoothing β = {plan.smoothing:.4g}"


def _network(plan: Plan) -> Iterator[str]:
    yield counted(len(plan.nodes), "node")
    if slow := [gap for gap in plan.sample_every.tolist() if gap > 1]:
        yield f"{len(slow)} sampling every {_span(slow)} iterations"
    if not plan.links:
        return
    channels = [link.channel for link in plan.links]
    if plan.send_every > 1:
        yield f"sending every {plan.send_every} iterations"
    if radio := plan.radio:
        yield f"LoRa SF{radio.spreading_factor}" if radio.kind == "lora" else f"{radio.kind} radio"
        yield "slots" if radio.slots else "ALOHA"
        if radio.duty_cycle < 1:
            yield f"duty cycle {100 * radio.duty_cycle:g}%"
    if plan.direct:
        yield "direct links"
        return
    if any(channel.jitter_ns or channel.trace or channel.rate_bps for channel in channels):
        yield f"latency {_span(channel.latency_ns / 1e6 for channel in channels)} ms"
        if any(channel.jitter_ns for channel in channels):
            yield f"jitter {_span(channel.jitter_ns / 1e6 for channel in channels)} ms"
        if any(channel.trace for channel in channels):
            yield "replayed from a trace"
        if rates := [channel.rate_bps / 1e3 for channel in channels if channel.rate_bps]:
            yield f"{_span(rates)} kbit/s"
        yield f"period {plan.period_ns / 1e6:g} ms"
    elif (delays := _span(channel.latency_ns // plan.period_ns for channel in channels)) == "0":
        if not plan.radio:
            yield "no delay"
    else:
        yield f"delay {delays} iteration{'' if delays == '1' else 's'}"
    if any(channel.loss for channel in channels):
        yield f"loss {_span(100 * channel.loss for channel in channels)}%"


def _signals(plan: Plan) -> Iterator[str]:
    yield f"M = {plan.dimension}"
    sources = [node.source for node in plan.nodes if node.source.kind == "synthetic"]
    if not sources:
        yield "data from files"
        return
    kind = "white"
    if any(source.covariance is not None for source in sources):
        kind = "coloured"
    if any(source.regressors == "tapped" for source in sources):
        kind = "tapped"
    variances = _span((source.regressor_variance for source in sources), digits=3)
    yield f"{kind} regressors of variance {variances}"
    noises = " or ".join(sorted({source.noise for source in sources}))
    variances = _span((source.noise_variance for source in sources), digits=3)
    yield f"{noises.replace('gauss', 'Gauss').replace('lap', 'Lap')} noise of variance {variances}"
    if struck := [source for source in sources if source.noise == "impulsive"]:
        yield f"impulse variance {_span(source.impulse_variance for source in struck)}"
        yield f"impulse rate {_span(source.impulse_rate for source in struck)}"
    if any(source.drift for source in sources):
        yield f"drift {_span(source.drift for source in sources)}"
    if len({source.w_star for source in sources}) > 1:
        yield "w* differs between nodes"


def _scoring(plan: Plan) -> Iterator[str]:
    if plan.origin not in ("shared", "pooled"):
        yield f"measured{measured_from(plan.origin)}"
    if uncounted := [node.name for node in plan.nodes if not node.counted]:
        yield f"{listed(uncounted)} not counted"


def _shared(settings: Iterable[list[str]]) -> list[str]:
    first, *others = settings
    return [phrase for phrase in first if all(phrase in other for other in others)]


def _spelt(name: str) -> str:
    return name.upper() if name in _ACRONYMS else name


def _span(values: Iterable[float], digits: int = 6) -> str:
    ordered = sorted(values)
    least, most = (f"{float(f'{end:.{digits}g}'):g}" for end in (ordered[0], ordered[-1]))
    return least if least == most else f"{least} to {most}"
