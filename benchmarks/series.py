"""How the time and the memory of `difflms compare` grow with the rows of stamped, lagged logs."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = 30_000, 300_000
SCENARIO = """
[network]
topology = "ring"
[data]
files = "*.csv"
time = "date"
target = "y"
lags.y = [4, 8, 24]
"""


def write(folder: Path, rows: int) -> None:
    """One logger is in order, one runs backwards, and one has a quarter of the rate."""
    stamps = np.datetime64("2024-01-01T00:00") + np.arange(rows).astype("m8[m]")
    for k, step in enumerate((1, -1, 4)):
        y = np.sin(np.arange(rows) / 50) + np.random.default_rng(k).normal(0, 0.1, rows)
        lines = (f"{stamp},{value:.4f}\n" for stamp, value in zip(stamps, y, strict=True))
        (folder / f"{k}.csv").write_text("date,y\n" + "".join(list(lines)[::step]))
    (folder / "scenario.toml").write_text(SCENARIO)


def cost(rows: int) -> tuple[float, float]:
    """Seconds of processor time, and megabytes at the peak."""
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), rows)
        command = [Path(sys.executable).with_name("difflms"), "compare", "scenario.toml"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=folder, **quiet) as process:
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("difflms compare failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


if __name__ == "__main__":
    costs = [cost(rows) for rows in ROWS]
    for rows, (seconds, megabytes) in zip(ROWS, costs, strict=True):
        print(f"{rows:,} rows: {seconds:.1f} s, {megabytes:.0f} MB")
    print(
        f"ten times the rows take {costs[1][0] / costs[0][0]:.1f} times as long (target: about 10)"
    )
