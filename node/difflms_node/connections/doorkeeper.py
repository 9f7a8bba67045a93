"""Lets listed keys in to a process's listening sockets, and says who was turned away, and why.

The one who is refused learns nothing from ZeroMQ but silence, so the listener has to say it.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import zmq
from zmq.utils import z85
from zmq.utils.monitor import parse_monitor_message

from difflms_node.connections.keys import Keyring

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
"""Where libzmq asks whether to admit a key: https://rfc.zeromq.org/spec/27/."""
_REPEAT_S = 600.0
_MOST_COMPLAINTS = 100
"""In each `_REPEAT_S`, so that strangers cannot fill a log."""
_RENEWAL_S = 15.0
"""Callers that share our folder of keys find a renewed one by themselves, within this time."""

log = logging.getLogger("difflms_node")


class Doorkeeper:
    """Works in threads of its own, which end when `context` does."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keyring: Keyring | None) -> None:
        # Destroying a context closes its sockets, but a thread must close its own. Those made
        # through a shadow are left alone, and their next call raises ContextTerminated.
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.shadow(context.underlying)
        self._keyring = keyring
        self._said: set[str] = set()
        self._said_since_s = self._began_s = time.monotonic()
        self._watched = 0
        if keyring is not None:
            requests = self._context.socket(zmq.REP)
            requests.bind(_ZAP_ENDPOINT)
            _in_background(requests, lambda: self._answer(requests, keyring))

    def watch(self, listener: "zmq.Socket[bytes]") -> None:
        """Report the handshakes at `listener` that fail before any key can be judged."""
        self._watched += 1
        place = f"inproc://handshakes.{self._watched}"
        listener.monitor(place, zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        events = self._context.socket(zmq.PAIR)
        events.connect(place)
        _in_background(events, lambda: self._explain(events))

    def _answer(self, requests: "zmq.Socket[bytes]", keyring: Keyring) -> None:
        version, request, _domain, address, _identity, _mechanism, raw = requests.recv_multipart()
        key = z85.encode(raw)
        allowed = keyring.allows(key)
        requests.send_multipart([version, request, b"200" if allowed else b"400", b"", b"", b""])
        if not allowed:
            caller = address.decode(errors="replace").removeprefix("::ffff:") or "this machine"
            self._complain(
                f"refused the key {key.decode()} from {caller}: it is not in {keyring.folder}. "
                "If it is one of yours, copy its NAME.key there"
            )

    def _explain(self, events: "zmq.Socket[bytes]") -> None:
        event = parse_monitor_message(events.recv_multipart())
        refused = f"refused a connection to {event['endpoint'].decode(errors='replace')}"
        if event["value"] == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
            how = "has no keys, and we have" if self._keyring else "uses keys, and we do not"
            self._complain(f"{refused}: the caller {how}. Give --keys at both ends")
        elif event["value"] == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC and self._keyring:
            if self._keyring.renewed and time.monotonic() - self._began_s < _RENEWAL_S:
                return
            self._complain(
                f"{refused}: the caller takes another key for ours. Check the address that it "
                f"dials, and copy {self._keyring.public_file} to it again"
            )

    def _complain(self, message: str) -> None:
        if time.monotonic() - self._said_since_s >= _REPEAT_S:
            self._said, self._said_since_s = set(), time.monotonic()
        if message not in self._said and len(self._said) < _MOST_COMPLAINTS:
            self._said.add(message)
            log.warning("%s", message)


def _in_background(socket: "zmq.Socket[bytes]", step: Callable[[], None]) -> None:
    socket.linger = 0

    def repeat() -> None:
        with socket, suppress(zmq.ContextTerminated):
            while True:
                step()

    threading.Thread(target=repeat, daemon=True).start()
