"""What a field node records of its samples and its links. docs/records.md has the format."""

import hashlib
import json
import math
import secrets
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from difflms_node.field.neighbour import Neighbour, News
from difflms_node.field.recipe import Recipe
from difflms_node.field.record_file import FORMAT, MARK, RecordFile
from difflms_node.field.regression import Regression
from difflms_node.field.units import Units
from difflms_node.values import Floats

_FLUSH_S = 0.25
_COUNTS_S = 1.0
_ROWS_A_MOMENT = 200
_LARGEST_MATRIX = 32
"""Of a longer regressor only the diagonal of x xᵀ is recorded."""
_MOST_WAITING_BYTES = 1 << 14

_SETTINGS = {
    *("step_size", "order", "combiner", "smoothing", "send_every", "stale_after", "weights"),
    *("scaling", "neighbours", "guard"),
}


class Recorder:
    def __init__(self, path: Path, recipe: Recipe, neighbours: Sequence[Neighbour]) -> None:
        self._file = RecordFile(path, recipe.options.name, recipe.options.record_bytes)
        self._recipe, self._neighbours = recipe, neighbours
        self._began_s = time.monotonic()
        self._heading: dict[str, Any] = {}
        self._units = Units()
        self._lines = bytearray()
        self._regressors: list[Floats] = []
        self._flush_s = self._counts_s = 0.0
        self._uncounted = False

    def begin(self, model: Regression, units: Units, incarnation: int | None) -> None:
        """`incarnation` is that of the node's messages, if it publishes."""
        options, self._units = self._recipe.options, units
        self._heading = {
            MARK: FORMAT,
            "name": options.name,
            "life": secrets.randbits(32) if incarnation is None else incarnation,
            "clock": {
                "host": _boot(),
                "steady": self._began_s,
                "unix": time.time() - self._seconds(time.monotonic()),
            },
            **model.model_dump(include={"target", "features", "intercept"}),
            "rule": self._recipe.rule,
            "code": self._recipe.signature.code,
            "parameters": options.parameters,
            **options.model_dump(include=_SETTINGS),
        }

    def sample(
        self,
        i: int,
        at_s: float,
        row: Floats,
        error: float,
        w: Floats,
        sent: int | None,
        combined: Mapping[int, News],
    ) -> None:
        """`sent` is the stamp that it published. `combined` goes by its senders' places."""
        line: dict[str, Any] = {
            "i": i,
            "t": self._seconds(at_s),
            "error": error if math.isfinite(error) else None,
            "w": w.tolist(),
            "sent": sent,
            "heard": [None] * len(self._neighbours),
        }
        for place, news in combined.items():
            age_s, waited_s = (round(max(at_s - s, 0), 6) for s in (news.made_s, news.came_s))
            line["heard"][place] = [*news.stamp, age_s, waited_s]
        self._lines += _line(line)
        self._uncounted = True
        if math.isfinite(error):
            self._regressors.append(self._units.scaled(row)[:-1])
            if len(self._regressors) == _ROWS_A_MOMENT:
                self._add_moments()
        if len(self._lines) >= _MOST_WAITING_BYTES:
            self._flush()

    def tend(self) -> None:
        if self._lines and time.monotonic() >= self._flush_s:
            self._flush()

    def close(self) -> None:
        self._counts_s = 0.0
        if self._regressors:
            self._add_moments()
        self._flush()

    def _add_moments(self) -> None:
        x, self._regressors = np.array(self._regressors), []
        with np.errstate(all="ignore"):
            power = x.T @ x if x.shape[1] <= _LARGEST_MATRIX else np.square(x).sum(axis=0)
        if np.isfinite(power).all():
            self._lines += _line({"rows": len(x), "power": (power / len(x)).tolist()})

    def _flush(self) -> None:
        now_s = time.monotonic()
        if self._uncounted and self._neighbours and now_s >= self._counts_s:
            links = [[each.name, each.received, each.missed] for each in self._neighbours]
            self._lines += _line({"t": self._seconds(now_s), "links": links})
            self._counts_s, self._uncounted = now_s + _COUNTS_S, False
        if self._lines:
            self._file.append(bytes(self._lines), lambda: _line(self._heading))
        self._lines.clear()
        self._flush_s = now_s + _FLUSH_S

    def _seconds(self, monotonic_s: float) -> float:
        return round(monotonic_s - self._began_s, 6)


def _line(content: dict[str, Any]) -> bytes:
    return json.dumps(content, separators=(",", ":"), default=_plain).encode() + b"\n"


def _plain(parameter: Any) -> Any:
    return parameter.tolist() if hasattr(parameter, "tolist") else repr(parameter)


def _boot() -> str | None:
    """Alike for processes that share a steady clock, and says nothing else of the machine."""
    with suppress(OSError):
        return hashlib.sha256(Path("/proc/sys/kernel/random/boot_id").read_bytes()).hexdigest()[:12]
    return None
