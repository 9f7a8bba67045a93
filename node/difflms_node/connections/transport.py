"""ZeroMQ sockets, with one rule: what listens beyond this machine lets in listed keys alone."""

import socket as system
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from typing import Self, TypeAlias

import zmq
import zmq.backend

from difflms_node.connections import socket_files
from difflms_node.connections.doorkeeper import Doorkeeper
from difflms_node.connections.endpoints import ANY, Local, Tcp, is_local, parse
from difflms_node.connections.keys import Keyring
from difflms_node.connections.lookup import Lookup, addresses_of
from difflms_node.errors import InputError

__all__ = ["Socket", "Transport", "drain", "has_frame", "has_more", "is_local", "send_plainly"]

Socket: TypeAlias = "zmq.Socket[bytes]"

_BACKLOG = 4096
_HANDSHAKE_MS = 120_000
"""ZeroMQ's own 30 s are barely enough for keys over a round trip of 5 s."""
_KEEPALIVE_S = 60
_QUICK_LOOKUP_S = 0.05
# As plain numbers, for arithmetic on pyzmq's enums costs more than the calls that they are for.
_EVENTS, _POLLIN, _RCVMORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE)

send_plainly = zmq.backend.Socket.send
"""A socket's `send`, without the wrapper that doubles its cost to offer what we never use."""


def has_frame(socket: Socket) -> bool:
    """Where a frame or two wait, asking is cheaper than the exception that ends a `drain`."""
    return bool(int(socket.get(_EVENTS)) & _POLLIN)


def has_more(socket: Socket) -> bool:
    """Whether the message of the last frame has another part."""
    return bool(socket.get(_RCVMORE))


def drain(socket: Socket, most: int = 10_000) -> Iterator[bytes]:
    """The frames that are waiting. A flood cannot hold the caller for more than `most`."""
    for _ in range(most):
        try:
            yield socket.recv(zmq.NOBLOCK)
        except zmq.Again:
            return


