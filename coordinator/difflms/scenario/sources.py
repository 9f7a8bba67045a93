"""Data files: which node reads which, and how."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from difflms.scenario import limits
from difflms.scenario.document import Scenario
from difflms.scenario.error_messages import blame, some
from difflms.scenario.paths import matches
from difflms.scenario.schema import FILE_KEYS, SYNTHETIC_KEYS, NodeTable
from difflms.scenario.stamps import step_as_a_setting, with_time
from difflms_node.errors import InputError
from difflms_node.sources.lags import lags_in
from difflms_node.sources.spec import FileSource, Source


def data_files(scenario: Scenario) -> dict[str, str]:
    """The path for each name that `data.files` offers: a file's own, or one in `node_column`."""
    data = scenario.data
    if not scenario.from_files:
        return {}
    _check_file_keys(scenario)
    with blame("data.files"):
        paths = []
        for pattern in data.files or ():
            if not (found := matches(pattern)) and not _all_have_files(scenario):
                raise InputError(f"no file matches {pattern}; paths start at the scenario's folder")
            paths += found
        paths = list(dict.fromkeys(paths))
        limits.NODES.check(len(paths))
        named = _by_file_name(paths) if data.node_column is None else _by_column(scenario, paths)
        limits.NODES.check(len(named), data.node_column or "")
    return named


def _all_have_files(scenario: Scenario) -> bool:
    return bool(scenario.node) and all(node.file for node in scenario.node)


def _check_file_keys(scenario: Scenario) -> None:
    data = scenario.data
    tables = {"data": data} | {f"node.{node.name}": node for node in scenario.node}
    cause = next((f"data.{key}" for key in data.given(*FILE_KEYS)), "a node's file")
    for place, table in tables.items():
        for key in table.given(*SYNTHETIC_KEYS):
            raise InputError(
                f"{place}.{key} describes synthetic data, but {cause} is for data files; "
                "remove one of them"
            )
    for node in (node for node in scenario.node if node.sample_every):
        raise InputError(
            f"node.{node.name}.sample_every is for synthetic data; remove it. With data files, "
            "name the column of each row's time as data.time"
        )
    if data.target is None:
        raise InputError(
            'data.target: this key is missing; name the column to predict: target = "y"'
        )
    lags = lags_in(data.lags or {})
    if not lags and (data.features is None or (not data.features and data.intercept is False)):
        raise InputError(
            'data.features: name the columns to predict from: features = ["x0", "x1"]; '
            "`difflms init --data` finds them for you"
        )
    columns = [*(data.features or ()), *(lag.name for lag in lags), data.target]
    limits.DIMENSION.check(len(columns) - 1, "data.features and data.lags")
    if twice := {column for column in columns if columns.count(column) > 1}:
        raise InputError(f"data.features: {some(sorted(twice))} is used twice; name a column once")


def _by_file_name(paths: list[str]) -> dict[str, str]:
    """Named by their stems, or where those repeat, by as much of their paths as differs."""
    stems = {Path(re.sub(r"\.(gz|bz2|xz)$", "", path)).stem: path for path in paths}
    if len(stems) == len(paths):
        return stems
    shared = os.path.commonpath(paths)
    return {Path(path).relative_to(shared).as_posix(): path for path in paths}


def _by_column(scenario: Scenario, paths: list[str]) -> dict[str, str]:
    from difflms_node.sources.files import node_names

    named: dict[str, str] = {}
    data = scenario.data
    columns = [*(data.features or ()), str(data.target)]
    claimed = {node.file for node in scenario.node}
    for path in (path for path in paths if path not in claimed):
        limits.check_file(path, limits.DATA_FILE)
        for name in node_names(path, str(data.node_column), columns):
            if named.setdefault(name, path) != path:
                raise InputError(f"{named[name]} and {path} both have rows of {name!r}; join them")
    return dict(sorted(named.items()))


def file_sources(
    scenario: Scenario,
    nodes: list[NodeTable],
    offered: dict[str, str],
    warnings: list[str],
) -> list[FileSource]:
    """A node takes its own `file`, or the data of its name, or else the next in sorted order."""
    data = scenario.data
    paths = {node.name: path for node in nodes if (path := node.file or offered.get(node.name))}
    wanting = [node.name for node in nodes if node.name not in paths]
    taken = set() if data.node_column else set(paths.values())
    spare = [name for name, path in offered.items() if name not in paths and path not in taken]
    rows_of = {}
    if wanting and len(wanting) == len(spare) and offered.keys().isdisjoint(paths):
        rows_of = dict(zip(wanting, spare, strict=True))
        paths |= {name: offered[other] for name, other in rows_of.items()}
        warnings.append(
            f"the nodes are not named after the data, so they take them in sorted order: "
            f"{wanting[0]!r} reads {spare[0]!r}, and so on"
        )
    elif wanting:
        unused = f", while no node is named {some(spare)}" if spare else ""
        raise InputError(
            f"data.files: no data for {some(wanting)}{unused}; "
            "give `files` with a file for each node, or `file` in each [[node]]"
        )
    elif spare:
        warnings.append(f"no node reads the data of {some(spare)}")

    lags = lags_in(data.lags or {})
    sources = [
        FileSource(
            path=paths[node.name],
            node=rows_of.get(node.name, node.name) if data.node_column else node.name,
            missing_in=tuple((data.missing_in or {}).items()),
            shuffle_seed=scenario.seed if data.shuffle else None,
            features=(*(data.features or ()), *(lag.name for lag in lags)),
            lags=lags,
            **data.given("target", "missing", "intercept", "node_column"),
        )
        for node in nodes
    ]
    return with_time(data, sources)


def readings(sources: Sequence[Source]) -> list[str]:
    """Checks that each data file opens and has the columns, and says how it was understood."""
    lines = []
    for source in {source.path: source for source in sources if source.kind == "file"}.values():
        from difflms_node.sources import files

        limits.check_file(source.path, limits.DATA_FILE)
        lines.append(files.check(source))
    if (first := sources[0]).kind == "file" and first.time and first.time.step_us:
        lines.append(f"An iteration is {step_as_a_setting(first.time.step_us)} of the data.")
    return [line for line in lines if line]
