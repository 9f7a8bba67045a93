"""The rules of equation (5)."""

import numpy as np

from difflms.device.conformance.bench import Bench
from difflms.device.line import Refused


def lms(bench: Bench) -> None:
    """ψ = w + μ x (d - xᵀw), published with the node's own stamp."""
    bench.start(neighbours=0)
    for _ in range(4):
        bench.iterate()


def combination(bench: Bench) -> None:
    """w is the weighted mean of the node's ψ and its neighbours'."""
    bench.start(neighbours=2)
    for i in range(3):
        bench.iterate(*(bench.psi(i, sender=sender) for sender in bench.config.senders))


def nlms(bench: Bench) -> None:
    """NLMS divides the step by 1e-6 + xᵀx."""
    bench.start(neighbours=0, rule="nlms", step_size=0.5)
    for scale in (1.0, 10.0, 1e-3, 0.0):
        bench.adapt(bench.sample(scale))
        bench.combine()


def skipped_sample(bench: Bench) -> None:
    """With no sample, ψ = w, and the node still publishes and combines."""
    bench.start()
    bench.iterate(bench.psi(0))
    bench.adapt(None)
    bench.combine()


def divergence(bench: Bench) -> None:
    """A ψ that is not finite is not published, and w shows it."""
    bench.start(neighbours=0)
    huge = np.full((bench.config.dimension, 1), 1e30)
    if bench.device.adapt(0, (huge, huge[0])) is not None:
        raise bench.broken("it published a ψ that overflows float32")
    if np.isfinite(bench.device.combine().w).all():
        raise bench.broken("w was finite after ψ had overflowed")


def rounds(bench: Bench) -> None:
    """A synchronous node adapts in a round's first iteration, and combines in its last."""
    bench.start(round_length=3)
    for i in range(6):
        bench.iterate(bench.psi(i))


def smoothing(bench: Bench) -> None:
    """The estimate moves a share β towards w at each combination, and ψ still comes from w."""
    bench.start(smoothing=0.25)
    for i in range(3):
        bench.iterate(bench.psi(i))
    bench.adapt(None)
    bench.combine()
    # Within a round the estimate stands still, and a new configuration starts it from zero.
    bench.start(smoothing=0.5, round_length=2)
    for i in range(4):
        bench.iterate(bench.psi(i))
    # A joining node starts from its first w.
    bench.start(smoothing=0.25, restarted=True, first=100)
    bench.iterate()
    bench.iterate(bench.psi(100))
    bench.iterate(bench.psi(101))
    # A new configuration ends the smoothing.
    bench.start()
    bench.iterate(bench.psi(0))


def send_every(bench: Bench) -> None:
    """It adapts and combines in every iteration, and publishes only in multiples of N."""
    for first in (0, 1000):
        bench.start(send_every=3, first=first, restarted=first > 0, keep_alive=4)
        for turn in range(20):
            # With neither samples nor news, a selective rule may well fall silent.
            if turn < 2 or turn > 15:
                bench.iterate(bench.psi(bench.i))
            else:
                bench.adapt(None)
                bench.combine()
    # A new configuration ends it.
    bench.start(neighbours=0)
    for _ in range(2):
        bench.iterate()


def full_capacity(bench: Bench) -> None:
    """The device holds the sizes that it announces, and refuses a larger M."""
    dimension, neighbours = bench.capacity
    step_size = bench.subject.label.step_size if bench.subject else 1 / dimension
    bench.start(dimension=dimension, neighbours=neighbours, step_size=step_size)
    for i in range(2):
        bench.iterate(*(bench.psi(i, sender=sender) for sender in bench.config.senders))
    try:
        bench.start(dimension=dimension + 1)
    except Refused:
        return
    raise bench.broken(f"it accepted M = {dimension + 1}")
