"""Finds what an algorithm changes outside its node: on itself, its class or its module."""

import inspect
import pickle
import random
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from difflms_node.algorithms.base import Algorithm
from difflms_node.algorithms.inspection import own_functions

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_ATTEMPTS = 4
_PAUSES, _PAUSE_S = 50, 0.01


class Thing(NamedTuple):
    name: str
    is_generator: bool


Snapshot: TypeAlias = dict[Thing, bytes]


def snapshot(rule: type[Algorithm], instance: Algorithm | None = None) -> Snapshot:
    """The values that its methods can reach by name, in a form that can be compared."""
    reachable: dict[str, Any] = {f"self.{k}": v for k, v in vars(instance or Algorithm()).items()}
    for owner in rule.__mro__[: rule.__mro__.index(Algorithm)]:
        for name, member in vars(owner).items():
            if not inspect.isfunction(member) and not name.startswith("__"):
                reachable[f"{owner.__name__}.{name}"] = member
    for function in own_functions(rule):
        with suppress(ValueError):  # A variable of its closure has no value yet.
            closure = inspect.getclosurevars(function)
            reachable |= {**closure.globals, **closure.nonlocals}
        reachable[f"a default argument of {function.__name__}"] = function.__defaults__
    values = {}
    for name, value in reachable.items():
        with suppress(Exception):  # Modules and the like, which hold no state of the algorithm's.
            values[Thing(name, isinstance(value, _GENERATORS))] = pickle.dumps(value)
    return values


def changed(before: Snapshot, after: Snapshot) -> list[Thing]:
    return [thing for thing, value in before.items() if value != after.get(thing, value)]


def global_draws(run: Callable[[], object]) -> list[Thing]:
    """Runs it, and gives those of the process's own generators that it draws from.

    Any thread may draw from them, as Dask's do. So `run` is blamed only if they move each time that
    it is repeated, and stand still without it.
    """
    suspects = list(_global_generators())
    for _ in range(_ATTEMPTS):
        before = _global_generators()
        run()
        suspects = [each for each in changed(before, _global_generators()) if each in suspects]
        if not suspects or threading.active_count() == 1:
            return suspects
    before = _global_generators()
    for _ in range(_PAUSES):
        threading.Event().wait(_PAUSE_S)
        busy = changed(before, _global_generators())
        if not (suspects := [each for each in suspects if each not in busy]):
            break
    return suspects


def _global_generators() -> Snapshot:
    return {
        Thing("NumPy's own", True): pickle.dumps(np.random.get_state()),  # noqa: NPY002
        Thing("Python's own", True): pickle.dumps(random.getstate()),
    }
