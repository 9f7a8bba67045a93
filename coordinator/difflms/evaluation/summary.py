"""A run's summary, as far as it follows from what was observed."""

import numpy as np

from difflms.channel import airtime
from difflms.channel.rate import FRAMING_BYTES, sending_ns
from difflms.evaluation.assessment import Remarks
from difflms.evaluation.fidelity import Fidelity
from difflms.evaluation.fit import add_scores, describe_fit
from difflms.evaluation.punctuality import Punctuality
from difflms.evaluation.scoring import describe_reference
from difflms.evaluation.trust import final_weights
from difflms.plan import LinkPlan, Plan
from difflms.plan.channel import ChannelSpec
from difflms.plan.radio import RadioPlan
from difflms.record.disk_array import DiskArray
from difflms.record.trace import LinkTraffic, Trace, decibels, steady_states_db
from difflms.results import summary as model
from difflms.results.facts import Facts
from difflms.theory.long_run import Limits
from difflms_node.agent import State

_LEAST_BIAS = 1e-4
"""Of the MSD: less than shows in its printed digits."""


def summarise(
    plan: Plan,
    trace: Trace,
    facts: Facts,
    timing: Punctuality,
    kept: Fidelity,
    limits: Limits,
    theory_node_msd: DiskArray | None = None,
) -> model.Summary:
    """The levels, the verdict and the notes are left for the caller to fill in."""
    names = [node.name for node in plan.nodes]
    nodes = _nodes(plan, trace, facts, limits, theory_node_msd)
    if plan.fit is not None:
        add_scores(nodes, plan, trace)
    predicting, cost, divergence = facts.engine == "theory", kept.cost, facts.divergence
    return model.Summary(
        format=plan.format,
        engine=facts.engine,
        status=_status(facts),
        as_planned=None if predicting else kept.as_planned,
        departures=list(kept.departures),
        on_schedule=timing.on_schedule,
        ages=model.MeanAges(
            seen=None if predicting else timing.seen.mean,
            planned=timing.planned and timing.planned.mean,
        ),
        cost=cost and model.CostSummary(db=cost.db, planned_db=cost.planned_db, by=cost.by),
        reference=describe_reference(plan),
        warnings=[*plan.warnings, *facts.warnings, *kept.warnings],
        limit_db=model.LimitLevels(theory=_db(limits.msd), theory_paper=_db(limits.msd_paper)),
        limit_parts_db=parts_of(limits.msd, limits.bias),
        no_limit_reason=limits.reason,
        stability=model.Stability(
            mean_step_limit=limits.mean_step_limit,
            mean_square_step_limit=limits.mean_square_step_limit,
            spectral_radius=limits.spectral_radius,
        ),
        iterations=len(trace.record),
        planned_iterations=plan.iterations,
        trials=plan.trials,
        clock=plan.clock,
        period_ms=plan.period_ns / 1e6,
        slowdown=facts.slowdown,
        needed_period_ms=facts.needed_period_ms,
        strategy=plan.strategy,
        algorithm=_algorithm(plan),
        radio=plan.radio and _radio(plan, plan.radio, nodes),
        iterations_per_second=facts.iterations_per_second,
        startup_seconds=facts.startup_seconds,
        proxy_lateness_ms=model.Quantiles(p50=facts.lateness_p50_ms, p99=facts.lateness_p99_ms),
        stopped=facts.stopped,
        divergence=divergence
        and model.Moment(node=names[divergence.node], iteration=divergence.iteration),
        deaths=[
            model.DeathSummary(node=names[death.node], iteration=death.iteration, cause=death.cause)
            for death in facts.deaths
        ],
        silences=[
            model.SilenceSummary(
                sender=names[plan.links[silence.link].sender],
                receiver=names[plan.links[silence.link].receiver],
                start=silence.start,
                stop=silence.stop,
            )
            for silence in facts.silences
        ],
        events=[
            model.EventSummary(
                at=event.at, action=event.action, nodes=[names[node] for node in event.nodes]
            )
            for event in plan.events
        ],
        rejected=facts.rejected,
        readings=list(plan.readings),
        fit=plan.fit and describe_fit(plan),
        nodes=nodes,
        links=summarise_links(plan, trace, facts, timing),
    )


