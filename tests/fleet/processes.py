"""Three real nodes that all hear each other. a → b is slow, and b → c passes two in three."""

import socket
import subprocess
import threading
import time
from collections import deque
from contextlib import ExitStack, contextmanager

import numpy as np
import zmq

from tests.relay import Relay
from tests.support import DIFFLMS_NODE, wait_for

W_STAR, NOISE, DELAY_S = (0.5, -1.0), 0.1, 0.2


@contextmanager
def zeromq_relay(source, endpoint, *, delay_s=0.0, drop_every=0):
    """A plain SUB → PUB, through which no receipt passes."""
    done = threading.Event()

    def relay():
        with (
            zmq.Context() as context,
            context.socket(zmq.SUB) as sub,
            context.socket(zmq.PUB) as pub,
        ):
            sub.linger = pub.linger = 0
            sub.subscribe(b"")
            sub.connect(source)
            pub.bind(endpoint)
            waiting, count = deque(), 0
            while not done.is_set():
                if sub.poll(2):
                    frame, count = sub.recv(), count + 1
                    if not drop_every or count % drop_every:
                        waiting.append((time.monotonic() + delay_s, frame))
                while waiting and waiting[0][0] <= time.monotonic():
                    pub.send(waiting.popleft()[1])

    thread = threading.Thread(target=relay)
    thread.start()
    try:
        yield endpoint
    finally:
        done.set()
        thread.join()


def record_a_fleet(folder, relay, period_s, samples):
    """Returns the records. Each node runs until all have combined so many of each other's ψ."""
    with ExitStack() as stack:
        own = {
            name: f"tcp://127.0.0.1:{port}" for name, port in zip("abcxy", _ports(5), strict=True)
        }
        if relay == "tcp":
            slow = stack.enter_context(Relay(own["a"], delay_s=DELAY_S)).endpoint
        else:
            slow = stack.enter_context(zeromq_relay(own["a"], own["x"], delay_s=DELAY_S))
        lossy = stack.enter_context(zeromq_relay(own["b"], own["y"], drop_every=3))
        hears = {"a": [own["b"], own["c"]], "b": [slow, own["c"]], "c": [own["a"], lossy]}
        for seed, name in enumerate(hears):
            x = np.random.default_rng(seed).normal(size=(5000, 3))
            rows = np.column_stack([x[:, :2], x @ [*W_STAR, NOISE]])
            np.savetxt(folder / f"{name}.csv", rows, delimiter=",", header="u,v,y", comments="")
            command = f"--name {name} --listen {own[name]} --file {name}.csv --target y"
            command += f" --step-size 0.3 --pace {period_s}s --record {name}.jsonl"
            command += "".join(f" --neighbour {endpoint}" for endpoint in hears[name])
            node = subprocess.Popen(
                [DIFFLMS_NODE, *command.split()], cwd=folder, stdout=subprocess.DEVNULL
            )
            stack.enter_context(node)
            stack.callback(node.terminate)
        records = [folder / f"{name}.jsonl" for name in hears]
        wait_for(
            lambda: min(map(_full_samples, records)) >= samples, "the nodes to hear each other"
        )
    return records


def _full_samples(record):
    lines = record.read_text().splitlines() if record.exists() else []
    return sum('"heard"' in line and "null" not in line for line in lines)


def _ports(count):
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [each.getsockname()[1] for each in sockets]
