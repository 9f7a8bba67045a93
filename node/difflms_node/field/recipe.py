"""How a field node learns: its rule and settings, and whose ψ can be mixed with its own."""

import hashlib
import json
import logging
import secrets
from functools import partial
from typing import NamedTuple

import numpy as np

from difflms_node.agent import Agent, AgentConfig
from difflms_node.algorithms.base import Algorithm
from difflms_node.algorithms.description import Description
from difflms_node.algorithms.inspection import habits_of
from difflms_node.algorithms.lms import NLMS_STEP_LIMIT
from difflms_node.algorithms.loading import Code, load_rule
from difflms_node.algorithms.parameters import configured, parameter_types
from difflms_node.algorithms.recursion import Memory, Recursion
from difflms_node.algorithms.rls import triangle
from difflms_node.algorithms.rules import BUILT_IN
from difflms_node.algorithms.told import Identity
from difflms_node.errors import InputError
from difflms_node.field.regression import Regression
from difflms_node.options import NodeOptions, Place

_LONGEST_PARAMETERS = 100
"""Every message names the parameters, so a longer text gives way to its hash."""

_ANY_DIMENSION = 3
"""For warnings that are given before the features are known."""

log = logging.getLogger("difflms_node")


class Signature(NamedTuple):
    """What a ψ's numbers mean. It is sent with them, and saved with them.

    It goes by name and hash, since other releases and motes read it, and they have no description.
    """

    rule: str
    """A built-in's name, or that of a user's class."""
    code: str = ""
    """The start of the hash of a user's file."""
    parameters: str = ""

    @classmethod
    def of_built_in(cls, rule: str, parameters: str = "") -> "Signature":
        """LMS and NLMS differ only in the length of a step, so they go by one name."""
        return cls("lms" if rule == "nlms" else rule, "", parameters)

    @classmethod
    def of(cls, code: Code | None, rule: str, algorithm: Algorithm) -> "Signature":
        if code is None or code.sha256 is None:
            return cls.of_built_in(rule, _described(algorithm))
        return cls(type(algorithm).__name__, code.sha256[:12], _described(algorithm))


PLAIN = Signature("lms")


