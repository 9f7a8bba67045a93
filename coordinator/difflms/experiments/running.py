"""Takes a study through its batches, here or on an executor, to a Comparison."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor

from difflms.authoring.cross_check import require_agreement
from difflms.authoring.shared_noise import algorithm_warnings
from difflms.evaluation.notes import Kind, Note
from difflms.evaluation.records import random_record
from difflms.experiments.batches import batched, run_batch
from difflms.experiments.cases import Study
from difflms.experiments.checkpoints import Checkpoints, key_of
from difflms.experiments.comparison import ComparisonData
from difflms.experiments.cooperation import judge
from difflms.experiments.curve import Curve, Figures, averaged, timed_alike
from difflms.experiments.executors import elsewhere
from difflms.record.series import Shelf
from difflms.record.trace import Progress
from difflms.simulator import accelerator
from difflms.simulator.monte_carlo import require_room
from difflms.theory.long_run import step_size_warnings


def run_study(
    study: Study,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
    checkpoints: Checkpoints | None = None,
) -> ComparisonData:
    """A study with `equal_db` must have been through `equalised`."""
    plans = study.plans
    for plan in plans:
        require_room(plan, threads)
    for plan in plans[: len(study.cases) // study.seeds]:
        require_agreement(plan)
    for note in _cautions(study):
        warnings.warn(note, stacklevel=4)
    # Decided for the whole study, so that neither resuming nor an executor changes a bit.
    accelerated = accelerator.wanted(plans[: len(study.cases)])

    shelf = Shelf()
    done = {
        number: figures.kept_on(shelf)
        for number, plan in enumerate(plans)
        if checkpoints and (figures := checkpoints.load(plan))
    }
    left = {number: plan for number, plan in enumerate(plans) if number not in done}
    if done:
        warnings.warn(f"going on with {len(done):,} of {len(plans):,} runs done", stacklevel=4)
    total = sum(plan.iterations for plan in plans)

    def report(under_way: int = 0) -> None:
        if progress:
            progress(sum(plans[number].iterations for number in done) + under_way, total)

    def here() -> Iterator[tuple[list[int], list[Figures]]]:
        for batch in batched(left):
            size = sum(plans[number].iterations for number in batch)
            yield (
                batch,
                run_batch(
                    [plans[number] for number in batch],
                    threads,
                    accelerated,
                    lambda part, whole, size=size: report(size * part // whole),  # type: ignore[misc]
                ),
            )

    finishing = here() if executor is None else elsewhere(left, executor, threads, accelerated)
    for batch, results in finishing:
        for number, figures in zip(batch, results, strict=True):
            done[number] = figures.kept_on(shelf)
            if checkpoints:
                checkpoints.save(plans[number], figures)
        report()
    return _gather(study, [done[number] for number in range(len(plans))])


def _cautions(study: Study) -> list[str]:
    """Stability is checked ahead for the first seed alone. Every seed's is in its verdict."""
    first_seed = study.cases[: len(study.cases) // study.seeds]
    notes = [note for case in first_seed for note in case.plan.warnings]
    notes += [note for case in first_seed for note in algorithm_warnings(case.plan)]
    notes += [f"{c.label}: {note}" for c in first_seed for note in step_size_warnings(c.plan)]
    notes += [note for case in study.cases[len(first_seed) :] for note in case.plan.warnings]
    return list(dict.fromkeys(notes))


def _gather(study: Study, figures: list[Figures]) -> ComparisonData:
    points = len(study.cases) // study.seeds
    central = figures[-1] if study.centralised else None
    figures = timed_alike(figures[: len(study.cases)], [case.plan for case in study.cases])
    curves, shelf = [], Shelf()
    first_with: dict[str, str] = {}
    for point, case in enumerate(study.cases[:points]):
        seeds = [other.plan.seed for other in study.cases[point::points]]
        mean = averaged(figures[point::points], seeds).kept_on(shelf)
        keys = "".join(key_of(other.plan) for other in study.cases[point::points])
        if (twin := first_with.setdefault(keys, case.label)) != case.label:
            mean = mean.noting(Note.of(Kind.REPEAT, twin=twin))
        if study.seeds == 1 and mean.steady_state_error_db and random_record(case.plan):
            mean = mean.noting(Note.of(Kind.ONE_RECORD))
        curves.append(
            Curve(
                **vars(mean),
                label=case.label,
                settings=case.settings,
                scenario_toml=case.scenario.to_toml(),
                plan=case.plan,
                step_size_from=case.step_size_from,
            )
        )
    cooperation = None
    if study.cooperating:
        first = {case.label: run for case, run in zip(study.cases[:points], figures, strict=False)}
        plan = next(curve.plan for curve in curves if curve.label == study.cooperating)
        runs = first["noncooperative"], first[study.cooperating], central
        cooperation = judge(plan, *runs, seeds=study.seeds)
    return ComparisonData(tuple(curves), study.keys_swept, study.seeds, study.equal_db, cooperation)
