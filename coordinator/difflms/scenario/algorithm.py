"""From the [algorithm] table to a rule that is loaded and checked, and the size of its message."""

from typing import NamedTuple

from difflms.scenario import limits
from difflms.scenario.document import Scenario
from difflms.scenario.error_messages import blame
from difflms_node.algorithms.base import Algorithm
from difflms_node.algorithms.inspection import habits_of
from difflms_node.algorithms.loading import Code, load_rule
from difflms_node.algorithms.parameters import configured
from difflms_node.algorithms.recursion import Recursion
from difflms_node.algorithms.told import Identity
from difflms_node.errors import AlgorithmError


class Rule(NamedTuple):
    code: Code
    message_length: int
    message_bytes: int
    uses_step_size: bool
    selective: bool
    states_its_size: bool


def rule_class(scenario: Scenario) -> type[Algorithm]:
    with blame(f"{scenario.origin}: algorithm.rule"):
        algorithm = (scenario.code or load_rule(scenario.algorithm.rule)).algorithm
    assert algorithm is not None
    return algorithm


def checked_rule(scenario: Scenario, first: Identity, code: Code | None = None) -> Rule:
    """This runs a user's file, and starts one node of theirs to see what it will send."""
    table = scenario.algorithm
    with blame("algorithm.rule"):
        code = code or scenario.code or load_rule(table.rule)
    assert code.algorithm is not None
    with blame("algorithm.parameters"):
        algorithm = configured(code.algorithm, table.parameters or {})
    with blame("algorithm"):
        recursion = Recursion(algorithm, table.order, table.combiner, table.smoothing)
    try:
        length = recursion.start(first, 0, range(1))["w"].shape[-1]
        size = recursion.algorithm.message_bytes(length)
    except AlgorithmError as error:
        raise AlgorithmError(
            f"node {first.name}, as it starts: {error}", error.fault
        ) from error.__cause__
    limits.MESSAGE.check(length, "algorithm.rule")
    selective = habits_of(code.algorithm).selective
    states_its_size = code.algorithm.message_bytes is not Algorithm.message_bytes
    return Rule(code, length, size, algorithm.uses_step_size, selective, states_its_size)
