"""A field node's memory over a million samples, and while its input pauses and a neighbour talks.

The node is a `difflms-node` process that saves its state, and exchanges ψ with one neighbour.
"""

import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

import difflms_node

SAMPLES = 1_000_000
WARM_UP = 50_000
NEIGHBOUR_SAMPLES_IN_THE_PAUSE = 100_000
MOST_GROWTH_MB = 1.0
BLOCK = 1000
W_STAR = np.linspace(-1, 1, 10)
FEATURES = [f"x{k}" for k in range(len(W_STAR))]


def main() -> None:
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        here = f"ipc://{folder}/a"
        with difflms_node.Node(
            "b", step_size=0.01, features=FEATURES, listen="tcp://127.0.0.1:*", neighbours=[here]
        ) as neighbour:
            command = [str(Path(sys.executable).with_name("difflms-node")), "--name", "a"]
            command += ["--target", "y", "--step-size", "0.01", "--state", f"{folder}/a.json"]
            command += ["--listen", here, "--neighbour", neighbour.endpoint]
            pipe = subprocess.PIPE
            with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as node:
                measure(node, neighbour, random)


def measure(node, neighbour, random) -> None:
    def draw(count):
        x = random.standard_normal((count, len(W_STAR)))
        return np.column_stack([x, x @ W_STAR + 0.1 * random.standard_normal(count)])

    def talk(count):
        for row in draw(count):
            neighbour.step(row[:-1], row[-1])

    def write(rows):
        np.savetxt(node.stdin, rows, fmt="%.5f", delimiter=",")
        node.stdin.flush()

    def feed(count):
        for _ in range(count // BLOCK):
            writer = threading.Thread(target=write, args=[draw(BLOCK)])
            writer.start()
            talk(20)
            if not all(node.stdout.readline() for _ in range(BLOCK)):
                sys.exit(node.stderr.read().decode())
            writer.join()

    process = psutil.Process(node.pid)

    def resident_mb():
        return process.memory_info().rss / 1e6

    node.stdin.write(",".join([*FEATURES, "y\n"]).encode())
    feed(WARM_UP)
    warm, started_s = resident_mb(), time.monotonic()
    feed(SAMPLES - WARM_UP)
    rate, after_samples = (SAMPLES - WARM_UP) / (time.monotonic() - started_s), resident_mb()
    talk(NEIGHBOUR_SAMPLES_IN_THE_PAUSE)
    paused = resident_mb()
    talk(3 * NEIGHBOUR_SAMPLES_IN_THE_PAUSE)
    later = resident_mb()

    target = f"(target: under {MOST_GROWTH_MB:g} MB)"
    print(f"resident after {WARM_UP:,} samples: {warm:.1f} MB; {rate:,.0f} samples a second")
    print(f"growth up to {SAMPLES:,} samples: {after_samples - warm:.2f} MB {target}")
    print(
        f"growth in a pause of {NEIGHBOUR_SAMPLES_IN_THE_PAUSE:,} of a neighbour's samples: "
        f"{paused - after_samples:.2f} MB {target}, "
        f"and over three times as many more: {later - paused:.2f} MB"
    )


if __name__ == "__main__":
    main()
