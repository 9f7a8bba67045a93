"""Changes to a scenario's keys, as `--set KEY=VALUE` and `Scenario.replace` give them."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from difflms.scenario.error_messages import blame
from difflms.scenario.objects import OBJECT_KEYS
from difflms.scenario.paths import anchor, anchor_rule
from difflms.scenario.schema import (
    DELAY_KEYS,
    FILE_KEYS,
    SYNTHETIC_KEYS,
    displaced_by_delay,
    foreign_radio_keys,
)
from difflms.scenario.values import GENERATED_TOPOLOGIES
from difflms_node.errors import InputError

Settings: TypeAlias = Mapping[str, Any] | Iterable[str]

_PATH_KEYS = ("topology", "latency_matrix", "delay_matrix", "trace", "file", "files")
_BARE_POINT = re.compile(r"[+-]?(\.\d+|\d+\.)([eE][+-]?\d+)?")
"""A number such as .05, which TOML does not allow."""


def parse(settings: Settings) -> dict[str, Any]:
    """Each key's new value. None, like nothing after the equals sign, removes the key."""
    if isinstance(settings, Mapping):
        require_text_keys(settings)
        return {key: plain(value, key.rpartition(".")[2]) for key, value in settings.items()}
    parsed = {}
    for setting in [settings] if isinstance(settings, str) else settings:
        key, equals, text = (part.strip() for part in str(setting).partition("="))
        if not (key and equals):
            raise InputError(f"--set {setting}: write KEY=VALUE, such as algorithm.step_size=0.01")
        try:
            parsed[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            parsed[key] = float(text) if _BARE_POINT.fullmatch(text) else text or None
    return parsed


def is_step_size(dotted: str) -> bool:
    return dotted.endswith(".step_size") and ".parameters." not in dotted


def require_text_keys(settings: Mapping[Any, Any]) -> None:
    for key in settings:
        if not isinstance(key, str):
            raise InputError(
                f'{key!r} is no key: write each key as one text, such as "channel.delay", with '
                "an entry of its own"
            )


def anchored(changes: Mapping[str, Any], folders: Sequence[Path]) -> dict[str, Any]:
    """`changes` with each path made absolute, within the first of `folders` that has it."""
    result = dict(changes)
    for dotted, value in changes.items():
        key = dotted.rpartition(".")[2]
        if key == "files" and isinstance(value, list) and ".parameters." not in dotted:
            result[dotted] = [anchored({dotted: each}, folders)[dotted] for each in value]
        if not isinstance(value, str) or ".parameters." in dotted:
            continue
        with blame(dotted):
            if key == "rule":
                result[dotted] = anchor_rule(value, folders)
            elif (key in _PATH_KEYS and value not in GENERATED_TOPOLOGIES) or (
                key == "weights" and Path(value).suffix
            ):
                result[dotted] = anchor(value, folders, pattern=key == "files")
    return result


def apply(document: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Change `document` in place. A new key removes the old ones that would contradict it."""
    in_cases = {key: value for key, value in changes.items() if key.startswith("case.")}
    changes = {key: value for key, value in changes.items() if key not in in_cases}
    for dotted, value in changes.items():
        table, key = _find(document, dotted)
        if value is not None:
            _displace(document, table, key, value)
        elif key not in table and (near := difflib.get_close_matches(key, table, 1, 0.75)):
            raise InputError(f"there is no key {key!r} to remove; did you mean {near[0]!r}?")
    for dotted, value in changes.items():
        table, key = _find(document, dotted)
        table[key] = value
        if value is None:
            del table[key]
    by_case: dict[str, dict[str, Any]] = {}
    for dotted, value in in_cases.items():
        number, dot, key = dotted.removeprefix("case.").partition(".")
        by_case.setdefault(number if dot else "", {})[key] = value
    for number, own in by_case.items():
        apply(_entry(document, "case", number), own)


def value_at(document: dict[str, Any], dotted: str) -> Any:
    """None where the key is not given. Any table on the way to it is added to `document`."""
    table, key = _find(document, dotted)
    return table.get(key)


def _displace(document: dict[str, Any], table: dict[str, Any], key: str, value: Any) -> None:
    old: list[tuple[Any, Iterable[str]]] = []
    if key in DELAY_KEYS:
        old = [(table, displaced_by_delay(table, key))]
    elif key in ("covariance", "regressor_variance"):
        old = [(table, ["covariance", "regressor_variance"])]
    elif key == "topology" and not (isinstance(value, str) and value in GENERATED_TOPOLOGIES):
        in_unit_square = table.get(key, "geometric") == "geometric"
        old = [(table, ["nodes", "radius"] if in_unit_square else ["nodes"])]
    elif key == "files":
        old = [(table, SYNTHETIC_KEYS), (document.get("network"), ["nodes"])]
        old += [(document, ["trials"])]
    elif key == "w_star":
        old = [(table, (*FILE_KEYS, *["dimension"] * isinstance(value, list)))]
        if value == "random" and table is document.get("data") and isinstance(table.get(key), list):
            table.setdefault("dimension", len(table[key]))
    elif key == "kind" and table is document.get("radio"):
        old = [(table, foreign_radio_keys(value))]
    elif key == "rule" and value != table.get(key):
        old = [(table, ["parameters"])]
    for holder, keys in old:
        for name in keys if isinstance(holder, dict) else ():
            holder.pop(name, None)


def _find(document: dict[str, Any], dotted: str) -> tuple[dict[str, Any], str]:
    """The table that a dotted key lies in, made if need be, and the key's last part."""
    *path, key = dotted.split(".")
    table: Any = document
    with blame(dotted):
        if path and path[0] in ("node", "link", "event"):
            table, path = _entry(document, path[0], ".".join(path[1:])), []
        for part in path:
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
    return table, key


def entries(document: dict[str, Any], kind: str) -> list[dict[str, Any]]:
    tables: list[dict[str, Any]] = document.setdefault(kind, [])
    if not isinstance(tables, list) or not all(isinstance(each, dict) for each in tables):
        raise InputError(f"write each {kind} as a table under the heading [[{kind}]]")
    return tables


def _entry(document: dict[str, Any], kind: str, which: str) -> dict[str, Any]:
    tables = entries(document, kind)
    if kind != "node":
        numbered = {str(number): each for number, each in enumerate(tables, 1)}
        if which not in numbered:
            raise InputError(
                f"write {kind}.NUMBER.KEY, counting from 1; the scenario lists {len(tables)}"
            )
        return numbered[which]
    if not which:
        raise InputError("write node.NAME.KEY, such as node.n3.step_size")
    for node in tables:
        if str(node.get("name")) == which:
            return node
    tables.append({"name": which})
    return tables[-1]


def plain(value: Any, key: str = "") -> Any:
    """A copy in TOML's own types, for callers in Python pass arrays, tuples and paths.

    What stands in for a file is left for `objects.resolve`.
    """
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if key in OBJECT_KEYS:
        return value
    if isinstance(value, Mapping):
        return {
            name: plain(item, "" if key == "parameters" else name) for name, item in value.items()
        }
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
