"""What the coordinator's container reads: the scenario, and the files that it names."""

import itertools
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w

from difflms.deploy.algorithm import OwnAlgorithm
from difflms.plan import Plan
from difflms.plan.pooling import file_sources
from difflms.scenario import Scenario
from difflms.scenario.objects import OBJECT_KEYS
from difflms.scenario.stamps import step_as_a_setting
from difflms.scenario.values import GENERATED_TOPOLOGIES
from difflms_node.errors import InputError

_SIDE_FILE_KEYS = [key for key in OBJECT_KEYS if key not in ("file", "files", "rule")]
"""Those that may name a file, but for the nodes' data and the algorithm."""


def coordinator_files(
    scenario: Scenario, plan: Plan, name: str, algorithm: OwnAlgorithm | None
) -> dict[str, bytes]:
    """The scenario under `name`, and copies of its algorithm, topology, matrices and traces."""
    document = tomllib.loads(scenario.without_cases().to_toml())
    files: dict[str, bytes] = {}
    if algorithm is not None:
        files[algorithm.file_name] = algorithm.text.encode()
        document["algorithm"]["rule"] = f"./{algorithm.file_name}:{algorithm.class_name}"
    copies: dict[str, str] = {}
    for table, key in _side_files(document):
        original = table[key]
        if original not in copies:
            copies[original] = _unused(Path(original), {name, *files})
            files[copies[original]] = Path(original).read_bytes()
        table[key] = f"./{copies[original]}"
    if not plan.synthetic:
        _list_data_files(document, plan)
    return files | {name: tomli_w.dumps(document).encode()}


def _side_files(document: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """A scenario's paths are absolute, which tells them from words such as "ring" or "uniform"."""
    for value in document.values():
        for table in value if isinstance(value, list) else [value]:
            for key in _SIDE_FILE_KEYS if isinstance(table, dict) else ():
                if isinstance(table.get(key), str) and Path(table[key]).is_absolute():
                    yield table, key


def _unused(original: Path, taken: set[str]) -> str:
    # The number goes first, for a file's ending tells its format.
    numbered = (f"{number}-{original.name}" for number in itertools.count(2))
    return next(name for name in itertools.chain([original.name], numbered) if name not in taken)


def _list_data_files(document: dict[str, Any], plan: Plan) -> None:
    """Give each [[node]] its `file`, for the coordinator has no data to match patterns against.

    The paths stay the host's. Nodes are told their own, and `difflms check` on the host can then
    replay the results.
    """
    listed = {node["name"]: node for node in document.get("node", ())}
    document["node"] = []
    for node in plan.nodes:
        assert node.source.kind == "file"
        if node.source.node != node.name:
            raise InputError(
                f"node {node.name!r} reads the rows of {node.source.node!r}, which a coordinator "
                "with no data cannot work out: name the nodes as data.node_column does"
            )
        entry = {"name": node.name, **listed.get(node.name, {}), "file": node.source.path}
        document["node"].append(entry)
    document["data"].pop("files", None)
    if (time := file_sources(plan)[0].time) and time.step_us:
        document["data"]["every"] = step_as_a_setting(time.step_us)
    if document.get("network", {}).get("topology") in GENERATED_TOPOLOGIES:
        document["network"].pop("nodes", None)
