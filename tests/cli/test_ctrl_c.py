"""Ctrl-C ends a command cleanly, wherever its other threads are at that moment."""

import signal
import sys
from urllib.request import urlopen

import pytest

from tests.fleet.made_up import write
from tests.support import wait_for

pytestmark = pytest.mark.long

# Two moments that are otherwise short are drawn out, so that they mostly meet: a thread's
# stay in NumPy's C++, and Python's shutting down.
COMMAND = """
import atexit, ctypes, pathlib, sys, time
import numpy as np
from difflms.cli import main
from difflms.report.fleet_server import FleetServer
from difflms.simulator.blocks import TrialBlock

@ctypes.CFUNCTYPE(None)
def called_back():
    "As LLVM does, C calls this, and drops whatever it raises."
    pathlib.Path("busy").touch()
    while True:
        np.unique(np.arange(100_000))

def busy(*_):
    while True:
        called_back()

class SlowToGo:
    def __del__(self, sleep=time.sleep):
        sleep(1)

sys.slow_to_go = SlowToGo()
FleetServer.view = TrialBlock.advance = busy
atexit.register(print, "tidied up")
main()
"""


def interrupted(rig, process):
    wait_for(lambda: (rig.folder / "busy").exists() or process.poll() is not None, "the thread")
    process.send_signal(signal.SIGINT)
    stdout, stderr = process.communicate(timeout=150)
    assert stdout.endswith("tidied up\n")
    return process.returncode, stderr


def test_while_a_fleets_page_is_worked_out(rig):
    server = rig.start(sys.executable, "-c", COMMAND, "report", *write(rig.folder), "--serve=0")
    with urlopen(server.stdout.readline().split()[-1] + "updates"):
        assert interrupted(rig, server) == (0, "")


def test_while_a_simulations_thread_cannot_be_stopped(rig):
    process = rig.start(sys.executable, "-c", COMMAND, "simulate", rig.scenario)
    status, stderr = interrupted(rig, process)
    assert status == 130 and "Traceback" not in stderr, stderr
