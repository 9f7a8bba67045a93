"""The parts of a result that take a row for each link, node or coefficient."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from difflms.cli import terminal
from difflms.evaluation.wording import counted
from difflms.results.summary import (
    EventSummary,
    FitSummary,
    LinkSummary,
    NodeSummary,
    RadioSummary,
    Summary,
)

_MOST_LINKS = 12
_WORST_LINKS = 3


def link_lines(summary: Summary) -> Iterator[tuple[str, str]]:
    """What was asked of the links beside what was measured, unless the two cannot differ."""
    links = [link for link in summary.links if link.sent]
    wall = summary.engine == "live" and summary.clock == "wall"
    varied = any(link.delay is None or link.lost for link in links)
    if links and (wall or varied or summary.cost):
        timed = wall or summary.cost
        order = _punctuality if timed and summary.on_schedule is not None else _delivery
        shown = links if len(links) <= _MOST_LINKS else sorted(links, key=order)[:_WORST_LINKS]
        for number, link in enumerate(shown):
            yield "" if number else "Links", _link(link, summary.events, timed=bool(timed))
        if others := len(links) - len(shown):
            worst = "were least on schedule" if order is _punctuality else "delivered least"
            yield "", f"These {worst}. summary.json has the other {others}."
        if wall:
            yield "", "An age is what the receiver saw. The latency is only one part of it."
    if summary.radio:
        yield from _radio(summary, summary.radio)
    elif summary.algorithm.selective and summary.links:
        yield from _traffic(summary)
    if summary.rejected:
        counts = ", ".join(f"{count} {fault}" for fault, count in summary.rejected.items())
        yield "Rejected", f"{counts} messages"


def _radio(summary: Summary, radio: RadioSummary) -> Iterator[tuple[str, str]]:
    frames = f" in {radio.frames} frames" * (radio.frames > 1)
    size = f"{radio.frame_bytes:,} bytes{frames}, {radio.airtime_ms:,.5g} ms on air"
    load = "" if radio.load is None else f"; {100 * radio.load:.3g}% load at the busiest receiver"
    sent = sum(link.sent or 0 for link in summary.links)
    if sent and summary.algorithm.selective:
        size = f"{sum(link.bytes or 0 for link in summary.links) / sent:,.0f} bytes on average"
    yield "Radio", size + load
    if sent:
        counts = [node.broadcasts or 0 for node in summary.nodes]
        span = " to ".join(dict.fromkeys(f"{count:,}" for count in (min(counts), max(counts))))
        duty = max(node.duty_cycle or 0 for node in summary.nodes)
        allowed = f" ({100 * radio.duty_cycle:.3g}% is allowed)" * (radio.duty_cycle < 1)
        yield "", f"{span} broadcasts a node, at a duty cycle of up to {100 * duty:.3g}%{allowed}"
        collided = sum(link.collided or 0 for link in summary.links) / sent
        yield "", f"{collided:.1%} of their copies collided"


def _traffic(summary: Summary) -> Iterator[tuple[str, str]]:
    count, every = len(summary.nodes), summary.algorithm.keep_alive
    messages = sum(link.sent or 0 for link in summary.links) / count
    size = sum(link.bytes or 0 for link in summary.links) / count
    yield "Traffic", f"{messages:,.0f} messages and {size:,.0f} bytes a node, over all its links"
    if every is not None:
        silence = counted(every, "iteration")
        yield "", f"Any keep-alives count: one for {silence} of silence."


def _punctuality(link: LinkSummary) -> float:
    return 1.0 if link.on_schedule is None else link.on_schedule


def _delivery(link: LinkSummary) -> float:
    return link.share(link.delivered) or 0


def _link(link: LinkSummary, events: list[EventSummary], *, timed: bool) -> str:
    """The ages come first where they are `timed`, and may thus differ from the plan's."""
    asked, measured = link.asked, link.latency_ms
    age = "no ψ used" if link.mean_age is None else f"mean age {link.mean_age:.2f}"
    if timed and link.planned_age is not None:
        age += f", planned {link.planned_age:.2f}"

    carried = []
    if measured.p50 is not None:
        where = "latency " if asked.latency_ms is None else "latency to the proxy's exit "
        carried.append(f"{where * timed}{measured.p50:.1f} ms (p99 {measured.p99:.1f})")
    carried.append(f"{link.share(link.lost):.1%} lost")
    if link.collided:
        carried[-1] += f" ({link.share(link.collided):.1%} collided)"
    if link.dropped:
        carried.append(f"{link.share(link.dropped):.1%} dropped unread")
    parts = [", ".join(carried)]
    ends = {link.sender, link.receiver}
    on_it = [event for event in events if event.action != "change" and ends >= set(event.nodes)]
    if asked.latency_ms is not None:
        when = " at first" * any(event.action == "set" for event in on_it)
        parts.append(f"asked {asked.latency_ms:.1f} ms, {asked.loss:.1%}{when}")
    if on_it:
        parts.append(f"events: {', '.join(dict.fromkeys(event.action for event in on_it))}")
    return f"{link.name}: " + "; ".join([age, *parts] if timed else [*parts, age])


def print_fit(fit: FitSummary, nodes: list[NodeSummary]) -> None:
    estimates = np.array([node.w for node in nodes if node.w and node.counted], float).T
    terminal.out.print()
    _print_table(
        [f"{fit.target} ~", "nodes' mean", "lowest", "highest", "pooled fit"],
        [
            [name, values.mean(), values.min(), values.max(), pooled]
            for name, values, pooled in zip(fit.coefficients, estimates, fit.pooled_w, strict=False)
        ],
    )
    # Each heading, with its key in a node and its value for the pooled fit.
    columns = {
        "node": ("name", "pooled fit"),
        "samples": ("samples", fit.usable_rows),
        "skipped": ("skipped", fit.rows - fit.usable_rows),
        "RMSE, last quarter": ("prediction_rmse_last_quarter", None),
        "RMSE, whole run": ("prediction_rmse", fit.pooled_rmse),
        "R², all rows": ("r_squared", fit.pooled_r_squared),
        "from pooled fit": ("distance_to_pooled_fit", None),
    }
    keys, pooled_row = zip(*columns.values(), strict=True)
    rows = [[getattr(node, key) for key in keys] for node in nodes]
    for row, node in zip(rows, nodes, strict=True):
        row[0] += "" if node.counted else " (not counted)"
    _print_table(list(columns), [*rows, [*pooled_row]])


def _print_table(headings: list[str], rows: list[list[Any]]) -> None:
    def cell(value: Any) -> str:
        return "-" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)

    terminal.print_table([headings, *([cell(value) for value in row] for row in rows)])
    terminal.out.print()
