"""What float32 costs a rule in the long run: the C agent in its own network, in both precisions."""

import os
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from difflms.checkout import EMBEDDED
from difflms.firmware.program import Program
from difflms.firmware.sources import Sources
from difflms.firmware.tools import output_of
from difflms.plan import Plan
from difflms.record.truth import Truth
from difflms_node.algorithms.chance import keys_of
from difflms_node.sources import files, synthetic
from difflms_node.values import Floats

COSTLY_DB = 1.0

_ROWS = 2048
_MOST_ITERATIONS, _FEWEST_ITERATIONS = 1_000_000, 10_000
_WORK = 6e8
_NEVER = 0xFFFF_FFFF


class LongRun(NamedTuple):
    iterations: int
    float32_db: float
    """The MSD over the last quarter, like the next. Infinite or NaN if it diverged."""
    float64_db: float


def long_run(program: Program, folder: Path) -> LongRun:
    """At the nominal delays, with no events and no drift. `folder` has the program's project."""
    plan = program.plan
    per_iteration = (plan.message_length + 8) * (6 * len(plan.nodes) + 2 * len(plan.links))
    iterations = int(
        np.clip(float(f"{_WORK / per_iteration:.1g}"), _FEWEST_ITERATIONS, _MOST_ITERATIONS)
    )
    _network(plan, iterations).tofile(folder / "network.bin")
    (folder / "wide.c").write_text(Sources(program, wide=True).rule, "utf-8")
    levels_db = []
    for flags in (['-DRULE="rule.c"'], ['-DRULE="wide.c"', "-DWIDE"]):
        compiler, harness = os.environ.get("CC", "cc"), EMBEDDED / "project" / "long_run.c"
        flags += ["-std=c99", "-O2", "-w", "-Isrc", "-I."]
        output_of(compiler, *flags, harness, "-lm", "-o", "long_run", folder=folder)
        levels_db.append(float(output_of(folder / "long_run", "network.bin", folder=folder)))
    return LongRun(iterations, *levels_db)


def _network(plan: Plan, iterations: int) -> Floats:
    """All as float64, in the order in which long_run.c reads it."""
    references = Truth(plan, block=0).without_drift(0, 1).reference[0, :, :, 0]
    delays = {(k.sender, k.receiver): k.channel.latency_ns // plan.period_ns for k in plan.links}
    stale_after = _NEVER if plan.stale_after is None else min(plan.stale_after, _NEVER)
    numbers = [iterations, len(plan.nodes), max(delays.values(), default=0)]
    numbers += [stale_after, plan.round_length, plan.keep_alive or 0, plan.send_every]
    parts = [np.array(numbers, float)]
    for k, config in enumerate(plan.agent_configs()):
        key, rows = keys_of(config.seed, config.name, 0, range(1)).item(), _rows(plan, k)
        own = [config.step_size, config.self_weight, config.out_degree, plan.nodes[k].counted]
        own.append(plan.sample_every[k])
        links = zip(config.senders, config.weights, strict=True)
        parts += [
            np.array([*own, *divmod(key, 1 << 32), len(config.senders), len(rows)]),
            np.ravel([(sender, weight, delays[sender, k]) for sender, weight in links]),
            references[k % len(references)],
            rows.ravel(),
        ]
    return np.concatenate(parts)


def _rows(plan: Plan, node: int) -> Floats:
    """Each has x, a clean d, and a noise. The run pairs them anew, so they set no floor."""
    source = plan.nodes[node].source
    if source.kind == "synthetic":
        steady = source.model_copy(update={"drift": 0.0, "changes": ()})
        samples = islice(synthetic.every_sample(steady, 1), _ROWS)
        rows = np.array([np.append(*each) for each in samples])
        clean = rows[:, :-1] @ source.w_star
        return np.column_stack([rows[:, :-1], clean, rows[:, -1] - clean])
    kept, stride = np.empty((0, plan.dimension + 1)), 1
    for block in files.scaled_blocks(source):
        kept = np.vstack([kept, block[~np.isnan(block).any(axis=1)][::stride]])
        while len(kept) > 2 * _ROWS:
            kept, stride = kept[::2], 2 * stride
    return np.pad(kept, ((0, 0), (0, 1)))
