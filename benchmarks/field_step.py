"""The processor time of a field node's step, alone and with two neighbours.

With DIFFLMS_RELEASE naming other checkouts, parted by colons, their nodes run side by side.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from difflms_node import Node

SAMPLES, ROUNDS = 3000, 5


def microseconds(count: int, folder: str) -> float:
    """Of one node's step, among `count` that all hear each other and take turns."""
    places = [f"ipc://{folder}/{count}-{k}" for k in range(count)]
    settings = {"step_size": 0.01, "features": [f"x{m}" for m in range(10)], "wait": 20}
    nodes = [
        Node(f"n{k}", listen=own, neighbours=[p for p in places if p != own], **settings)
        for k, own in enumerate(places)
    ]
    random = np.random.default_rng(0)
    x = random.normal(size=(SAMPLES, count, 10))
    d = x.sum(axis=2) + 0.1 * random.normal(size=(SAMPLES, count))
    began = time.thread_time()
    for regressors, targets in zip(x, d.tolist(), strict=True):
        for node, regressor, target in zip(nodes, regressors, targets, strict=True):
            node.step(regressor, target)
    spent = time.thread_time() - began
    for node in nodes:
        node.close()
    return 1e6 * spent / SAMPLES / count


def main() -> None:
    others = filter(None, os.environ.get("DIFFLMS_RELEASE", "").split(":"))
    checkouts = [str(Path(__file__).resolve().parents[1]), *others]

    def measured(checkout: str) -> list[float]:
        environment = os.environ | {"PYTHONPATH": f"{checkout}/node"}
        output = subprocess.check_output([sys.executable, __file__, "once"], env=environment)
        return [float(word) for word in output.split()]

    best = np.min([list(map(measured, checkouts)) for _ in range(ROUNDS)], axis=0)
    for checkout, (alone, linked) in zip(checkouts, best, strict=True):
        print(f"{checkout}: {alone:.0f} µs alone, and {linked:.0f} µs with two neighbours")


if __name__ == "__main__":
    if sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            print(microseconds(1, folder), microseconds(3, folder))
    else:
        main()
