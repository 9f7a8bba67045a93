"""A step size that is safe for the very rows that the nodes will meet."""

import math

import numpy as np

from difflms.scenario.from_data.scan import Scan
from difflms_node.sources.spec import Scaling
from difflms_node.values import Floats

TIME_CONSTANTS = 30
"""The longest file should span this many times 1 / μ. A larger step only adds noise."""

LARGEST_LOAD = 0.2
"""μ times the mean of ‖x‖² at any node. LMS on Gaussian data is stable up to 2/3 at least."""

LARGEST_AMPLIFICATION = 4.0
"""What all of a node's outliers together may multiply its error by."""


def safe_step_size(scan: Scan, scaling: Scaling, slowest: float = 1.0) -> float:
    """A row multiplies the error in w by at most max(1, |1 - μ‖x‖²|), whatever its distribution.

    So the product of these factors bounds the harm that heavy tails can do. The `slowest`
    direction that must be learnt has this variance, in the scaled units.
    """

    def energies(chunk: Floats) -> Floats:
        scaled = (chunk[np.isfinite(chunk).all(axis=1)] - scaling.centre) / scaling.scale
        energy: Floats = 1 + np.square(scaled[:, :-1]).sum(axis=1)
        return energy

    names = [*scan.features, scan.names[-1]]
    ladder = np.array([digit * 10.0**power for power in range(-12, 0) for digit in (1, 2, 3, 5, 7)])
    rows, total = np.zeros(len(scan.nodes)), np.zeros(len(scan.nodes))
    log_growth = np.zeros((len(scan.nodes), len(ladder)))
    for node, chunk in scan.chunks(names):
        energy = energies(chunk)
        rows[node] += len(energy)
        total[node] += energy.sum()
        log_growth[node] += np.log(np.maximum(np.outer(energy, ladder) - 1, 1)).sum(axis=0)
    safe = (
        (log_growth.max(axis=0) <= math.log(LARGEST_AMPLIFICATION))
        & (np.round(ladder * (total / np.maximum(rows, 1)).max(), 9) <= LARGEST_LOAD)
        & (ladder * slowest * rows.max() <= TIME_CONSTANTS)
    )
    return float(f"{ladder[safe].max(initial=ladder[0]):.0e}")
