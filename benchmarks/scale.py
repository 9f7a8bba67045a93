"""Ten times the nodes, ten times the iterations, and how soon what is too large is refused."""

import subprocess
import tempfile
import time

import _watch

TOO_LARGE = [
    "run network.nodes=1000000",
    "run network.nodes=5000 network.topology=complete",
    "run iterations=1000000000",
    "run channel.max_delay=100000",
    "run network.nodes=5000 trials=100000",
    "run network.nodes=440 network.topology=complete trials=100000",
    "run channel.max_delay=10000 trials=100000 iterations=100000",
    "simulate channel.max_delay=10000 network.nodes=1000 trials=500 iterations=1000000",
    "theory network.nodes=3000",
]


def refusal_seconds(case: str) -> float:
    engine, *settings = case.split()
    with tempfile.TemporaryDirectory() as folder:
        command = [_watch.DIFFLMS, engine, *(f"--set={setting}" for setting in settings)]
        began = time.monotonic()
        assert subprocess.run(command, cwd=folder, capture_output=True).returncode == 2, case
        return time.monotonic() - began


def microseconds_a_message(run: _watch.Watched) -> float:
    seconds = run.summary["iterations"] / run.summary["iterations_per_second"]
    return 1e6 * seconds / sum(link["delivered"] for link in run.summary["links"])


def main() -> None:
    small, large = (_watch.run(f"network.nodes={nodes}") for nodes in (30, 300))
    costs = microseconds_a_message(small), microseconds_a_message(large)
    print(
        f"A delivered message costs {costs[0]:.1f} µs with 30 nodes and "
        f"{costs[1]:.1f} µs with 300: {costs[1] / costs[0]:.2f} times (target 2). "
        f"300 nodes: {large.summary['verdict']}, {large.total_s:.0f} s in all"
    )
    short, long = (_watch.run("trials=1", f"iterations={n}", memory=True) for n in (3000, 30_000))
    print(
        f"3,000 and 30,000 iterations: {short.total_s:.1f} s and {long.total_s:.1f} s, "
        f"{long.total_s / short.total_s:.1f} times (target: at most 10)"
    )
    for role, before in short.peak_mb.items():
        print(f"  largest PSS of a {role}: {before:.1f} MB and {long.peak_mb[role]:.1f} MB")
    seconds = sorted((refusal_seconds(case), case) for case in TOO_LARGE)
    print(
        f"{len(seconds)} runs that are too large are refused in {seconds[0][0]:.1f} to "
        f"{seconds[-1][0]:.1f} s (target 2). The slowest: {seconds[-1][1]}"
    )


if __name__ == "__main__":
    main()
