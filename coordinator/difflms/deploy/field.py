"""Writes a fleet: for each node a folder with all that its host needs."""

import re
import tomllib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from difflms.checkout import ROOT
from difflms.deploy.algorithm import OwnAlgorithm, own_algorithm
from difflms.deploy.hosts import Addresses
from difflms.deploy.names import service_names
from difflms.deploy.source import SERVICE
from difflms.evaluation.wording import listed
from difflms.firmware import project
from difflms.plan import Plan, pooling
from difflms.scenario.stamps import step_as_a_setting
from difflms_node.connections.endpoints import ANY, Tcp
from difflms_node.connections.keys import Keyring
from difflms_node.errors import InputError
from difflms_node.sources.lags import as_table

SETTINGS = "node.toml"
SYNTHETIC_TARGET = "y"

_KEYS = "keys"
_FOR_EVER = 10**12
_THE_HOSTS_OWN = (
    *("file", "follow", "serial", "baud", "reconnect", "columns", "pace", "every", "wait"),
    *("state", "record", "record_bytes", "metrics", "guard", "seed", "secrets", "missing"),
)
"""Settings that a host may add. A new deployment keeps them."""
_HEADING = """\
# For `difflms-node --config node.toml`. It reads rows from its standard input, unless you add
# where they come from, above any [table]: serial = "/dev/ttyUSB0", or follow = "log.csv".

"""


def folders_of(plan: Plan, out: Path) -> list[Path]:
    plain = service_names(node.name for node in plan.nodes)
    return [
        out / (node.name if re.fullmatch(r"\w[\w.-]{0,99}", node.name, re.A) else plain[node.name])
        for node in plan.nodes
    ]


def write_fleet(plan: Plan, addresses: Addresses, out: Path, *, force: bool) -> list[Path]:
    """Returns the motes' programs that were kept, and differ from what would be written."""
    folders, algorithm = folders_of(plan, out), own_algorithm(plan)
    program = project.program_for(plan, None) if addresses.motes else None
    kept = []
    try:
        out.mkdir(parents=True, exist_ok=True)
        if not force and any(out.iterdir()):
            raise InputError(f"{out} is not empty: choose another --out, or add --force")
        own = {k: _hosts_own(folders[k] / SETTINGS) for k in addresses.nodes}
        for k in addresses.nodes:
            folder = folders[k]
            folder.mkdir(exist_ok=True)
            settings = _settings(plan, k, addresses, algorithm)
            missing = dict.fromkeys([*settings.get("missing", ()), *own[k].pop("missing", ())])
            settings |= own[k] | ({"missing": list(missing)} if missing else {})
            (folder / SETTINGS).write_text(_HEADING + tomli_w.dumps(settings), "utf-8")
            (folder / f"difflms-{folder.name}.service").write_text(_service(folder.name), "utf-8")
            if algorithm:
                (folder / algorithm.file_name).write_bytes(algorithm.text.encode())
        _write_keys(plan, {k: folders[k] / _KEYS for k in addresses.nodes})
    except OSError as error:
        raise InputError(f"cannot write {error.filename or out}: {error.strerror}") from error
    for k in addresses.motes:
        assert program is not None
        files = project.files_of(replace(program, mote=k), "c")
        kept += [folders[k] / name for name in project.write(files, folders[k], force=force)]
    return kept


def leftovers(plan: Plan, out: Path) -> list[str]:
    """Warnings about what an earlier fleet has left in `out`."""
    folders = folders_of(plan, out)
    others = sorted(f.parent.name for f in out.glob(f"*/{SETTINGS}") if f.parent not in folders)
    learnt = [file for folder in folders for file in sorted(folder.glob("*.json*"))]
    warnings = [f"{out} still holds {listed(others)}, of an earlier fleet"] if others else []
    if learnt:
        warnings.append(
            f"records or states of the earlier fleet remain, such as {learnt[0]}. Move them away, "
            "or the nodes will go on with them"
        )
    return warnings


def _settings(
    plan: Plan, k: int, addresses: Addresses, algorithm: OwnAlgorithm | None
) -> dict[str, Any]:
    node, config, here = plan.nodes[k], plan.agent_config(k), addresses.nodes[k]
    anywhere = addresses.nodes | addresses.motes
    settings: dict[str, Any] = {
        "name": node.name,
        "listen": str(here if here.local else Tcp(ANY, here.port)),
        "keys": _KEYS,
        "neighbours": [
            f"{plan.nodes[sender].name}={anywhere[sender]}" for sender in config.senders
        ],
        "rule": f"{algorithm.file_name}:{algorithm.class_name}" if algorithm else plan.rule,
        "order": plan.order,
        "combiner": plan.combiner,
        "smoothing": plan.smoothing,
        "send_every": plan.send_every,
    }
    if plan.description.uses_step_size:
        settings["step_size"] = node.step_size
    if plan.combiner == "fixed" and config.senders:
        settings["weights"] = list(config.weights)
    if not plan.selective:
        settings["stale_after"] = _FOR_EVER if plan.stale_after is None else plan.stale_after
    if plan.parameters:
        settings["parameters"] = plan.model_dump(mode="json", include={"parameters"})["parameters"]
    if algorithm:
        place = {"index": k, "nodes": len(plan.nodes), "out_degree": config.out_degree}
        settings["place"] = place | {"neighbours": list(config.senders)}

    source = node.source
    if source.kind == "synthetic":
        features = [f"x{m}" for m in range(plan.dimension)]
        return settings | {"features": features, "target": SYNTHETIC_TARGET}
    settings |= {"features": source.unlagged, "target": source.target}
    if source.lags:
        settings["lags"] = as_table(source.lags)
    if (time := source.time) and time.step_us:
        settings |= {"time": time.columns, "time_step": step_as_a_setting(time.step_us)}
        settings |= time.model_dump(include={"zone", "date_order"}, exclude_none=True)
    settings["intercept"] = source.intercept
    by_column = [f"{column}={word}" for column, words in source.missing_in for word in words]
    if missing := [*source.missing, *by_column]:
        settings["missing"] = missing
    if scaling := pooling.scaling_by_column(plan):
        settings["scaling"] = scaling
    return settings


def _hosts_own(file: Path) -> dict[str, Any]:
    with suppress(FileNotFoundError):
        try:
            earlier = tomllib.loads(file.read_text("utf-8-sig"))
        except ValueError as error:
            raise InputError(
                f"{file} is not valid TOML, so mend it or delete it: {error}"
            ) from None
        return {key: earlier[key] for key in _THE_HOSTS_OWN if key in earlier}
    return {}


def _service(name: str) -> str:
    """The shipped unit, made for a node whose folder is /etc/difflms/NAME."""
    template = (ROOT / SERVICE).read_text("utf-8")
    unit = template[template.index("[Unit]") :].replace(" --name %i", "")
    unit = unit.replace("%i.toml", f"%i/{SETTINGS}")
    unit = unit.replace("%i.json", "%i.json --record /var/lib/difflms/%i.jsonl")
    return unit.replace("%i", name)


def _write_keys(plan: Plan, folders: dict[int, Path]) -> None:
    """Each end of a link gets the other's public key. A secret key that is there is kept."""
    keyrings = {k: Keyring(plan.nodes[k].name, folder) for k, folder in folders.items()}
    for link in plan.links:
        if {link.sender, link.receiver} <= keyrings.keys():
            for own, other in ((link.sender, link.receiver), (link.receiver, link.sender)):
                keyrings[own].add(plan.nodes[other].name, keyrings[other].public)
