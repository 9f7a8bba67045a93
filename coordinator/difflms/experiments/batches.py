"""A study's work, cut into batches of plans that share their data. Any process can do a batch."""

import threading
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

from difflms.evaluation.assessment import predict
from difflms.experiments.curve import Figures, figures_of
from difflms.experiments.predictions import rows_of
from difflms.plan import Plan
from difflms.plan.variations import with_nodes
from difflms.record.rounds import nominal_slots
from difflms.record.schedule import schedule
from difflms.record.series import Shelf
from difflms.record.trace import Progress, Trace
from difflms.simulator.blocks import bytes_of_a_block
from difflms.simulator.monte_carlo import Run, data_of, simulate_together
from difflms.theory.coverage import has_lms_form
from difflms.theory.transient import NoTheory, Transient, transients

MOST_PLANS = 16
"""By then the drawing of samples is a small part of the work."""

_MOST_BLOCK_BYTES = 200e6


def batched(plans: dict[int, Plan], most: int = MOST_PLANS) -> list[list[int]]:
    """The plans' numbers, by batch. How they are cut changes no bit of any result."""
    by_data: dict[Hashable, list[list[int]]] = {}
    for number, plan in plans.items():
        batches = by_data.setdefault(data_of(plan), [[]])
        together = [*(plans[other] for other in batches[-1]), plan]
        needed = bytes_of_a_block(together, [nominal_slots(each) for each in together])
        if batches[-1] and (len(together) > most or needed > _MOST_BLOCK_BYTES):
            batches.append([])
        batches[-1].append(number)
    return [batch for batches in by_data.values() for batch in batches]


def run_batch(
    plans: Sequence[Plan], threads: int | None, accelerated: bool, progress: Progress | None = None
) -> list[Figures]:
    with _one_blas_thread():
        # Plans that differ only in their step sizes share a record, and one pass of theory.
        kinds = [with_nodes(plan, step_size=0.0) for plan in plans]
        families = [kinds.index(kind) for kind in kinds]
        records = {family: schedule(plans[family]).record for family in set(families)}
        runs = [Run(plan, records[f], Trace(plan)) for plan, f in zip(plans, families, strict=True)]
        simulate_together(runs, threads=threads, progress=progress, accelerated=accelerated)
        predicted: dict[int, Transient | NoTheory] = {}
        for family, record in records.items():
            members = [n for n, run in enumerate(runs) if families[n] == family]
            if not has_lms_form(plans[family]):
                predicted |= {n: predict(plans[n], record) for n in members}
                continue
            try:
                curves = transients([plans[n] for n in members], record)
                predicted |= zip(members, curves, strict=True)
            except NoTheory as reason:
                predicted |= dict.fromkeys(members, reason)
        rows, shelf, found = rows_of(plans), Shelf(), []
        for n, (plan, _, trace) in enumerate(runs):
            theory = predict(plan, trace.record) if trace.divergence else predicted[n]
            found.append(figures_of(plan, trace, theory, rows).kept_on(shelf))
        return found


_blas_lock, _blas_limit, _blas_users = threading.Lock(), ExitStack(), set[int]()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it must hold until the last of its batches ends."""
    with _blas_lock:
        if not _blas_users:
            _blas_limit.enter_context(threadpool_limits(1))
        _blas_users.add(threading.get_ident())
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.remove(threading.get_ident())
            if not _blas_users:
                _blas_limit.close()
