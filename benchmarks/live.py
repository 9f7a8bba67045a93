"""The live network on the virtual clock, beside a bare ZeroMQ loop of the same shape.

    python benchmarks/live.py [CHECKOUT]

With CHECKOUT, or DIFFLMS_RELEASE, the `difflms` in that folder's .venv runs side by side.
"""

import os
import sys
from pathlib import Path
from statistics import median

import _bare
import _watch

from difflms import Scenario
from difflms.results.journal import Journal
from difflms.scenario.planning import build_plan
from difflms.testbed import lifecycle
from difflms.testbed.launcher import Launcher

ITERATIONS, ROUNDS = 2000, 5
SETTINGS = ("trials=1", f"iterations={ITERATIONS}")
NO_DELAY = "channel.delay=0"


def command_rate(*settings: str, command: str = _watch.DIFFLMS) -> float:
    return _watch.run(*SETTINGS, *settings, command=command).summary["iterations_per_second"]


def tcp_rate() -> float:
    scenario = Scenario.load("paper", {"trials": 1, "iterations": ITERATIONS})
    with lifecycle.coordinating(build_plan(scenario), Launcher(tcp=True)) as coordinator:
        journal = Journal(None, "", lambda _: None)
        _, _, facts = coordinator.run(scenario, journal, None, lambda *_: None)
    assert facts.iterations_per_second and not facts.stopped
    return facts.iterations_per_second


def one_round(release: str | None) -> dict[str, float]:
    """Each rate is taken next to those that it is compared with, for a machine's speed drifts."""
    rates = {"paper": command_rate(), "bare": _bare.rate(tcp=False, iterations=ITERATIONS)}
    rates["no delay"] = command_rate(NO_DELAY)
    if release:
        rates["release, no delay"] = command_rate(NO_DELAY, command=release)
        rates["release"], rates["paper again"] = command_rate(command=release), command_rate()
    return rates | {"bare tcp": _bare.rate(tcp=True, iterations=ITERATIONS), "tcp": tcp_rate()}


def main() -> None:
    checkout = sys.argv[1] if len(sys.argv) > 1 else os.environ.get("DIFFLMS_RELEASE")
    release = checkout and str(Path(checkout, ".venv", "bin", "difflms"))
    rounds = [one_round(release) for _ in range(ROUNDS)]

    def compare(what: str, ours: str, baseline: str, target: str) -> None:
        shares = sorted(rates[ours] / rates[baseline] for rates in rounds)
        print(
            f"  {what}: {median(rates[ours] for rates in rounds):.0f} against "
            f"{median(rates[baseline] for rates in rounds):.0f}: {median(shares):.0%} "
            f"({shares[0]:.0%} to {shares[-1]:.0%}{target})"
        )

    print(f"30 nodes, M = 10, one trial; medians of {ROUNDS} rounds, in iterations a second")
    print("Against the bare loop")
    compare("no delay", "no delay", "bare", "; target 40%")
    compare("the paper's delays", "paper", "bare", "; target 50%")
    compare("the same over TCP", "tcp", "bare tcp", "")
    if release:
        print(f"Against {checkout}")
        compare("no delay", "no delay", "release, no delay", "; target 95%")
        compare("the paper's delays", "paper again", "release", "; target 95%")
    watched = _watch.run(*SETTINGS, memory=True)
    print(f"PSS of the largest node: {watched.peak_mb['node']:.1f} MB (target 10)")
    whole = _watch.run()
    print(f"Command to first iteration: {whole.start_s:.2f} s (target 1.5)")
    print(
        f"`difflms run`, 32 trials: {whole.total_s:.1f} s (target 30), {whole.summary['verdict']}"
    )


if __name__ == "__main__":
    main()
