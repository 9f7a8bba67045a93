"""A study's batches, given to a `concurrent.futures` executor or to a Dask client."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    ThreadPoolExecutor,
    as_completed,
)
from functools import partial
from typing import TypeAlias

from difflms.experiments.batches import MOST_PLANS, batched, run_batch
from difflms.experiments.cluster import cluster_of
from difflms.experiments.curve import Figures
from difflms.experiments.parcels import OtherRelease, Parcel, refusal
from difflms.plan import Plan
from difflms_node.errors import RunError

_LEAST_PARCELS = 16
"""An executor gets at least about this many, at the price of drawing some samples again."""

Finished: TypeAlias = Iterator[tuple[list[int], list[Figures]]]


def elsewhere(
    plans: dict[int, Plan], executor: Executor, threads: int | None, accelerated: bool
) -> Finished:
    """Each batch's numbers and figures, as it is finished."""

    def task(batch: list[int]) -> Callable[[], list[Figures]]:
        together = [plans[number] for number in batch]
        if isinstance(executor, ThreadPoolExecutor):
            return partial(run_batch, together, threads or 1, accelerated)
        return partial(pickle.loads, Parcel.of(together, threads or 1, accelerated).sealed())

    batches = batched(plans, max(1, min(MOST_PLANS, len(plans) // _LEAST_PARCELS)))
    tasks = ((batch, task(batch)) for batch in batches)
    cluster = cluster_of(executor)
    return cluster.finish(tasks) if cluster else _on_executor(executor, tasks)


def _on_executor(
    executor: Executor, tasks: Iterable[tuple[list[int], Callable[[], list[Figures]]]]
) -> Finished:
    futures = {}
    try:
        for batch, task in tasks:
            futures[executor.submit(task)] = batch
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except (ImportError, OtherRelease) as error:
        raise refusal(error, "a worker") from None
    except (BrokenExecutor, CancelledError) as error:
        raise RunError(f"the study lost its workers: {error or type(error).__name__}") from error
    finally:
        for future in futures:
            future.cancel()
