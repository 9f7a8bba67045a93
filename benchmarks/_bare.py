"""A bare ZeroMQ loop in the shape of a live network: 30 processes, and a hub that only echoes."""

import multiprocessing
import tempfile
import time
from multiprocessing.connection import Connection
from typing import NamedTuple

import zmq

NODES = 30
PAYLOAD = bytes(110)


class Pattern(NamedTuple):
    """Each process sends one message an iteration."""

    hearers: int = 1
    """How many processes the hub passes it to, each as a message of its own."""
    reports: bool = False
    """Whether a process also sends a message an iteration on a third socket."""
    lockstep: bool = False
    """Whether the hub waits for all before it answers any."""


def rate(*, tcp: bool, iterations: int, pattern: Pattern = Pattern()) -> float:  # noqa: B008
    """In iterations a second."""
    spawn = multiprocessing.get_context("spawn")
    pipes = [spawn.Pipe() for _ in range(NODES + pattern.reports)]
    members = [
        spawn.Process(target=_node if k < NODES else _sink, args=(k, pattern, theirs))
        for k, (_, theirs) in enumerate(pipes)
    ]
    for member in members:
        member.start()
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context:
        places = ["tcp://127.0.0.1:*" if tcp else f"ipc://{folder}/{n}" for n in range(3)]
        inlet, outlet = context.socket(zmq.SUB), context.socket(zmq.XPUB)
        inlet.subscribe(b"")
        bound = [inlet.bind(places[0]).addr, outlet.bind(places[1]).addr, None]
        for ours, _ in pipes[NODES:]:
            ours.send(places[2])
            bound[2] = ours.recv()
        for ours, _ in pipes[:NODES]:
            ours.send(bound)
        try:
            return _echo(inlet, outlet, pattern, iterations)
        finally:
            for member in members:
                member.kill()
                member.join()
            context.destroy(linger=0)


def _echo(inlet: zmq.Socket, outlet: zmq.Socket, pattern: Pattern, iterations: int) -> float:
    frames = [_topic(k) + PAYLOAD for k in range(NODES)]
    answers = {
        frame: [frames[(k + step) % NODES] for step in range(pattern.hearers)]
        for k, frame in enumerate(frames)
    }
    waiting = [inlet.recv() for _ in range(NODES)]
    for _ in range(NODES):
        outlet.recv()
    began = time.monotonic()
    for _ in range(iterations):
        for frame in waiting:
            for answer in answers[frame]:
                outlet.send(answer)
        waiting = (inlet.recv() for _ in range(NODES))
        if pattern.lockstep:
            waiting = list(waiting)
    return iterations / (time.monotonic() - began)


def _node(index: int, pattern: Pattern, addresses: Connection) -> None:
    inlet, outlet, sink = addresses.recv()
    context, frame = zmq.Context(), _topic(index) + PAYLOAD
    publisher, subscriber, reporter = map(context.socket, (zmq.XPUB, zmq.SUB, zmq.DEALER))
    subscriber.subscribe(_topic(index))
    subscriber.connect(outlet)
    publisher.connect(inlet)
    if sink:
        reporter.connect(sink)
    publisher.recv()
    hearers = range(pattern.hearers)
    while True:
        publisher.send(frame)
        for _ in hearers:
            subscriber.recv()
        if sink:
            reporter.send(frame)


def _sink(_index: int, _pattern: Pattern, addresses: Connection) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    addresses.send(socket.bind(addresses.recv()).addr)
    while True:
        socket.recv()


def _topic(index: int) -> bytes:
    return index.to_bytes(4, "big")
