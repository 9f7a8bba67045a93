"""Brings the nodes' files onto one grid of time, by what their surveys say."""

from collections.abc import Iterator, Sequence

from difflms_node.errors import InputError
from difflms_node.sources.spec import FileSource, Survey, Timing
from difflms_node.sources.timeline import MOST_STEPS, is_implausible_gap
from difflms_node.tables.stamps import ORDER_WORDS, could_be_days, in_words

_MANY_STEPS = 50
_SPARSE = 20


def aligned(
    sources: Sequence[FileSource], surveys: Sequence[Survey]
) -> tuple[list[FileSource], list[Survey], list[str]]:
    """Iteration 0 is the earliest row of any file. The third are warnings."""
    timings = [survey.timing for survey in surveys if survey.timing]
    if (time := sources[0].time) is None or time.step_us is None:
        return list(sources), list(surveys), []
    files = [(source.path, timing) for source, timing in zip(sources, timings, strict=True)]
    _require_one_clock(files)
    warnings = [*_of_days(files, " ".join(time.columns))]
    try:
        warnings += _of_spans(files, time.step_us)
    except InputError as error:
        raise InputError(". ".join([str(error), *warnings])) from None
    warnings += _of_gaps(files, time.step_us)
    warnings += [*_of_orders(files), *_of_repeats(files)]
    start = min(timing.start for timing in timings)
    time = time.model_copy(update={"start": start})

    def from_the_start(survey: Survey, timing: Timing) -> Survey:
        rows, timing = (
            survey.rows + timing.start - start,
            timing.model_copy(update={"start": start}),
        )
        return survey.model_copy(update={"rows": rows, "timing": timing})

    timed = [source.model_copy(update={"time": time}) for source in sources]
    return timed, list(map(from_the_start, surveys, timings)), warnings


def _require_one_clock(files: list[tuple[str, Timing]]) -> None:
    zoned = next((path for path, timing in files if timing.with_zone), None)
    local = next((path for path, timing in files if timing.without_zone), None)
    if zoned and local:
        raise InputError(
            f"the stamps of {zoned} have a time zone, and those of {local} have none. Give theirs, "
            'as in data.zone = "Europe/Berlin", or "UTC"'
        )


def _of_days(files: list[tuple[str, Timing]], column: str) -> Iterator[str]:
    doubtful = [
        path
        for path, timing in files
        if not (timing.with_zone or timing.without_zone)
        and could_be_days(column, timing.earliest_us, timing.usual_step_us or 0)
    ]
    for path in doubtful[:1]:
        more = f" and {len(doubtful) - 1} more" * (len(doubtful) > 1)
        yield (
            f"{path}{more}: the numbers in {column!r} are taken as seconds. If they are a "
            "spreadsheet's days, put 'date' in the column's name, or format its cells as dates"
        )


def _of_spans(files: list[tuple[str, Timing]], step_us: float) -> Iterator[str]:
    files = sorted(files, key=lambda file: file[1].earliest_us)
    span_us = max(timing.latest_us for _, timing in files) - files[0][1].earliest_us
    early, before = files[0]
    for late, after in files[1:]:
        if (gap_us := after.earliest_us - before.latest_us) > 0:
            apart = f"{early} ends at {in_words(before.latest_us)}, and {late} begins only at "
            apart += in_words(after.earliest_us)
            if is_implausible_gap(gap_us, span_us, step_us):
                raise InputError(f"{apart}. Correct the stamps, or leave data.time out")
            yield f"{apart}, so they never learn at the same time"
        if after.latest_us > before.latest_us:
            early, before = late, after
    if span_us / step_us >= MOST_STEPS:
        raise InputError(f"the files span over {MOST_STEPS:,} steps. Give a longer data.every")


def _of_gaps(files: list[tuple[str, Timing]], step_us: float) -> Iterator[str]:
    for path, timing in files:
        (before, after), span_us = timing.widest_gap_us, timing.latest_us - timing.earliest_us
        usual_us = timing.usual_step_us or step_us
        if after - before > max(span_us / 2, _MANY_STEPS * usual_us):
            yield (
                f"{path} has no row between {in_words(before)} and {in_words(after)}, which is "
                "most of its time. If a stamp there is wrong, correct it"
            )
        elif (steps := round(span_us / step_us) + 1) > _SPARSE * timing.placed:
            yield (
                f"{path} has a row in only {timing.placed:,} of its {steps:,} steps. If that is "
                "not meant, check data.every and data.date_order"
            )


def _of_orders(files: list[tuple[str, Timing]]) -> Iterator[str]:
    """A file that fits only one order tells against a guess at another."""
    for path, timing in (guessed := [file for file in files if file[1].is_guessed]):
        for other, theirs in files:
            taken, wanted = timing.orders[0], theirs.orders[0]
            telling = theirs.is_guessed or len(theirs.orders) == 1
            if telling and wanted != taken and wanted in timing.orders:
                raise InputError(
                    f"the dates of {path} could be {ORDER_WORDS[taken]}, or {ORDER_WORDS[wanted]} "
                    f'like those of {other}. Say which, as in data.date_order = "{wanted}"'
                )
    for path, timing in guessed[:1]:
        more = f" and {len(guessed) - 1} more" * (len(guessed) > 1)
        yield (
            f"{path}{more}: the dates could mean two things, and are taken as "
            f"{ORDER_WORDS[timing.orders[0]]}, from {in_words(timing.earliest_us)} to "
            f"{in_words(timing.latest_us)}. If that is wrong, "
            f'set data.date_order = "{timing.orders[1]}"'
        )


def _of_repeats(files: list[tuple[str, Timing]]) -> Iterator[str]:
    for path, timing in files:
        if timing.repeats:
            rows = f"{timing.repeats:,} row{'s' * (timing.repeats > 1)}"
            summer = ", or of daylight saving, which data.zone allows for" * timing.without_zone
            yield (
                f"{path}: {rows} passed over, the first being line {timing.first_repeat}, since an "
                "earlier one has that step. "
                f"That comes of repeats or of a long data.every{summer}"
            )
