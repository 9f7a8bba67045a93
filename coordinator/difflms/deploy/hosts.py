"""Where each node of a fleet is reached."""

import json
import tomllib
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from difflms.evaluation.wording import listed
from difflms.plan import Plan
from difflms_node.connections.endpoints import Tcp, parse, parse_host
from difflms_node.errors import InputError
from difflms_node.motes.link import is_serial
from difflms_node.tables.text import read_text

FIRST_PORT = 5601
_LOOPBACK = "127.0.0.1"
_LOOKS_LIKE = 'roof = "192.0.2.7" or roof = "roof.local:5601"'


class Addresses(NamedTuple):
    """Both go by the nodes' indices."""

    nodes: dict[int, Tcp]
    motes: dict[int, str]
    """The serial port of each, on the host of the field node that it is wired to."""


def addresses_of(plan: Plan, hosts: Path | None) -> Addresses:
    """Without a file of `hosts`, all nodes are on loopback."""
    given = _read(hosts) if hosts else {n.name: _LOOPBACK for n in plan.nodes if not n.device}
    if unknown := sorted(given.keys() - {node.name for node in plan.nodes}):
        known = listed([node.name for node in plan.nodes])
        raise InputError(f"{hosts} names {listed(unknown)}, but the scenario's nodes are {known}")
    if absent := [n.name for n in plan.nodes if n.name not in given and not n.device]:
        raise InputError(f"{hosts} gives no address for {listed(absent)}")

    nodes, motes = {}, {}
    for k, node in enumerate(plan.nodes):
        try:
            if node.device:
                motes[k] = _serial_port(given.get(node.name, node.device))
            else:
                nodes[k] = _reachable(_endpoint(given[node.name]))
        except (ValueError, InputError) as error:
            raise InputError(f"{hosts or 'the scenario'}, node {node.name}: {error}") from None
    if twice := [
        each for each, count in Counter(nodes.values()).items() if each.port and count > 1
    ]:
        raise InputError(f"{hosts} puts two nodes at {twice[0]}: give each a port of its own")
    for link in plan.links:
        sender, receiver = nodes.get(link.sender), nodes.get(link.receiver)
        if sender and receiver and sender.local and not receiver.local:
            raise InputError(
                f"{hosts} puts {plan.nodes[link.sender].name} at {sender.host}, which "
                f"{plan.nodes[link.receiver].name} cannot reach from {receiver.host}"
            )
    return Addresses(_with_ports(nodes), motes)


def _read(path: Path) -> dict[str, str]:
    """TOML, a JSON object, or lines of a name and an address."""
    text = read_text(path)
    table: Any = None
    for loads in (tomllib.loads, json.loads):
        with suppress(ValueError):
            table = loads(text)
    if table is None:
        table = {}
        for number, line in enumerate(text.splitlines(), 1):
            words = line.partition("#")[0].replace("=", " ").replace(",", " ").split()
            if len(words) not in (0, 2):
                raise InputError(f"{path}, line {number}, should look like {_LOOKS_LIKE}")
            if words:
                name, address = (word.strip("\"'") for word in words)
                if table.setdefault(name, address) != address:
                    raise InputError(f"{path}, line {number}, gives {name} a second address")
    if isinstance(table, dict) and isinstance(table.get("hosts"), dict):
        table = table["hosts"]
    if not (isinstance(table, dict) and all(isinstance(each, str) for each in table.values())):
        raise InputError(f"{path} should have a line for each node, such as {_LOOKS_LIKE}")
    return table


def _endpoint(address: str) -> Tcp:
    """Its port is 0 if none is given."""
    if is_serial(address):
        raise ValueError(f"{address} is a serial port, but the scenario gives the node no `device`")
    with suppress(ValueError):
        return Tcp(parse_host(address), 0)
    if ":" not in address:
        parse_host(address)
    endpoint = parse(address if "://" in address else f"tcp://{address}")
    if not isinstance(endpoint, Tcp):
        raise ValueError(f"{address} is no host, with or without a port")
    return endpoint


def _reachable(endpoint: Tcp) -> Tcp:
    if endpoint.address and endpoint.address.is_unspecified:
        raise ValueError(f"{endpoint.host} is no address at which others can reach it")
    return Tcp(_LOOPBACK, endpoint.port) if endpoint.host == "localhost" else endpoint


def _serial_port(url: str) -> str:
    if not is_serial(url):
        raise ValueError(f"a mote's address is its serial port, such as /dev/ttyUSB0, not {url}")
    return url


def _with_ports(nodes: dict[int, Tcp]) -> dict[int, Tcp]:
    """Nodes that share a host take successive ports."""
    taken, placed = set(nodes.values()), dict(nodes)
    next_port: dict[str, int] = {}
    for k, endpoint in nodes.items():
        host = endpoint.host
        while not placed[k].port:
            next_port[host] = port = next_port.get(host, FIRST_PORT - 1) + 1
            if Tcp(host, port) not in taken:
                placed[k] = Tcp(host, port)
    return placed
