"""Small scenarios, and real processes to run them."""

import json
import socket
import subprocess

import numpy as np
import psutil

import difflms
from difflms.evaluation.check import check
from difflms.results.journal import read_journal
from tests.support import DIFFLMS, DIFFLMS_NODE, wait_for

RING = """
iterations = 300
trials = 4
[algorithm]
step_size = 0.05
[network]
topology = "ring"
nodes = 4
[channel]
delay = 1
[data]
w_star = [0.5, -1.0, 0.25]
regressor_variance = { uniform = [0.8, 1.2] }
noise_variance = 0.1
"""
NAMES = ["n0", "n1", "n2", "n3"]
ENDLESS = "--set=iterations=5000000"


def event(at, action, *nodes, **keys):
    ends = zip(["node"] if len(nodes) == 1 else ["from", "to"], nodes, strict=True)
    table = {"at": at, "action": action, **dict(ends), **keys}
    return "[[event]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())


def ring(*more, **settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return difflms.Scenario.from_toml(RING + "".join(more)).replace(changes)


def assert_same_run(live, simulated):
    np.testing.assert_array_equal(live.state, simulated.state)
    np.testing.assert_array_equal(live.used, simulated.used)
    np.testing.assert_allclose(live.w, simulated.w, rtol=0, atol=1e-9)
    np.testing.assert_allclose(live.measured_db, simulated.measured_db, rtol=0, atol=1e-9)


def assert_same_traffic(live, simulated):
    """A live run of a rule that may be silent has no planned ages."""
    for ours, theirs in zip(live.summary["links"], simulated.summary["links"], strict=True):
        assert ours | {"planned_age": None} == theirs | {"planned_age": None}


def replayed(result):
    summary = check(result, trust_code=True).summary
    assert summary["replay"]["matches"] and summary["replay"]["largest_difference"] < 1e-9
    return summary


def free_port():
    """A loopback port, below those that the system hands out, that is free with the next one."""
    for port in np.random.default_rng().integers(10_000, 15_000, 100) * 2:
        with socket.socket() as first, socket.socket() as second:
            try:
                first.bind(("127.0.0.1", port))
                second.bind(("127.0.0.1", port + 1))
            except OSError:
                continue
            return int(port)
    raise AssertionError("no free port")


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Rig:
    """Starts commands in a folder of its own, and ends whatever is left of them."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"
        self.endpoint = f"ipc://{folder}/c" if len(str(folder)) < 90 else self.tcp()
        self.scenario = folder / "ring.toml"
        self.scenario.write_text(RING)
        self._processes = []

    @staticmethod
    def tcp():
        return f"tcp://127.0.0.1:{free_port()}"

    def start(self, *command, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen(list(map(str, command)), cwd=self.folder, **pipes, **options)
        self._processes.append(process)
        return process

    def run(self, *arguments, **options):
        command = (DIFFLMS, "run", self.scenario, "--out", self.out, "--json")
        return self.start(*command, *arguments, **options)

    def coordinator(self, *arguments):
        command = (DIFFLMS, "coordinator", self.scenario, "--out", self.out, "--json")
        return self.start(*command, "--listen", self.endpoint, *arguments)

    def proxy(self, *arguments):
        return self.start(DIFFLMS, "proxy", "--coordinator", self.endpoint, *arguments)

    def node(self, name, *arguments, program=(DIFFLMS_NODE,)):
        return self.start(*program, "--name", name, "--coordinator", self.endpoint, *arguments)

    def journal(self, holds, what):
        """The run's plan, trace and facts, once `holds(trace, facts)`."""

        def look():
            journal = read_journal(self.out)
            return journal if journal and len(journal[1]) and holds(*journal[1:]) else None

        return wait_for(look, what)

    def rows(self, count):
        return self.journal(lambda trace, facts: len(trace) >= count and facts.pids, "iterations")

    def end(self, process):
        """The exit status, the summary, and standard error."""
        stdout, stderr = process.communicate(timeout=150)
        assert "Traceback" not in stderr, stderr
        return process.returncode, json.loads(stdout) if stdout else None, stderr

    def close(self):
        for process in self._processes:
            process.kill()
            process.communicate()