def add_remarks(summary: model.Summary, said: Remarks) -> None:
    summary.settled = said.settled
    summary.distrusted = list(said.distrusted)
    summary.notes = [note.words for note in said.notes]


def _algorithm(plan: Plan) -> model.AlgorithmSummary:
    keys = {"rule", "parameters", "order", "combiner", "smoothing", "message_bytes"}
    return model.AlgorithmSummary(
        **plan.model_dump(mode="json", include=keys),
        sha256=plan.code and plan.code.sha256,
        selective=plan.selective,
        keep_alive=plan.keep_alive,
        send_every=plan.send_every,
    )


def _radio(plan: Plan, radio: RadioPlan, nodes: list[model.NodeSummary]) -> model.RadioSummary:
    airtime_ns = airtime.message_ns(radio)
    shares = np.full(
        len(nodes), airtime_ns / airtime.usual_gap(radio, plan.period_ns) / plan.period_ns
    )
    if plan.selective:  # How often it speaks is not planned.
        shares = np.array([node.duty_cycle for node in nodes], float)
    return model.RadioSummary(
        kind=radio.kind,
        access="slots" if radio.slots else "aloha",
        frames=int(airtime.frame_count(radio, radio.value_bytes)),
        frame_bytes=int(airtime.bytes_on_air(radio, radio.value_bytes)),
        airtime_ms=airtime_ns / 1e6,
        duty_cycle=radio.duty_cycle,
        load=airtime.heard_at_each(plan.links, shares).max(),
    )


def _status(facts: Facts) -> model.Status:
    if facts.divergence is not None:
        return "diverged"
    return "incomplete" if facts.stopped or facts.deaths else "complete"


def _nodes(
    plan: Plan, trace: Trace, facts: Facts, limits: Limits, theory_node_msd: DiskArray | None
) -> list[model.NodeSummary]:
    measured = steady_states_db(trace.node_msd)
    theory = None if theory_node_msd is None else steady_states_db(theory_node_msd)
    samples, skipped = _sample_counts(plan, trace)
    final = trace.w[len(trace) - 1 :][0] if len(trace) else None
    sent = {link.sender: counts for link, counts in zip(plan.links, facts.traffic, strict=False)}
    unheard = LinkTraffic(duty_cycle=0.0 if plan.radio else None) if sent else None
    nodes = []
    for k, node in enumerate(plan.nodes):
        traffic = sent.get(k, unheard)
        source = node.source if node.source.kind == "synthetic" else None
        nodes.append(
            model.NodeSummary(
                name=node.name,
                counted=node.counted,
                pid=facts.pids[k] if facts.pids else None,
                position=node.position and list(node.position),
                step_size=node.step_size,
                regressor_variance=source and source.regressor_variance,
                noise_variance=source and source.noise_variance,
                samples=None if final is None else samples[k],
                skipped=None if final is None else skipped[k],
                broadcasts=traffic and traffic.sent,
                duty_cycle=traffic and traffic.duty_cycle,
                steady_state_db=model.Levels(
                    measured=measured[k], theory=None if theory is None else theory[k]
                ),
                limit_db=None if limits.node_msd is None else _db(limits.node_msd[k]),
                w=None if final is None or np.isnan(final[k]).all() else final[k].tolist(),
            )
        )
    return nodes


