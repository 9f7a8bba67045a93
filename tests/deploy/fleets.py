"""A fleet on loopback, started from what `deploy --target field` wrote."""

import json
import socket
import subprocess
import time
from contextlib import ExitStack

import numpy as np

from tests.support import DIFFLMS_NODE, difflms_command

NAMES = [f"n{k}" for k in range(6)]
AT_ONCE = [0] * len(NAMES)


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]


def deploy(scenario, out, *flags):
    done = difflms_command("deploy", scenario, "--target", "field", "--out", out, *flags)
    assert done.returncode == 0, done.stderr
    return done


def on_free_ports(scenario, out):
    hosts = out.with_suffix(".hosts")
    pairs = zip(NAMES, free_ports(len(NAMES)), strict=True)
    hosts.write_text("".join(f'{name} = "127.0.0.1:{port}"\n' for name, port in pairs))
    return deploy(scenario, out, "--hosts", hosts)


def estimates(fleet, rows, pace, starts_s=AT_ONCE):
    """[sample, node, M]. The rows are held back until every node is up, and then by `starts_s`."""
    with ExitStack() as stack:
        nodes = []
        for name in NAMES:
            command = [DIFFLMS_NODE, "--config", fleet / name / "node.toml", "--pace", pace]
            output = stack.enter_context((fleet / f"{name}.out").open("w"))
            pipes = {"stdin": subprocess.PIPE, "stdout": output, "stderr": subprocess.PIPE}
            nodes.append(stack.enter_context(subprocess.Popen([*command, "--wait", "60"], **pipes)))
            stack.callback(nodes[-1].kill)
        for node in nodes:
            next(line for line in node.stderr if b"listens on" in line)
        feeders, began_s = [], time.monotonic()
        for start_s, name, node in sorted(zip(starts_s, NAMES, nodes, strict=True)):
            time.sleep(max(began_s + start_s - time.monotonic(), 0))
            feeder = subprocess.Popen(["cat", rows / f"{name}.csv"], stdout=node.stdin)
            feeders.append(stack.enter_context(feeder))
        for node in nodes:
            node.stdin.close()
        for node in nodes:
            remarks = node.stderr.read()
            assert node.wait() == 0, remarks
        assert not any(feeder.wait() for feeder in feeders)
    outputs = [(fleet / f"{name}.out").read_text().splitlines() for name in NAMES]
    return np.array([[json.loads(line)["w"] for line in lines] for lines in outputs]).swapaxes(0, 1)
