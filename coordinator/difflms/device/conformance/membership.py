"""The rules that say which ψ take part in a combination."""

from difflms.device.conformance.bench import Bench
from difflms_node.presence import JOINING_COMBINATIONS


def initial_zero(bench: Bench) -> None:
    """At the start of a run, a neighbour not yet heard counts as zero."""
    bench.start()
    bench.iterate()
    bench.iterate()


def reordered_messages(bench: Bench) -> None:
    """A ψ never replaces one with a later stamp."""
    bench.start(first=10)
    bench.iterate(bench.psi(7), bench.psi(9), bench.psi(8))
    bench.iterate(bench.psi(0))
    bench.start(first=0xFFFF_FFF0)
    bench.iterate(bench.psi(0x7FFF_FFFF), bench.psi(0x8000_0000), bench.psi(0xFFFF))


def duplicate_messages(bench: Bench) -> None:
    """A second ψ with the same stamp is ignored."""
    bench.start()
    bench.iterate(bench.psi(0), bench.psi(0))
    bench.iterate(bench.psi(0))


def restarted_neighbour(bench: Bench) -> None:
    """A later incarnation wins whatever its iteration, and an earlier one never does."""
    bench.start(first=20)
    bench.iterate(bench.psi(19, incarnation=0))
    bench.iterate(bench.psi(3, incarnation=0x8000_0000))
    bench.iterate(bench.psi(21, incarnation=1))


def silent_neighbour(bench: Bench) -> None:
    """After `stale_after` silent iterations a neighbour is left out, and the rest weigh more."""
    bench.start(neighbours=2, stale_after=2)
    for _ in range(3):
        bench.iterate()
    bench.iterate(bench.psi(1))
    bench.iterate()
    bench.iterate(bench.psi(0))  # What is not kept does not end a silence.
    bench.iterate()
    bench.iterate(bench.psi(2))


def never_stale(bench: Bench) -> None:
    """With `stale_after` set to never, the last ψ is held for ever."""
    bench.start(stale_after=None)
    bench.iterate(bench.psi(0))
    bench.i = 0xFFFF_FFFF
    bench.iterate()


def joining(bench: Bench) -> None:
    """A restarted node publishes nothing until it has started from its neighbours' ψ alone."""
    bench.start(neighbours=2, restarted=True, first=100)
    bench.iterate()
    bench.iterate(bench.psi(99))
    bench.iterate()


def joining_alone(bench: Bench) -> None:
    """A restarted node starts from zero after 50 combinations, or one if it has no neighbours."""
    for neighbours, combinations in ((0, 1), (1, JOINING_COMBINATIONS)):
        bench.start(neighbours=neighbours, restarted=True, first=100)
        for _ in range(combinations + 1):
            bench.iterate()
