"""When nodes send, and how long they wait for each other: all that follows from the links."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from difflms.channel import airtime
from difflms.channel.rate import sending_ns
from difflms.plan import LinkPlan
from difflms.plan.channel import ChannelSpec
from difflms.plan.radio import RadioPlan
from difflms.scenario.algorithm import Rule
from difflms.scenario.channels import ChannelResolver
from difflms.scenario.document import Scenario
from difflms.scenario.error_messages import blame, some
from difflms.scenario.radio import in_synchronous_rounds, overload, radio_plan
from difflms.scenario.units import nanoseconds

LEAST_STALE_AFTER = 50
_GAPS_UNTIL_STALE = 10
"""By default a neighbour that sends seldom is left out once so many messages are missing."""
_FEWEST_KEEP_ALIVES = 4
_ALL_KEEP_ALIVES_LOST = 1e-4


class Rhythm(NamedTuple):
    """Fields of a Plan."""

    round_length: int
    send_every: int
    radio: RadioPlan | None
    stale_after: int | None
    keep_alive: int | None


def rhythm_of(
    scenario: Scenario,
    rule: Rule,
    links: Sequence[LinkPlan],
    nodes: int,
    resolver: ChannelResolver,
    warnings: list[str],
) -> Rhythm:
    algorithm, period_ns = scenario.algorithm, nanoseconds(scenario.period)
    specs = [spec for link in links for spec in link.channels]
    slowest = 1 + max(map(resolver.nominal_age, specs), default=0)
    send_every = 1 if algorithm.strategy == "centralised" else algorithm.send_every or 1

    radio = None
    if scenario.radio and links and algorithm.strategy not in ("ideal", "centralised"):
        with blame("radio"):
            radio = radio_plan(scenario.radio, rule, links, nodes, period_ns, send_every)
        # How often a selective algorithm speaks shows only in the run.
        if not rule.selective and (warning := overload(radio, links, period_ns, send_every)):
            warnings.append(warning)

    round_length = 1
    if algorithm.strategy == "synchronous":
        radio = radio and in_synchronous_rounds(radio, period_ns, slowest)
        round_length, send_every = radio.interval if radio else max(slowest, send_every), 1
        warnings += _samples_out_of_step(scenario, round_length)
    busy_ns = max((sending_ns(spec, rule.message_bytes) for spec in specs), default=0)
    gap = airtime.usual_gap(radio, period_ns) if radio else round_length * send_every
    if busy_ns > gap * period_ns and not rule.selective:
        warnings.append(
            f"at its `rate` a link takes {busy_ns / 1e6:.3g} ms to send a message, and gets one "
            f"every {gap * period_ns / 1e6:g} ms, so its queue will fill and overflow"
        )
    if rule.selective and busy_ns and algorithm.strategy == "synchronous":
        warnings.append(
            f"the synchronous round, T = {round_length}, allows for {rule.message_bytes} bytes of "
            "values at their `rate`, whatever `bits` says. If the largest message has another "
            "size, override message_bytes(length) to give it"
        )

    if (stale_after := algorithm.stale_after) == "never":
        return Rhythm(round_length, send_every, radio, None, None)
    if stale_after is None:
        seldom = radio is not None or (algorithm.send_every or 1) > 1
        stale_after = max(LEAST_STALE_AFTER, 4 * slowest, _GAPS_UNTIL_STALE * gap * seldom)
    keep_alive = _keep_alive(stale_after, specs, resolver.traces) if rule.selective else None
    return Rhythm(round_length, send_every, radio, stale_after, keep_alive)


def _samples_out_of_step(scenario: Scenario, round_length: int) -> Iterator[str]:
    """Such a node both leaves samples unused and begins rounds without one."""
    for gap in sorted({node.sample_every or 1 for node in scenario.node}):
        if (used_every := math.lcm(gap, round_length)) > max(gap, round_length):
            names = some(node.name for node in scenario.node if node.sample_every == gap)
            yield (
                f"a synchronous round, T = {round_length}, uses only the sample of its first "
                f"iteration, so with sample_every = {gap} there is one adaptation in {used_every} "
                f"iterations at {names}; a divisor or a multiple of T loses less"
            )


def _keep_alive(
    stale_after: int, specs: list[ChannelSpec], traces: Mapping[str, Sequence[int | None]]
) -> int:
    """So many fit into `stale_after` that even the worst link hardly ever loses them all."""
    losses = [loss for spec in set(specs) if 0 < (loss := spec.loss_with(traces)) < 1]
    needed = math.ceil(math.log(_ALL_KEEP_ALIVES_LOST, max(losses))) if losses else 0
    return max(stale_after // max(needed, _FEWEST_KEEP_ALIVES), 1)