class Transport:
    """Makes a process's sockets, and closes them. With a keyring, all of them use CURVE.

    Whoever dials must also call `service` regularly, for names are looked up in the background,
    and only a socket's own thread may connect it.
    """

    def __init__(self, keyring: Keyring | None = None, *, insecure: bool = False) -> None:
        self.keyring = keyring
        self._insecure = insecure
        self._context = zmq.Context()
        self._doorkeeper: Doorkeeper | None = None
        self._lookups: dict[str, Lookup] = {}
        """By endpoint, those that are under way."""
        self._waiting: dict[tuple[Socket, str], bytes | None] = {}
        """The dials that wait for a look-up, each with its server's key."""
        self._in_numbers: dict[tuple[Socket, str], str] = {}
        """What libzmq was given for each dial."""
        self._names_met: set[str] = set()

    def socket(self, kind: int, *, queue: int = 1000) -> Socket:
        """A socket that holds at most `queue` messages for each peer, or any number for 0."""
        socket: Socket = self._context.socket(kind)
        socket.linger = 0
        socket.sndhwm = socket.rcvhwm = queue
        socket.handshake_ivl = _HANDSHAKE_MS
        socket.reconnect_ivl = 20
        socket.reconnect_ivl_max = 500
        return socket

    def require_safe(self, endpoint: str) -> None:
        local = parse(endpoint, listening=True).local
        if self.keyring is None and not (self._insecure or local):
            raise InputError(
                f"{endpoint} can be reached from other machines: give --keys FOLDER so that only "
                "listed keys are let in, or say --insecure"
            )

    def listen(self, socket: Socket, endpoint: str, *, largest: int) -> str:
        """Bind, for messages of at most `largest` bytes. Returns the endpoint with its port."""
        self.require_safe(endpoint)
        self._doorkeeper = self._doorkeeper or Doorkeeper(self._context, self.keyring)
        self._doorkeeper.watch(socket)
        if self.keyring is not None:
            socket.curve_secretkey = self.keyring.secret
            socket.curve_server = True
            socket.zap_domain = b"difflms"
        socket.backlog = _BACKLOG
        socket.maxmsgsize = largest
        # A peer that lost power never closes its connection, and a node may listen for a year.
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = _KEEPALIVE_S
        try:
            place = _own_address(parse(endpoint, listening=True))
            socket.ipv6 = _needs_ipv6(place)
            is_file = isinstance(place, Local) and place.scheme == "ipc"
            with socket_files.claim(endpoint.removeprefix("ipc://")) if is_file else nullcontext():
                socket.bind(str(place))
        except LookupError as error:
            raise InputError(f"cannot listen on {endpoint}: {error}") from error
        except zmq.ZMQError as error:
            raise InputError(f"cannot listen on {endpoint}: {_reason(error)}") from error
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def dial(self, socket: Socket, endpoint: str, server_key: bytes | None = None) -> None:
        """Connect, now or once the peer is there. `server_key` is the peer's public key.

        A name is looked up afresh at each call, so a peer that has moved is found by dialling
        again. A look-up that is still under way is not started over: a slow one would never end.
        """
        place = parse(endpoint)
        if isinstance(place, Local) or place.address:
            self._connect(socket, endpoint, place, server_key)
            return
        if endpoint not in self._lookups:
            self._lookups[endpoint] = Lookup(place)
        self._waiting[socket, endpoint] = server_key
        # Most names take a millisecond, and the caller's next `service` may be a second away.
        if endpoint not in self._names_met:
            self._names_met.add(endpoint)
            self._lookups[endpoint].tried.wait(_QUICK_LOOKUP_S)
            self._connect_found()

    def hang_up(self, socket: Socket, endpoint: str) -> None:
        """Undo `dial`, if it was done."""
        self._waiting.pop((socket, endpoint), None)
        if dialled := self._in_numbers.pop((socket, endpoint), None):
            with suppress(zmq.ZMQError):
                socket.disconnect(dialled)

    def service(self) -> None:
        """Connect to the names that have been found since the last call."""
        if self._lookups:
            self._connect_found()

    def lookup_failure(self, endpoint: str) -> str | None:
        """Why a dial of `endpoint` has no address to connect to yet, if it has none."""
        lookup = self._lookups.get(endpoint)
        return lookup.failure if lookup and not lookup.found else None

    def _connect_found(self) -> None:
        for (socket, endpoint), server_key in list(self._waiting.items()):
            found = self._lookups[endpoint].found
            if found or socket.closed:
                del self._waiting[socket, endpoint]
            if found and not socket.closed:
                self._connect(socket, endpoint, found, server_key)
        for endpoint in self._lookups.keys() - {endpoint for _, endpoint in self._waiting}:
            self._lookups.pop(endpoint).cancel()

    def _connect(
        self, socket: Socket, endpoint: str, place: Tcp | Local, server_key: bytes | None
    ) -> None:
        if self.keyring is not None and server_key is not None:
            socket.curve_serverkey = server_key
            socket.curve_publickey = self.keyring.public
            socket.curve_secretkey = self.keyring.secret
        socket.ipv6 = _needs_ipv6(place)
        try:
            socket.connect(str(place))
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {endpoint}: {_reason(error)}") from error
        # A field node replaces the socket of a silent neighbour, for as long as it runs.
        self._in_numbers = {dial: to for dial, to in self._in_numbers.items() if not dial[0].closed}
        self._in_numbers[socket, endpoint] = str(place)

    def close(self) -> None:
        for lookup in self._lookups.values():
            lookup.cancel()
        self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _reason(error: zmq.ZMQError) -> str:
    """Without the address, which pyzmq adds and our messages have already."""
    return zmq.strerror(error.errno or 0)


def _own_address(place: Tcp | Local) -> Tcp | Local:
    """To listen, libzmq takes an address or an interface's name, but no host's name."""
    if isinstance(place, Local) or place.address or place.host == ANY:
        return place
    if place.host == "localhost":
        return Tcp("127.0.0.1", place.port)
    with suppress(OSError):
        system.if_nametoindex(place.host)
        return place
    return addresses_of(place)[0]


def _needs_ipv6(place: Tcp | Local) -> bool:
    """With the option set, a listener on every address takes both families."""
    return isinstance(place, Tcp) and (":" in place.host or place.host == ANY)