class Recipe:
    def __init__(self, options: NodeOptions) -> None:
        self.options = options
        self._code = code = load_rule(options.rule)
        assert code.algorithm is not None
        algorithm = configured(code.algorithm, options.parameters)
        Recursion(algorithm, options.order, options.combiner)  # Refuses a mix that makes no sense.

        self._descriptions: dict[int, Description] = {}
        self.name = code.name if code.sha256 is None else code.algorithm.__name__
        self.rule = code.name
        """As a scenario would give it."""
        self.psi_is_an_estimate = code.algorithm.estimate is Algorithm.estimate
        self.has_send = code.algorithm.send is not Algorithm.send
        self.step_size = 1.0 if options.step_size is None else options.step_size
        choices = options.order, options.combiner, options.smoothing
        is_plain = choices == ("atc", "fixed", 1) and _only_adapts(code.algorithm)
        self.plain = algorithm if is_plain else None
        """The rule, if all but its `adapt` is as in the paper."""
        self.selective, _, self.draws = habits_of(code.algorithm)
        self.seed = secrets.randbits(63) if options.seed is None else options.seed
        """One that was drawn gives way to a saved state's."""
        self.signature = Signature.of(code, self.name, algorithm)
        self._check_step_size(algorithm.uses_step_size)
        if options.seed is not None and not self.draws and self.is_familiar(_ANY_DIMENSION):
            log.warning("the rule %s draws nothing, so the seed is not used", self.name)
        if options.weights is not None and options.combiner != "fixed":
            log.warning("the combiner %r takes no notice of the weights", options.combiner)
        if self.selective and options.stale_after is not None:
            log.warning(
                "the rule %s may be silent, so --stale-after is not used: a neighbour's last "
                "message counts for as long as that neighbour lives",
                self.name,
            )

    def description(self, dimension: int) -> Description:
        """It is worked out on demand, which spares many a node the tracer."""
        if dimension not in self._descriptions:
            self._descriptions[dimension] = self._describe(dimension)
        return self._descriptions[dimension]

    def is_familiar(self, dimension: int) -> bool:
        """Whether its ψ is known to be the coefficients, or the sums of least squares."""
        description = self.description(dimension)
        return description.only_steps or (description.sends_sums_of_products and not self.has_send)

    def agent(
        self,
        dimension: int,
        neighbours: int,
        i: int,
        memory: Memory | None = None,
        *,
        joining: bool = False,
    ) -> Agent:
        """One that combines the ψ that it receives in an iteration, and no others."""
        options, (own, *weights) = self.options, self.weights(neighbours)
        place = self._place(neighbours)
        config = AgentConfig(
            dimension=dimension,
            rule=self._code.name,
            parameters=options.parameters,
            order=options.order,
            combiner=options.combiner,
            smoothing=options.smoothing,
            step_size=self.step_size,
            self_weight=own,
            senders=place.neighbours[:neighbours],
            weights=tuple(weights),
            stale_after=0,
            restarted=joining,
            name=options.name,
            seed=self.seed,
            index=place.index,
            nodes=place.nodes if options.place else None,
            out_degree=place.out_degree,
        )
        return Agent(config, rule=self._code.algorithm, memory=memory or {}, first=i)

    def weights(self, neighbours: int) -> list[float]:
        """Our own, and then those of all the neighbours, or of none."""
        if (given := self.options.weights) is None:
            return [1 / (neighbours + 1)] * (neighbours + 1)
        return [max(1 - sum(given[:neighbours]), 0.0), *given[:neighbours]]

    def positions(self, ours: Regression, theirs: Regression) -> list[int] | slice:
        """Where each number of our ψ is in a ψ about `theirs`. ValueError says why none is."""
        order = ours.order_in(theirs)
        if order == sorted(order):
            return slice(None)
        if not self.is_familiar(len(order)):
            raise ValueError(
                f"its features are in the order {list(theirs.features)}, and ours are "
                f"{list(ours.features)}. The numbers of {self.name} cannot be put in another order"
            )
        if not self.description(len(order)).sends_sums_of_products:
            return order
        rows, columns, places = triangle(len(order))
        index = np.array(order)
        return [*places[index[rows], index[columns]].tolist(), *(len(rows) + index).tolist()]

    def _place(self, neighbours: int) -> Place:
        others = tuple(range(1, neighbours + 1))
        unknown = Place(index=0, nodes=1 + neighbours, out_degree=neighbours, neighbours=others)
        return self.options.place or unknown

    def _describe(self, dimension: int) -> Description:
        from difflms_node.tracing.describe import describe, describe_built_in
        from difflms_node.tracing.trial import Setting

        options, rule = self.options, self._code.algorithm
        choices = options.order, options.combiner, options.smoothing
        if self._code.sha256 is None:
            return describe_built_in(self.name, *choices, **options.parameters)
        assert rule is not None
        place = self._place(len(options.neighbours))
        node = Identity(
            dimension=dimension,
            step_size=options.step_size or 1.0,
            index=place.index,
            nodes=place.nodes if options.place else None,
            degree=len(options.neighbours),
            out_degree=place.out_degree,
            seed=0,
            name=options.name,
        )
        return describe(Setting(partial(configured, rule, options.parameters), *choices, [node]))

    def _check_step_size(self, needed: bool) -> None:
        step_size = self.options.step_size
        if step_size is None and needed:
            raise InputError(
                f"--step-size is needed for the rule {self.name} (step_size, in Python or a config "
                "file). The rule rls needs none"
            )
        if step_size is not None and not needed:
            log.warning("the rule %s has no step size, so the one given is not used", self.name)
        large = step_size is not None and step_size >= NLMS_STEP_LIMIT
        if large and self.description(_ANY_DIMENSION).normalised_lms:
            log.warning("NLMS is stable only for step sizes below %g", NLMS_STEP_LIMIT)


def _only_adapts(rule: type[Algorithm]) -> bool:
    """A user's own code never counts, for it must run under the guard that words its errors."""
    others = ("start", "send", "combine", "estimate")
    return rule in BUILT_IN.values() and all(
        getattr(rule, method) is getattr(Algorithm, method) for method in others
    )


def _described(algorithm: Algorithm) -> str:
    """All the parameters, so that a default and the same value given by hand compare equal."""
    values = {name: getattr(algorithm, name, None) for name in parameter_types(type(algorithm))}
    text = ", ".join(f"{name}={_written(value)}" for name, value in sorted(values.items()))
    if len(text) > _LONGEST_PARAMETERS:
        return f"SHA-256 {hashlib.sha256(text.encode()).hexdigest():.12}"
    return text


def _written(value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return json.dumps(value, default=lambda other: type(other).__name__).removesuffix(".0")
