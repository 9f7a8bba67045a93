"""How the time and memory of `compare` and `simulate` grow with the rows of stamped logs."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = 100_000, 1_000_000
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
        pairs = zip(stamps[::step], y[::step], strict=True)
        # Line by line, since a child's peak memory starts from its parent's.
        with (folder / f"{k}.csv").open("w") as file:
            file.write("date,y\n")
            file.writelines(f"{stamp},{value:.4f}\n" for stamp, value in pairs)
    (folder / "scenario.toml").write_text(SCENARIO)


def cost(command: str, folder: Path) -> tuple[float, float]:
    """Seconds of processor time, and megabytes at the peak."""
    words = [Path(sys.executable).with_name("difflms"), command, "scenario.toml"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(words, cwd=folder, **quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"difflms {command} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


if __name__ == "__main__":
    costs: dict[str, list[tuple[float, float]]] = {"compare": [], "simulate": []}
    for rows in ROWS:
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), rows)
            for command, found in costs.items():
                found.append(cost(command, Path(folder)))
                print(f"{command}, {rows:,} rows: {found[-1][0]:.1f} s, {found[-1][1]:.0f} MB")
    for command, (short, long) in costs.items():
        print(
            f"{command}: ten times the rows take {long[0] / short[0]:.1f} times as long (target: "
            f"about 10), in {long[1] / short[1]:.2f} times the memory (target: about 1)"
        )
