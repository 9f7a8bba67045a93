"""What to tell the user when a step gives numbers that cannot be used."""

import numpy as np

from difflms_node import wire
from difflms_node.algorithms.recursion import ESTIMATE, PSI, Memory
from difflms_node.errors import AlgorithmError, RunError
from difflms_node.field.recipe import Recipe
from difflms_node.values import Floats

_ORDINARY = 1e50
"""No product of a few numbers below this overflows."""


def all_finite(values: Floats) -> bool:
    """As NumPy would say, in a fraction of its time."""
    return wire.finite(np.asarray(values, "<f8").tobytes())


def diverged(recipe: Recipe, dimension: int, energy: float = 0.0) -> RunError:
    """`energy` is xᵀx of the sample at which it did."""
    step_size, description = recipe.options.step_size, recipe.description(dimension)
    if not recipe.is_familiar(dimension):
        return RunError(
            f"the estimate diverged: check {recipe.name}, and its step size and parameters"
        )
    if description.sends_sums_of_products or step_size is None:
        return RunError("the sums of products overflowed: check the size of the data at every node")
    rls = "Use --rule rls, which needs no step size and no scaling"
    if description.normalised_lms or not energy:
        return RunError(f"the estimate diverged. {rls}, or a step size below 2 at every node")
    return RunError(
        f"the estimate diverged: a step size of {step_size:g} is too large for features whose "
        f"squares add up to {energy:.3g}. {rls}. Or scale the features, or take a step size "
        f"below {1 / energy:.2g}, which a larger row may still upset"
    )


def require_finite(recipe: Recipe, memory: Memory, method: str) -> None:
    """`memory` is an agent's, whose w has just come from `method`."""
    for name, key in ((method, "w"), ("estimate", ESTIMATE)):
        if not (all_finite(memory[key]) or recipe.is_familiar(memory[ESTIMATE].shape[-1])):
            raise AlgorithmError(f"{recipe.name}.{name} gave {_kind(memory[key])}")


def overflowed(
    recipe: Recipe, before: Memory, after: Memory, row: Floats | None, *, sent: bool
) -> bool:
    """Whether a step that gave no numbers diverged, so that none of its methods is at fault."""
    if not recipe.is_familiar(before[ESTIMATE].shape[-1]):
        return False
    if row is None or (sent and np.isfinite(after.get(PSI, 0)).all()):
        return True
    inputs = np.concatenate([row, before["w"][0], [recipe.options.step_size or 0]])
    return not (np.abs(inputs) < _ORDINARY).all()


def not_finite(
    recipe: Recipe, before: Memory, after: Memory, row: Floats | None, *, sent: bool
) -> AlgorithmError:
    """Names the method at fault. `sent` says that the message, at least, was finite."""
    w = after["w"]
    if not np.isfinite(after.get(PSI, 0)).all():
        method, values = "adapt", after[PSI]
    elif sent:
        method, values = ("estimate", after[ESTIMATE]) if np.isfinite(w).all() else ("combine", w)
    else:
        # The node combines its own ψ as it was before `send`.
        method, values = "send" if recipe.has_send and np.isfinite(w).all() else "adapt", w
    text = f"{recipe.name}.{method} gave {_kind(values)}, at w = {_listed(before[ESTIMATE][0])}"
    if row is not None:
        text += f", x = {_listed(row[:-1])} and d = {row[-1]:g}"
    return AlgorithmError(text)


def _kind(values: Floats) -> str:
    if np.isnan(values).any():
        return "NaN"
    return "infinity" if np.isinf(values).any() else "NaN or infinity"


def _listed(values: Floats) -> str:
    return f"[{', '.join(f'{value:g}' for value in values[:10])}{', …' * (len(values) > 10)}]"
