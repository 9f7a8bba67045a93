"""From a rule in its setting to a trace that has been checked, and from that to its description."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

from difflms_node.algorithms import outside_state
from difflms_node.algorithms.base import Algorithm
from difflms_node.algorithms.description import Description
from difflms_node.algorithms.parameters import configured
from difflms_node.algorithms.rules import BUILT_IN, Combiner, Order
from difflms_node.algorithms.told import KEY, RECORDED, SIZE, Identity
from difflms_node.errors import AlgorithmError
from difflms_node.tracing import trial
from difflms_node.tracing.affine import has_thresholds, not_affine
from difflms_node.tracing.graph import Untraceable
from difflms_node.tracing.kinship import Kinship, kinship, starts_as_lms
from difflms_node.tracing.steps import Traced
from difflms_node.tracing.symbol import ITERATION
from difflms_node.tracing.tracer import failure, trace
from difflms_node.tracing.trial import Setting

_MOST_DEGREES = 32
_LONGEST_MESSAGE = 1 << 14
"""Beyond this, checking a trace would take seconds, and NumPy's own loops are long ones."""


def checked_trace(
    setting: Setting, target_of: Callable[[Traced], trial.Target] | None = None
) -> Traced:
    """Any target that is made of the trace is checked along with it. Raises Untraceable."""
    algorithm = setting.new_algorithm()
    rule, on_numbers = type(algorithm), setting.subject(algorithm)
    on_numbers.recursion.allow_nan()
    # Symbols get an instance of their own, and only once it is known that they would not leak out.
    on_symbols = setting.subject(setting.new_algorithm())
    try:
        lives = [on_symbols.recursion.start(each, 0, range(1)) for each in setting.identities]
        if lives[0]["w"].shape[-1] > _LONGEST_MESSAGE:
            raise Untraceable(f"its message is longer than {_LONGEST_MESSAGE:,} numbers")
        on_numbers.recursion.start(setting.identities[0], 0, range(1))
        before = outside_state.snapshot(rule, algorithm)

        def require_no_outside_state(run: Callable[[], None]) -> None:
            things = outside_state.global_draws(run)
            _refuse(things + outside_state.changed(before, outside_state.snapshot(rule, algorithm)))

        require_no_outside_state(partial(trial.first_round, on_numbers))
        traced = trace(on_symbols.recursion, lives, on_symbols.sizes, on_symbols.files)
        target = target_of and target_of(traced)
        require_no_outside_state(partial(trial.require_agreement, traced, on_numbers, target))
    except AlgorithmError as error:
        raise failure(error, on_numbers.files, "as it starts") from None
    return traced


def describe(setting: Setting) -> Description:
    algorithm = setting.new_algorithm()
    declared = {
        "uses_step_size": bool(algorithm.uses_step_size),
        "sends_sums_of_products": bool(algorithm.sends_sums_of_products),
    }
    try:
        traced = checked_trace(setting)
    except Untraceable as refusal:
        return Description(**declared, untraced=refusal.obstacle, not_affine=refusal.obstacle)
    reads, memory = traced.reads, traced.memory
    return Description(
        **declared,
        **_kinship(traced, setting)._asdict(),
        not_affine=not_affine(traced),
        state={
            name: slot.shape
            for name, slot in memory.items()
            if name.isidentifier() and name not in ("w", "step_size")
        },
        recorded=[name.removeprefix(RECORDED) for name in memory if name.startswith(RECORDED)],
        draws=KEY in reads,
        reads_iteration=ITERATION in reads,
        reads_places=traced.reads_places,
        has_thresholds=has_thresholds(traced),
    )


@lru_cache(maxsize=256)
def describe_built_in(
    rule: str, order: Order, combiner: Combiner, smoothing: float, **parameters: float
) -> Description:
    """It is the same in any network. A user's class is not kept so: its globals may change."""
    node = Identity(
        dimension=3, step_size=0.1, index=0, nodes=None, degree=2, out_degree=2, seed=0, name=""
    )
    new_algorithm = partial(configured, BUILT_IN[rule], parameters)
    return describe(Setting(new_algorithm, order, combiner, smoothing, [node]))


def _kinship(traced: Traced, setting: Setting) -> Kinship:
    if SIZE in traced.memory or not starts_as_lms(setting):
        return Kinship()
    own_combine = type(setting.new_algorithm()).combine is not Algorithm.combine
    if setting.combiner == "fixed" and not own_combine:
        return kinship(traced, setting)
    # A live node has only its own places, and a `combine` may go by their number.
    first, most = setting.identities[0], traced.sizes.places - 1
    degrees = range(min(most, _MOST_DEGREES) if own_combine else 0)
    found = set()
    for degree in (most, *degrees):
        alone = setting._replace(combiner="fixed", identities=[replace(first, degree=degree)])
        try:
            found.add(kin := kinship(checked_trace(alone), alone))
        except Untraceable:
            return Kinship()
        if len(found) > 1 or not kin.only_steps:
            return Kinship()
    return found.pop()


def _refuse(changed: list[outside_state.Thing]) -> None:
    for name, is_generator in changed:
        if is_generator:
            raise Untraceable(f"it draws from a generator, {name}. Draw from node.random")
        raise Untraceable(f"it changes {name} as it runs. Keep that on `node`, or use node.record")
