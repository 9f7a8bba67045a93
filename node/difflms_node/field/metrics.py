"""How a field node is doing, as values and as the text that Prometheus collects."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from difflms_node.field.learnt import Step

RECENT_SAMPLES = 100
"""Running means go back about this far."""


@dataclass(frozen=True)
class NeighbourMetrics:
    name: str | None
    """None until it is heard, unless its address names it."""
    endpoint: str
    age_s: float
    """Since its newest ψ was made, the time on the link included. NaN if there is none."""
    rate_hz: float
    """The samples that it takes a second."""
    distance: float
    """From our estimate to that of its newest ψ. NaN if there is none."""
    weight: float
    """Its mean weight in our recent combinations, counting zero where it had no part."""
    dropped: int
    """Its messages that could not be read."""
    disagrees: bool
    received: int = 0
    """Its messages with a new ψ that came, even if a newer came before the next sample."""
    missed: int = 0
    """Those that it made, and that never came."""


@dataclass(frozen=True)
class Metrics:
    """Counts begin with this life."""

    name: str
    used: int
    skipped: int
    """Rows with a missing or unreadable value."""
    wild: int
    rms_error: float
    """Of the recent predictions. NaN before the first."""
    w: dict[str, float]
    """By feature, and the intercept under "(intercept)"."""
    neighbours: tuple[NeighbourMetrics, ...]


class Tally:
    """The counts and running means that `Metrics` needs."""

    def __init__(self, neighbours: int) -> None:
        self.used = self.skipped = self.wild = 0
        self.weights = [0.0] * neighbours
        self._steps = self._errors = self._kept = 0
        self._mean_square = 0.0

    @property
    def rms_error(self) -> float:
        return math.sqrt(self._mean_square) if self._errors else math.nan

    def count(self, step: Step) -> None:
        self._steps += 1
        share = 1 / min(self._steps, RECENT_SAMPLES)
        self.weights = [
            mean + share * (new - mean)
            for mean, new in zip(self.weights, step.weights, strict=True)
        ]
        if step.wild is not None:
            self.wild += 1
        elif math.isnan(step.error):
            self.skipped += 1
        elif step.regretted:
            # Some of those rows may have been counted in an earlier life.
            self._kept = max(self._kept + 1 - step.regretted, 0)
            self.wild += step.regretted
            self._errors, self._mean_square = 0, 0.0
        else:
            self._kept, self._errors = self._kept + 1, self._errors + 1
            square = min(step.error * step.error, 1e300)
            self._mean_square += (square - self._mean_square) / min(self._errors, RECENT_SAMPLES)
        # Prometheus takes any fall for a restart, so the count waits for rows that were unlearnt
        # to be made up for.
        self.used = max(self.used, self._kept)


_OF_NEIGHBOURS = (
    ("age_s", "age_seconds", "gauge", "Since the neighbour's newest psi was made"),
    ("rate_hz", "rate_hertz", "gauge", "The samples that the neighbour takes a second"),
    ("distance", "distance", "gauge", "From this node's estimate to the neighbour's"),
    ("weight", "weight", "gauge", "The neighbour's mean weight in recent combinations"),
    ("disagrees", "disagrees", "gauge", "1 while the neighbour keeps contradicting our samples"),
    ("received", "received_total", "counter", "The neighbour's messages with a new psi that came"),
    ("missed", "missed_total", "counter", "The neighbour's messages that never came"),
    ("dropped", "dropped_total", "counter", "The neighbour's messages that could not be read"),
)


def exposition(metrics: Metrics) -> str:
    """Prometheus's text format, version 0.0.4."""

    def family(
        name: str, kind: str, meaning: str, *series: tuple[Mapping[str, str], float]
    ) -> Iterator[str]:
        yield f"# HELP difflms_{name} {meaning}.\n# TYPE difflms_{name} {kind}\n"
        for labels, value in series:
            pairs = ({"node": metrics.name} | dict(labels)).items()
            written = ",".join(f'{label}="{_escaped(text)}"' for label, text in pairs)
            yield f"difflms_{name}{{{written}}} {_number(value)}\n"

    coefficients = [({"feature": feature}, value) for feature, value in metrics.w.items()]
    lines = [
        *family("rows_used_total", "counter", "Rows learnt from", ({}, metrics.used)),
        *family("rows_skipped_total", "counter", "Rows that lacked a value", ({}, metrics.skipped)),
        *family("rows_wild_total", "counter", "Rows skipped as glitches", ({}, metrics.wild)),
        *family("error_rms", "gauge", "Of the recent predictions", ({}, metrics.rms_error)),
        *family("w", "gauge", "The estimate", *coefficients),
    ]
    for attribute, name, kind, meaning in _OF_NEIGHBOURS:
        series = [
            ({"neighbour": one.name or "", "endpoint": one.endpoint}, getattr(one, attribute))
            for one in metrics.neighbours
        ]
        lines += family(f"neighbour_{name}", kind, meaning, *series)
    return "".join(lines)


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


def _number(value: float) -> str:
    if isinstance(value, int):
        return str(int(value))
    return repr(float(value)).replace("nan", "NaN").replace("inf", "Inf")
