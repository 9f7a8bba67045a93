"""Synthetic data: what each node's regressors, noise and w* are, from their keys."""

import numpy as np

from difflms.scenario.document import Scenario
from difflms.scenario.error_messages import blame, entry
from difflms.scenario.events import iteration_of
from difflms.scenario.schema import Data, NodeTable, Range
from difflms_node.errors import InputError
from difflms_node.seeds import generator
from difflms_node.sources.spec import Change, SyntheticSource

DEFAULT_VARIANCES = {"regressor_variance": 1.0, "noise_variance": 0.2}
_IMPULSE_KEYS = ("impulse_rate", "impulse_variance")


def synthetic_sources(
    scenario: Scenario, nodes: list[NodeTable], warnings: list[str]
) -> list[SyntheticSource]:
    data = scenario.data
    w_star = _common_w_star(scenario, nodes)
    dimension = len(w_star)
    changes = _changes(scenario, dimension)
    common = data.given("drift", "regressors", "correlation", "noise") | _impulses(data, warnings)
    lags = np.abs(np.subtract.outer(np.arange(dimension), np.arange(dimension)))
    powers, noises = (_variances(scenario, nodes, key) for key in DEFAULT_VARIANCES)

    sources = []
    for node, power, noise in zip(nodes, powers, noises, strict=True):
        covariance = node.covariance
        if covariance is not None:
            with blame(f"node.{node.name}.covariance"):
                if data.regressors == "tapped":
                    raise InputError("a tapped delay line has its own; give data.correlation")
                _check_covariance(covariance, dimension)
            power = float(np.trace(covariance)) / dimension
        elif data.correlation:
            covariance = (power * data.correlation**lags).tolist()
        with blame(f"node.{node.name}.w_star"):
            _check_length(node.w_star or w_star, dimension)
        sources.append(
            SyntheticSource(
                seed=scenario.seed,
                node=node.name,
                w_star=node.w_star or w_star,
                regressor_variance=power,
                covariance=covariance,
                noise_variance=noise,
                changes=[change for whose, change in changes if whose in (None, node.name)],
                **common,
                **node.given("sample_every"),
            )
        )
    return sources


def for_each_node(key: str, values: list[float], nodes: list[NodeTable]) -> list[float]:
    if len(values) != len(nodes):
        raise InputError(
            f"{key}: lists {len(values)} values, and the network has {len(nodes)} nodes; give one "
            "for each node, in their order, or a single number for all"
        )
    return values


def _variances(scenario: Scenario, nodes: list[NodeTable], key: str) -> list[float]:
    common = scenario.data.given(key).get(key, DEFAULT_VARIANCES[key])
    if isinstance(common, Range):
        low, high = common.uniform
        values = [generator(scenario.seed, key, node.name).uniform(low, high) for node in nodes]
    elif isinstance(common, list):
        values = for_each_node(f"data.{key}", common, nodes)
    else:
        values = [common] * len(nodes)
    return [node.given(key).get(key, value) for node, value in zip(nodes, values, strict=True)]


def _common_w_star(scenario: Scenario, nodes: list[NodeTable]) -> list[float]:
    data = scenario.data
    if data.w_star == "random":
        if data.dimension is None:
            raise InputError(
                'data.dimension: w_star = "random" needs its length, as dimension = 10'
            )
        return _random_w_star(scenario.seed, data.dimension)
    w_star = data.w_star or (nodes[0].w_star if all(node.w_star for node in nodes) else None)
    if w_star is None:
        raise InputError(
            "data: there are none; under [data] add w_star = [0.5, -0.1, 0.3] for synthetic data, "
            "or files, target and features for your own"
        )
    if data.dimension not in (None, len(w_star)):
        raise InputError(
            f"data.dimension: is {data.dimension}, but w_star has {len(w_star)} coefficients; "
            'remove it, or set w_star = "random"'
        )
    return w_star


def _random_w_star(seed: int, dimension: int, *labels: int) -> list[float]:
    direction = generator(seed, "w_star", *labels).standard_normal(dimension)
    return list(direction / np.linalg.norm(direction))


def _changes(scenario: Scenario, dimension: int) -> list[tuple[str | None, Change]]:
    """In the order of time, each with the one node that it is for, or None."""
    changes = []
    for index, event in enumerate(scenario.event):
        if event.w_star is not None:
            at, w_star = iteration_of(event, scenario), event.w_star
            if w_star == "random":
                w_star = _random_w_star(scenario.seed, dimension, at)
            with blame(f"{entry('event', index)}.w_star"):
                _check_length(w_star, dimension)
            changes.append((event.node, Change(at=at, w_star=w_star)))
    return sorted(changes, key=lambda pair: pair[1].at)


def _impulses(data: Data, warnings: list[str]) -> dict[str, float]:
    given = data.given(*_IMPULSE_KEYS)
    if data.noise != "impulsive":
        warnings += [f'data.{key} has no effect without noise = "impulsive"' for key in given]
        return {}
    for key in (key for key in _IMPULSE_KEYS if key not in given):
        raise InputError(
            f'data.{key}: noise = "impulsive" needs this key; try impulse_rate = 0.01 and '
            "impulse_variance = 100"
        )
    return given


def _check_length(w_star: list[float], dimension: int) -> None:
    if len(w_star) != dimension:
        raise InputError(f"has {len(w_star)} coefficients, and the others have {dimension}")


def _check_covariance(rows: list[list[float]], dimension: int) -> None:
    if {len(rows), *map(len, rows)} != {dimension}:
        raise InputError(f"should be {dimension} rows of {dimension}, as w_star has that length")
    matrix = np.array(rows)
    if np.abs(matrix - matrix.T).max() > 1e-12 * np.abs(matrix).max():
        raise InputError("should be symmetric; make row i, column j equal row j, column i")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError("should be positive definite; raise its diagonal") from None
