"""A soak of a field node: a million samples, with glitches, restarts and a fickle neighbour.

The node is a `difflms-node` process that saves its state, records and serves its metrics. It is
killed or stopped five times in the first quarter, and its memory is watched over its last, long
life. Then its input pauses while the neighbour talks. An argument, if given, is the number of
samples.
"""

import io
import json
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil

import difflms_node
from difflms_node.options import RECORD_BYTES

SAMPLES = 1_000_000
BLOCK = 500
RESTARTS = 5
BLOCKS_OF_COMPANY = 20
"""The neighbour is there for so many blocks, and then away for as many."""
GLITCHES = ("65535", "-999", "1e6", "NA", "ERR")
WILD_IN_A_BLOCK = 3
MOST_GROWTH_MB = 1.0
MOST_DISTANCE = 0.05
W_STAR = np.linspace(-1, 1, 10)
FEATURES = [f"x{k}" for k in range(len(W_STAR))]

random = np.random.default_rng(0)


def draw(count):
    x = random.standard_normal((count, len(W_STAR)))
    return np.column_stack([x, x @ W_STAR + 0.1 * random.standard_normal(count)])


def spoilt_block():
    """Rows as text, among them one of each glitch."""
    text = io.StringIO()
    np.savetxt(text, draw(BLOCK), fmt="%.5f", delimiter=",")
    rows = [line.split(",") for line in text.getvalue().splitlines()]
    places = random.choice(range(20, BLOCK), len(GLITCHES), replace=False)
    for place, glitch in zip(places, GLITCHES, strict=True):
        rows[place][random.integers(len(W_STAR) + 1)] = glitch
    return "".join(",".join(row) + "\n" for row in rows)


class Life:
    """One process. It prints one line for each block, so its pipe cannot fill."""

    def __init__(self, folder):
        state = Path(folder, "a.json")
        self._i = json.loads(state.read_text())["i"] if state.exists() else 0
        command = [str(Path(sys.executable).with_name("difflms-node")), "--name", "a"]
        command += ["--target", "y", "--step-size", "0.01", "--features", ",".join(FEATURES)]
        command += ["--listen", f"ipc://{folder}/a", "--neighbour", f"ipc://{folder}/b"]
        command += ["--state", state, "--metrics", "0", "--every", str(BLOCK), "--wait", "0"]
        command += ["--record", Path(folder, "a.jsonl")]
        self._log = Path(folder, "log")
        with self._log.open("w") as log:
            pipe = subprocess.PIPE
            self.popen = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log, text=True)
        self.popen.stdin.write(",".join([*FEATURES, "y\n"]))
        # After SIGKILL the count goes on from the last save, which may be within a block.
        if odd := -self._i % BLOCK:
            self._feed("".join(",".join(map(str, row)) + "\n" for row in draw(odd)))
        self.blocks = 0

    def feed_a_block(self):
        """Returns how far the estimate then is from w*."""
        self.blocks += 1
        return np.linalg.norm(self._feed(spoilt_block())["w"] - W_STAR)

    def metric(self, name):
        url = next(word for word in self._log.read_text().split() if word.startswith("http://"))
        connection = HTTPConnection(urlsplit(url).netloc)
        connection.request("GET", "/metrics")
        lines = connection.getresponse().read().decode().splitlines()
        connection.close()
        return next(float(line.split()[-1]) for line in lines if line.startswith(name))

    def resident_mb(self):
        return psutil.Process(self.popen.pid).memory_info().rss / 1e6

    def end(self, how):
        with self.popen:
            self.popen.send_signal(how)

    def _feed(self, text):
        self.popen.stdin.write(text)
        self.popen.stdin.flush()
        return json.loads(self.popen.stdout.readline() or sys.exit(self._log.read_text()))


def join(folder):
    links = {"listen": f"ipc://{folder}/b", "neighbours": [f"ipc://{folder}/a"], "wait": 0}
    return difflms_node.Node("b", step_size=0.01, features=FEATURES, **links)


def talk(neighbour, count):
    for row in draw(count):
        neighbour.step(row[:-1], row[-1])


def recorded_bytes(folder):
    sizes = 0
    for file in Path(folder).glob("a.jsonl*"):
        with suppress(FileNotFoundError):  # It may be rotated just now.
            sizes += file.stat().st_size
    return sizes


def soak(folder, samples):
    blocks = samples // BLOCK
    restarts = [blocks * (k + 1) // (4 * RESTARTS) for k in range(RESTARTS)]
    life, neighbour, distances, on_disk = Life(folder), None, [], 0
    try:
        for block in range(blocks):
            if block in restarts:
                life.end(signal.SIGKILL if restarts.index(block) % 2 else signal.SIGTERM)
                life = Life(folder)
            if block % BLOCKS_OF_COMPANY == 0:
                neighbour = neighbour.close() if neighbour else join(folder)
            if neighbour:
                talk(neighbour, 20)
            distances.append(life.feed_a_block())
            on_disk = max(on_disk, recorded_bytes(folder))
            if life.blocks % 10 == 1:
                life.metric("difflms_rows_used_total")
            if block == blocks * 3 // 10:
                warm_mb, began_s, warm_blocks = life.resident_mb(), time.monotonic(), block + 1
        rate = (blocks - warm_blocks) * BLOCK / (time.monotonic() - began_s)
        ended_mb, wild = life.resident_mb(), life.metric("difflms_rows_wild_total")
        with neighbour or join(folder) as neighbour:
            talk(neighbour, samples // 10)
        paused_mb = life.resident_mb()
    finally:
        life.end(signal.SIGTERM)

    target = f"(target: under {MOST_GROWTH_MB:g} MB)"
    print(f"{samples:,} samples and {RESTARTS} restarts; {rate:,.0f} samples a second")
    print(
        f"distance from w*: {distances[-1]:.3f} at the end (target: under {MOST_DISTANCE}), "
        f"and at most {max(distances[2:]):.3f} after the first {3 * BLOCK:,} samples"
    )
    print(f"wild rows in the last life: {wild:,.0f} skipped, of {WILD_IN_A_BLOCK * life.blocks:,}")
    print(f"record: at most {on_disk:,} bytes (bound: {RECORD_BYTES:,})")
    print(f"resident after {warm_blocks * BLOCK:,} samples: {warm_mb:.1f} MB")
    print(f"growth from there to the end: {ended_mb - warm_mb:.2f} MB {target}")
    print(
        f"growth in a pause of {samples // 10:,} of the neighbour's samples: "
        f"{paused_mb - ended_mb:.2f} MB {target}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        soak(folder, int(sys.argv[1]) if sys.argv[1:] else SAMPLES)
