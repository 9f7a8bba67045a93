"""A summary's answers to three questions, in the words that the terminal and the page share.

Was it the planned experiment? What came out? Does that agree with theory? They come in that
order, and no answer is good unless the first one is.
"""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, TypeAlias

from difflms.evaluation.scoring import measured_from
from difflms.evaluation.wording import counted, percent
from difflms.results.summary import Summary

Tone: TypeAlias = Literal["good", "bad", "plain"]


class Answer(NamedTuple):
    question: str
    label: str
    """A word or two that stand for the question."""
    short: str
    details: tuple[str, ...]
    """Whole sentences."""
    tone: Tone
    span: str | None = None
    """Where `short` is a level of the MSD: the part of the run that it is the mean of."""

    @property
    def line(self) -> str:
        return f"{self.short}, over the {self.span}" if self.span else self.short


class Answers(NamedTuple):
    planned: Answer
    outcome: Answer
    agreement: Answer


def answers(summary: Summary) -> Answers:
    return Answers(_planned(summary), _outcome(summary), _agreement(summary))


def headline(summary: Summary) -> tuple[str, Tone]:
    """All three answers in a few words: the first that is bad, or else the last."""
    status, verdict = summary.status, summary.verdict
    if status == "running":
        off_plan = summary.departures
        return ("Running, but not as planned", "bad") if off_plan else ("Running", "plain")
    if summary.stopped and status != "diverged":
        done = f"{summary.iterations:,} of {summary.planned_iterations:,}"
        return f"Stopped after {done} iterations", "bad"
    if summary.as_planned is False:
        lost = f": lost {counted(len(summary.deaths), 'node')}" if summary.deaths else ""
        return f"Not as planned{lost}{', and diverged' if status == 'diverged' else ''}", "bad"
    if status == "diverged":
        return "Diverged", "bad"
    if verdict == "disagrees" and _replay_differs(summary):
        return "Differs from its replay", "bad"
    if verdict != "not-applicable":
        return f"{verdict.capitalize()} with theory", _agreement(summary).tone
    if summary.engine == "theory":
        return "What theory predicts", "plain"
    if summary.fit:
        return f"A model of {summary.fit.target}, learnt from data", "plain"
    return "Not judged against theory", "plain"


def _planned(summary: Summary) -> Answer:
    def answer(short: str, tone: Tone, *details: str) -> Answer:
        return Answer("Was it the planned experiment?", "Experiment", short, details, tone)

    if summary.engine == "theory":
        return answer("none", "plain", "This is a prediction for the plan.")
    running = summary.status == "running"
    if summary.departures:
        short = "not as planned so far" if running else "not as planned"
        return answer(short, "bad", *summary.departures, *_slowdown(summary))
    if running:
        return answer("still running", "plain", *_slowdown(summary))
    return answer("as planned", "good", *_timing(summary), *_slowdown(summary))


def _timing(summary: Summary) -> Iterator[str]:
    seen, planned = summary.ages.seen, summary.ages.planned
    if summary.engine != "live" or summary.clock != "wall" or seen is None:
        return
    if planned is None or summary.on_schedule is None:
        yield f"The mean age of ψ was {seen:.2f} iterations, as the real network made it."
    else:
        yield (
            f"The mean age of ψ was {seen:.2f} iterations for a planned {planned:.2f}, and "
            f"{percent(summary.on_schedule)} of combinations used the planned ψ."
        )


def _slowdown(summary: Summary) -> Iterator[str]:
    if (factor := summary.slowdown) != 1:
        yield (
            f"It ran with a slowdown of {factor:.3g}, so a period of {summary.period_ms:g} ms "
            f"took {factor * summary.period_ms:.4g} ms. Results are in the scenario's own time."
        )


def _outcome(summary: Summary) -> Answer:
    def answer(label: str, short: str, tone: Tone = "plain", *details: str) -> Answer:
        return Answer("What came out?", label, short, (*details, *summary.notes), tone)

    if summary.status == "diverged":
        return answer("Status", "diverged", "bad", summary.reason)
    steady = summary.steady_state_db
    predicting = summary.engine == "theory"
    label = "Predicted MSD" if predicting else "Measured MSD"
    level_db = steady.theory if predicting else steady.measured
    if level_db is None:
        return answer(label, "no finite figure")
    error_db = steady.standard_error
    spread = "" if error_db is None else f" ± {max(error_db, 0.01):.2f}"
    span = "latest iterations" if summary.status == "running" else "last quarter"
    short = f"{level_db:.2f}{spread} dB{measured_from(summary.origin)}"
    return answer(label, short, "plain", *_prediction_error(summary))._replace(span=span)


def _prediction_error(summary: Summary) -> Iterator[str]:
    # Whoever gives a reference may have another loss than the squared error.
    if not summary.fit or summary.fit.pooled_rmse is None or summary.origin == "given":
        return
    nodes = [node for node in summary.nodes if node.counted]
    if lately := _range_of(node.prediction_rmse_last_quarter for node in nodes):
        yield (
            f"The nodes' prediction error (RMS) was {lately} over the last quarter of their rows. "
            f"Over all rows it was {_range_of(node.prediction_rmse for node in nodes)}, and the "
            f"pooled fit's is {summary.fit.pooled_rmse:.3g}."
        )


def _range_of(errors: Iterable[float | None]) -> str:
    known = sorted(error for error in errors if error is not None)
    return " to ".join(dict.fromkeys(f"{error:.3g}" for error in (*known[:1], *known[-1:])))


def _agreement(summary: Summary) -> Answer:
    verdict, planned = summary.verdict, summary.as_planned
    details = [summary.reason, *_replay(summary)]
    if summary.status == "diverged" and verdict == "not-applicable":
        details[0] = "A run that diverged is not judged."
    tone: Tone = "bad" if verdict == "disagrees" else "plain"
    if verdict == "agrees" and planned:
        tone = "good"
    elif verdict == "agrees":
        details.insert(1, "That is theory for what happened, and not for what was planned.")
    return Answer("Does that agree with theory?", "Verdict", verdict, tuple(details), tone)


def _replay(summary: Summary) -> Iterator[str]:
    if replay := summary.replay:
        span = f"{replay.iterations:,} of {summary.iterations:,} iterations"
        text = f"A replay in the simulator {'matches' if replay.matches else 'differs'} over {span}"
        if replay.largest_difference is not None:
            text += f" (largest difference {replay.largest_difference:.1e})"
        yield f"{text}."


def _replay_differs(summary: Summary) -> bool:
    return summary.replay is not None and not summary.replay.matches
