"""What a shared radio adds to the simulation of 1,000 nodes, with its record and its summary."""

import time
import warnings

import difflms

REPEATS = 2
NETWORK = {"network.nodes": 1000, "network.radius": None, "channel": None, "iterations": 600}
RADIO = {"radio.kind": "802.15.4", "period": "200ms"}


def seconds(settings: dict[str, object]) -> float:
    scenario, began = difflms.Scenario.load("paper", settings), time.perf_counter()
    difflms.simulate(scenario, theory=False)
    return time.perf_counter() - began


def main() -> None:
    warnings.simplefilter("ignore")
    for topology, trials in (("ring", 32), ("geometric", 32), ("geometric", 1)):
        wired = NETWORK | {"network.topology": topology, "trials": trials}
        times = [(seconds(wired), seconds(wired | RADIO)) for _ in range(REPEATS)]
        without, on_air = map(min, zip(*times, strict=True))
        print(
            f"{topology}, trials = {trials}: {on_air:.1f} s with a radio and {without:.1f} s "
            f"without: {on_air / without:.2f} times (target 2)"
        )


if __name__ == "__main__":
    main()
