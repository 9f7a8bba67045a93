"""`difflms-node` in the field: rows in, one line of JSON out for each."""

import json
import logging
import math
import time

from difflms_node.errors import InputError
from difflms_node.field.inputs import inputs
from difflms_node.field.metrics import Metrics
from difflms_node.field.node import Node
from difflms_node.field.samples import SampleReader
from difflms_node.field.series import Series
from difflms_node.options import CommandOptions, NodeOptions
from difflms_node.sources.lags import lags_in

_MOST_DAMAGED_SHARE = 0.2
"""Far more than a run on files puts up with, for a serial line may be noisy."""
_FEW_LINES = 10

log = logging.getLogger("difflms_node")


def run(options: CommandOptions) -> None:
    """Until the input ends."""
    settings = {key: getattr(options, key) for key in NodeOptions.model_fields}
    if options.features is not None:
        settings["features"] = (*options.features, *(lag.name for lag in lags_in(options.lags)))
    with Node(**settings) as node:
        if node.endpoint:
            log.info("node %r listens on %s", options.name, node.endpoint)
        if node.metrics_url:
            log.info("its metrics are at %s", node.metrics_url)
        reader = SampleReader(options, node.features, node.count_unreadable)
        metronome = options.pace and _Metronome(options.pace)
        try:
            resume_at = node.bookmark
            for feed in inputs(options):
                for x, d, bookmark in reader.samples(feed, resume_at):
                    if metronome:
                        metronome.wait()
                    node.step(x, d, bookmark=bookmark)
                    if node.i % options.every == 0:
                        print(_line(options.name, node), flush=True)
                resume_at = ""
        finally:
            _report_skipped(node.metrics(), reader.series)
        _refuse_useless_input(node.metrics(), reader)


class _Metronome:
    def __init__(self, period_s: float) -> None:
        self._period_s, self._due_s = period_s, -math.inf

    def wait(self) -> None:
        """Beats keep their places through a late one. After a pause, none is made up for."""
        now_s = time.monotonic()
        if now_s > self._due_s + self._period_s:
            self._due_s = now_s
        time.sleep(max(self._due_s - now_s, 0))
        self._due_s += self._period_s


def _line(name: str, node: Node) -> str:
    error, prediction = (v if math.isfinite(v) else None for v in (node.error, node.prediction))
    w = node.w.tolist()
    return json.dumps(
        {"i": node.i - 1, "w": w, "error": error, "prediction": prediction, "name": name}
    )


def _report_skipped(counts: Metrics, series: Series) -> None:
    if series.repeats:
        log.warning("passed over %s whose step had a row already", _rows(series.repeats))
    if counts.skipped:
        or_lag = ", or a lag with no row at its time" * bool(series.names)
        log.warning(
            "skipped %s with a missing or unreadable value%s", _rows(counts.skipped), or_lag
        )
    if counts.wild:
        log.warning("skipped %s as wild. --no-guard learns from such rows", _rows(counts.wild))


def _refuse_useless_input(counts: Metrics, reader: SampleReader) -> None:
    """An exit status of 0 would say that the last line is an estimate from this input."""
    rows = counts.used + counts.skipped + counts.wild
    if reader.has_read and not counts.used:
        cause = f", for lack of {reader.lacking}. Name others with --features" * bool(
            reader.lacking
        )
        raise InputError(f"no row could be used, out of {rows:,}{cause}")
    if reader.damaged > max(_FEW_LINES, _MOST_DAMAGED_SHARE * rows):
        raise InputError(
            f"{reader.damaged:,} of {rows:,} rows were damaged, so the estimate may be wrong. Mend "
            "the cause that the warnings name, or list the words among them with --missing"
        )


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count > 1)}"