def _sample_counts(plan: Plan, trace: Trace) -> tuple[list[int], list[int]]:
    """How many samples each node adapted on, and how many of its file's rows it could not use."""
    samples, skipped = np.zeros((2, len(plan.nodes)), int)
    file_rows = [survey.rows for survey in plan.fit.surveys] if plan.fit else 0
    for first, errors in trace.squared_error.chunks():
        i = np.arange(first, first + len(errors))[:, None]
        running = trace.record.state[first : first + len(errors)] == State.RUNNING
        offered = running & (i % plan.round_length == 0) & (i < file_rows)
        samples += np.count_nonzero(~np.isnan(errors), axis=0)
        skipped += np.count_nonzero(np.isnan(errors) & offered, axis=0)
    return samples.tolist(), skipped.tolist()


def summarise_links(
    plan: Plan, trace: Trace, facts: Facts, timing: Punctuality
) -> list[model.LinkSummary]:
    weights, shares = final_weights(plan, trace), timing.on_schedule_by_link
    planned_traffic = timing.schedule.traffic if timing.schedule else ()
    links = []
    for index, link in enumerate(plan.links):
        traffic = facts.traffic[index] if facts.traffic else None
        planned = planned_traffic[index] if planned_traffic else LinkTraffic()
        links.append(
            model.LinkSummary(
                sender=plan.nodes[link.sender].name,
                receiver=plan.nodes[link.receiver].name,
                weight=link.weight,
                final_weight=weights[index],
                delay=_constant_delay(plan, link),
                asked=_asked(plan, link.channel, _mean_size(plan, traffic)),
                planned=model.PlannedTraffic(
                    latency_ms=planned.latency_p50_ms,
                    loss=planned.lost / planned.sent if planned.sent else None,
                ),
                sent=traffic and traffic.sent,
                delivered=traffic and traffic.delivered,
                lost=traffic and traffic.lost,
                collided=traffic and traffic.collided,
                dropped=traffic and traffic.dropped,
                bytes=traffic and _bytes(plan, traffic),
                latency_ms=model.Quantiles(
                    p50=traffic and traffic.latency_p50_ms, p99=traffic and traffic.latency_p99_ms
                ),
                mean_age=timing.seen.by_link[index],
                planned_age=timing.planned and timing.planned.by_link[index],
                on_schedule=None if shares is None else shares[index],
                left_out=timing.seen.left_out[index],
            )
        )
    return links


def _bytes(plan: Plan, traffic: LinkTraffic) -> int | float:
    if traffic.bytes is not None:
        return traffic.bytes
    return traffic.sent * (plan.message_bytes + FRAMING_BYTES)


def _mean_size(plan: Plan, traffic: LinkTraffic | None) -> int:
    """Of a message's values, in bytes."""
    if traffic is None or not traffic.sent or plan.radio:
        return plan.message_bytes
    return round(_bytes(plan, traffic) / traffic.sent) - FRAMING_BYTES


def _constant_delay(plan: Plan, link: LinkPlan) -> int | None:
    latency_ns = link.channel.latency_ns
    varying = (
        plan.direct
        or plan.radio
        or any(
            channel.jitter_ns
            or channel.trace
            or channel.rate_bps
            or channel.latency_ns != latency_ns
            for channel in link.channels
        )
    )
    return None if varying else latency_ns // plan.period_ns


def _asked(plan: Plan, channel: ChannelSpec, size: int) -> model.AskedChannel:
    if plan.direct:
        return model.AskedChannel()
    on_air_ns = airtime.message_ns(plan.radio) if plan.radio else 0
    return model.AskedChannel(
        latency_ms=(on_air_ns + channel.latency_ns - channel.shift_ns + sending_ns(channel, size))
        / 1e6,
        jitter_ms=channel.jitter_ns / 1e6,
        loss=channel.loss_with(plan.traces),
    )


def parts_of(msd: float | None, bias: float | None) -> model.Parts | None:
    """None where there is no bias to speak of."""
    if msd is None or bias is None or not _LEAST_BIAS * msd < bias < np.inf:
        return None
    return model.Parts(bias=_db(bias), variance=_db(max(msd - bias, 0)))


def _db(power: float | None) -> float | None:
    return None if power is None else float(decibels(power))
