"""What TCP on loopback costs beside ipc, for several patterns of bare ZeroMQ messages."""

from statistics import median

import _bare
from _bare import Pattern

from difflms.machine import cores

ITERATIONS, ROUNDS = 1000, 3
PATTERNS = {
    "one message each way": Pattern(),
    "in lockstep": Pattern(lockstep=True),
    "with a report an iteration": Pattern(reports=True),
    "with that and a message a link": Pattern(reports=True, hearers=5),
}


def main() -> None:
    print(f"30 processes; medians of {ROUNDS} rounds, in iterations a second")
    for name, pattern in PATTERNS.items():
        rounds = [
            [_bare.rate(tcp=tcp, iterations=ITERATIONS, pattern=pattern) for tcp in (False, True)]
            for _ in range(ROUNDS)
        ]
        ipc, tcp = map(median, zip(*rounds, strict=True))
        added_us = 1e6 * cores() * median(1 / b - 1 / a for a, b in rounds) / _bare.NODES
        print(
            f"  {name:<31} ipc {ipc:4.0f}, tcp {tcp:4.0f}: "
            f"{median(a / b for a, b in rounds):.2f} times as slow, "
            f"{added_us:.0f} µs of a core added a process and iteration"
        )


if __name__ == "__main__":
    main()
