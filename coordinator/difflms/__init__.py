"""Diffusion LMS over links that are late: a live testbed, exact theory and a simulator.

The names in `__all__` are the public interface. Each is loaded when it is first used, so that
`difflms --help` and a run's own processes start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from difflms.api import compare, load, predict, run, simulate
    from difflms.authoring.checks import check_algorithm
    from difflms.experiments.tuning import tune
    from difflms.results.inbox import inject
    from difflms.returned import Result
    from difflms.scenario import Scenario
    from difflms_node.algorithms.base import Algorithm
    from difflms_node.errors import InputError, RunError

__all__ = [
    "Algorithm",
    "InputError",
    "Result",
    "RunError",
    "Scenario",
    "check_algorithm",
    "compare",
    "inject",
    "load",
    "predict",
    "run",
    "simulate",
    "tune",
]

_HOMES = {
    "Algorithm": "difflms_node.algorithms.base",
    "InputError": "difflms_node.errors",
    "RunError": "difflms_node.errors",
    "Result": "difflms.returned",
    "Scenario": "difflms.scenario",
    "check_algorithm": "difflms.authoring.checks",
    "inject": "difflms.results.inbox",
    "tune": "difflms.experiments.tuning",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("difflms_node.release").version()
    if name not in __all__:
        raise AttributeError(f"module 'difflms' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "difflms.api")), name)


def __dir__() -> list[str]:
    return __all__
