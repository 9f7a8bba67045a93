"""What a reader should know of a fleet, and of how far its records can be trusted."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from difflms.fleet.fleet import Fleet, Node
from difflms.fleet.links import Link
from difflms.scenario.units import time_in_words
from difflms_node.tables.wording import listed

_LOSSY, _FEWEST_MISSED = 0.05, 3
_SLOW_SAMPLES = 2
_FAR_WORSE = 3
_UNLIKE_PERIODS = 1.5
_SETTINGS = (
    *("rule", "code", "parameters", "step_size", "order", "combiner", "smoothing"),
    *("weights", "send_every", "stale_after", "scaling"),
)


class Finding(NamedTuple):
    text: str
    trouble: bool = True
    about: str | Link | None = None
    note: str = ""
    """A word or two, for the row of the node or link that it is about."""
    caveat: bool = True
    """Whether a scenario made from the records may miss the fleet for it."""


def findings(fleet: Fleet) -> list[Finding]:
    """Trouble comes first."""
    found = [*_of_files(fleet), *_of_nodes(fleet), *_of_links(fleet), *_of_clocks(fleet)]
    return sorted(found, key=lambda finding: not finding.trouble)


def _of_files(fleet: Fleet) -> Iterator[Finding]:
    for record in fleet.records:
        if not record.found:
            yield Finding(f"{record.path} does not exist")
        elif not any(life.t for life in record.lives.values()):
            yield Finding(f"{record.path} holds no sample")
        if record.damaged:
            lines = f"{record.damaged:,} damaged line{'s' * (record.damaged > 1)}"
            yield Finding(f"{lines} passed over, from {record.first_damaged}")
        if record.half_a_line:
            yield Finding(f"{record.path} is cut short within its last line", trouble=False)
    for name in fleet.unrecorded:
        yield Finding(f"{name!r} is heard, but has no record", True, name, "no record", False)


def _of_nodes(fleet: Fleet) -> Iterator[Finding]:
    errors = [node.late_error for node in fleet.nodes.values() if node.late_error >= 0]
    for name, node in fleet.nodes.items():
        if (early_s := fleet.end_s - node.end_s) > _patience_s(node.period_s):
            text = f"The record of {name!r} ends {time_in_words(early_s)} before the last one"
            yield Finding(
                f"{text}: the node stopped, or the file is cut short", True, name, "ends early"
            )
        if node.last not in fleet.orders:
            text = f"{name!r} has another target, features or scaling than {fleet.typical.name!r}"
            yield Finding(f"{text}, so its estimate is left out", True, name, "another model")
        elif errors and node.late_error > _FAR_WORSE * np.median(errors) > 0:
            text = f"{name!r} has {node.late_error / np.median(errors):.3g} times the median error"
            yield Finding(text, True, name, "large error", False)
        if np.isnan(node.late_error):
            yield Finding(f"{name!r} has learnt from no row", True, name, "no rows")
        if node.rising:
            text = (
                f"The error of {name!r} rose from {node.earlier_error:.3g} to {node.late_error:.3g}"
            )
            yield Finding(f"{text} in its last quarter", True, name, "error rises")
        if holes := sum(life.unrecorded for life in node.lives):
            yield Finding(
                f"The record of {name!r} lacks {holes:,} of its samples", True, name, "holes"
            )
        yield from _of_lives(node)
    if len(rules := {PurePath(node.heading.rule).name for node in fleet.nodes.values()}) > 1:
        yield Finding(f"The nodes have unlike rules: {listed(sorted(rules))}", caveat=False)
    if falling := [name for name, node in fleet.nodes.items() if node.falling]:
        yield Finding(f"Not settled: the error of {listed(falling)} is still falling", False)


def _of_lives(node: Node) -> Iterator[Finding]:
    name, headings = node.name, [life.heading for life in node.lives]
    changed = [
        k for k in _SETTINGS if any(getattr(h, k) != getattr(node.heading, k) for h in headings)
    ]
    if node.periods_s and max(node.periods_s) > _UNLIKE_PERIODS * min(node.periods_s):
        changed.append("period")
    if node.overlap_s > _patience_s(node.period_s):
        text = f"Two nodes called {name!r} ran at once, and are taken for one"
        yield Finding(f"{text}: give the records of one fleet", True, name, "two nodes")
    elif changed:
        text = f"{name!r} was restarted with another {listed(changed)}"
        text += ". The figures mix its lives, so move the record away when settings change"
        yield Finding(text, True, name, "settings changed")
    elif len(node.lives) > 1:
        text = f"{name!r} was restarted, and has {len(node.lives)} lives"
        yield Finding(text, False, name, "restarted")


def _of_links(fleet: Fleet) -> Iterator[Finding]:
    for link in fleet.links:
        receiver = fleet.nodes[link.receiver]
        sender = fleet.nodes.get(link.sender, receiver)
        if not link.uses:
            text = f"{link.receiver!r} has combined nothing from {link.sender!r}"
            yield Finding(text, True, link, "never heard")
            continue
        gap_s = np.fmax(sender.period_s, receiver.period_s) * sender.heading.send_every
        if (silent_s := min(sender.end_s, receiver.end_s) - link.last_s) > _patience_s(gap_s):
            text = f"{link.name} fell silent for the last {time_in_words(silent_s)}"
            yield Finding(f"{text}, which its loss does not count", True, link, "fell silent")
        samples = link.delay_s / receiver.period_s
        if link.loss >= _LOSSY and link.missed >= _FEWEST_MISSED:
            text = f"{link.name} loses {link.loss:.0%} of its messages"
            # While its window opens, pacing holds back about a round trip's worth.
            if opening := link.missed <= 4 * samples:
                text += f", but those {link.missed} may be only what a slow link misses as it opens"
            yield Finding(text, not opening, link, "lossy", caveat=opening)
        if samples >= _SLOW_SAMPLES:
            text = f"{link.name} takes {time_in_words(link.delay_s)}, or {samples:,.1f} samples"
            yield Finding(text, False, link, "slow", False)


def _of_clocks(fleet: Fleet) -> Iterator[Finding]:
    if paced := [link.name for link in fleet.links if link.uses and link.doubt_s is None]:
        yield Finding(
            f"Nothing ties the clocks at the ends of {listed(paced)}, so the delay is pacing's "
            "estimate. That misses whatever a ZeroMQ relay or a serial line adds",
            trouble=False,
        )
    doubts = {link.name: link.doubt_s or 0.0 for link in fleet.links}
    if split := [name for name, doubt_s in doubts.items() if doubt_s > fleet.period_s / 2]:
        yield Finding(
            f"The delay of {listed(split)} may be off by {time_in_words(max(doubts.values()))}: "
            "a round trip is measured, and taken to be as long each way",
            trouble=False,
        )
    if names := fleet.axis.by_time_of_day:
        yield Finding(
            f"No recorded message relates the clocks of {listed(names)}, so they are lined up by "
            "the time of day, which may be wrong",
            trouble=False,
        )


def _patience_s(gap_s: float) -> float:
    """For what should come every `gap_s`."""
    return float(np.fmax(2.0, 20 * gap_s))
