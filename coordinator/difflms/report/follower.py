"""The process that serves the live page: `/` is the page, and `/updates` a stream of its data.

`/inject` takes an event from a page that has the run's token.

Updates are pushed as server-sent events. A browser slows the timers of a tab that is hidden, so
a page that polled could miss the verdict.

Most runs are never watched, and this process shares their processors. So it starts with the
standard library alone, and loads NumPy and the rest of difflms when the first page asks.
"""

import hmac
import ipaddress
import json
import os
import select
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from difflms.report import TOKEN_VARIABLE
from difflms.results.inbox import submit
from difflms_node.errors import InputError, RunError

if TYPE_CHECKING:
    from difflms.report.in_progress import LiveRun

_UPDATE_SECONDS = 0.5
_PROCESSOR_SHARE = 0.05
_PAGE_LOAD_SECONDS = 5
"""How long the end waits for a page that was fetched but has not yet asked for updates."""
_EVENT_KEYS = frozenset(("action", "node", "from", "to", "one_way", "latency", "loss"))
"""A page can give these alone. Others name files, which takes access to the result folder."""
_LONGEST_EVENT_BYTES = 4096
_NICENESS = 5
"""More would starve the page, for a run on the virtual clock keeps every core busy."""


class PageServer(ThreadingHTTPServer):
    def __init__(self, listener: socket.socket, folder: Path, token: str) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.finished = threading.Event()
        self.folder, self.token = folder, token
        self._run: LiveRun | None = None
        self._reading = threading.Lock()
        self._update, self._update_due, self._final = b"", 0.0, False
        self._audience = threading.Condition()
        self._watching = 0
        self._pages_due: list[float] = []

    def update(self) -> tuple[bytes, bool]:
        """The newest event, and whether it is the last. All pages share the work of making it."""
        with self._reading:
            from difflms.report.page import to_json

            finished = self.finished.is_set()
            if not self._final and (finished or time.monotonic() >= self._update_due):
                began = time.thread_time()
                view = self.view(finished)
                self._update, self._final = f"data: {to_json(view)}\n\n".encode(), finished
                rest = (time.thread_time() - began) / _PROCESSOR_SHARE
                self._update_due = time.monotonic() + min(max(rest, _UPDATE_SECONDS / 2), 5)
            return self._update, self._final

    def view(self, finished: bool) -> Any:
        from difflms.report.in_progress import LiveRun

        self._run = self._run or LiveRun(self.folder)
        return self._run.final_view() if finished else self._run.view()

    def page(self) -> bytes:
        # Under the lock, for two threads that import at once may each meet a half-made module.
        with self._reading:
            from difflms.report.page import render

        return render([], live=True)

    def expect_watcher(self) -> None:
        with self._audience:
            now = time.monotonic()
            self._pages_due = [due for due in self._pages_due if due > now]
            self._pages_due.append(now + _PAGE_LOAD_SECONDS)

    @contextmanager
    def watcher(self, *, arriving: bool = True) -> Iterator[None]:
        """Keeps the server alive. One that is `arriving` is a page that was expected."""
        with self._audience:
            self._watching += 1
            if arriving:
                del self._pages_due[:1]
        try:
            yield
        finally:
            with self._audience:
                self._watching -= 1

    @property
    def watched(self) -> bool:
        with self._audience:
            return bool(self._watching) or any(due > time.monotonic() for due in self._pages_due)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 60

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        route = self.path.partition("?")[0]
        # A web site can point its own name at 127.0.0.1, but the Host header gives it away.
        if not _is_ours(self.headers.get("Host", "")):
            self.send_error(
                HTTPStatus.FORBIDDEN, "Open this page as localhost, or by its IP address"
            )
        elif route == "/":
            with self.server.watcher(arriving=False):
                page = self.server.page()
                self.server.expect_watcher()
            self._begin("text/html; charset=utf-8")
            self.wfile.write(page)
        elif route == "/updates":
            with self.server.watcher():
                self._begin("text/event-stream")
                self._send_updates()
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        host, token = self.headers.get("Host", ""), self.server.token
        given = self.headers.get("Authorization", "")
        if self.path != "/inject":
            self.send_error(HTTPStatus.NOT_IMPLEMENTED)
        elif not _is_ours(host) or self.headers.get("Origin", f"http://{host}") != f"http://{host}":
            self._reply({"error": "only the run's own page can change it"}, HTTPStatus.FORBIDDEN)
        elif not token or not hmac.compare_digest(given.encode(), f"Bearer {token}".encode()):
            refusal = "this is not the run's token: open the address that the run printed"
            self._reply({"error": refusal}, HTTPStatus.FORBIDDEN)
        else:
            try:
                with self.server.watcher(arriving=False):
                    self._reply(submit(self.server.folder, self._event())._asdict())
            except (InputError, RunError) as error:
                self._reply({"error": str(error)}, HTTPStatus.BAD_REQUEST)

    def _event(self) -> dict[str, Any]:
        with suppress(ValueError, RecursionError):
            if 0 < (length := int(self.headers.get("Content-Length", ""))) <= _LONGEST_EVENT_BYTES:
                event = json.loads(self.rfile.read(length))
                if isinstance(event, dict) and event.keys() <= _EVENT_KEYS:
                    return event
        raise InputError(
            f"send a JSON object with some of the keys {', '.join(sorted(_EVENT_KEYS))}"
        )

    def _reply(self, content: dict[str, Any], status: HTTPStatus = HTTPStatus.OK) -> None:
        self._begin("application/json", status)
        self.wfile.write(json.dumps(content).encode())

    def _begin(self, content_type: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()

    def _send_updates(self) -> None:
        sent = b""
        while True:
            update, final = self.server.update()
            # With no news, a comment still finds out whether the page is gone.
            self.wfile.write(b":\n" if update == sent else update)
            if final:
                return
            sent = update
            self.server.finished.wait(_UPDATE_SECONDS)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the run."""


def _is_ours(host_header: str) -> bool:
    """Whether a Host header gives an address, or a name of this machine's own."""
    with suppress(ValueError):
        name = urlsplit(f"//{host_header}").hostname or ""
        if name not in ("localhost", socket.gethostname().lower()):
            ipaddress.ip_address(name)
        return True
    return False


def main(folder: str, descriptor: str, parent: str) -> None:
    os.nice(_NICENESS)
    server = PageServer(
        socket.socket(fileno=int(descriptor)), Path(folder), os.environ[TOKEN_VARIABLE]
    )
    threading.Thread(target=server.serve_forever, args=(None,), daemon=True).start()
    while os.getppid() == int(parent) and not server.finished.is_set():
        if select.select([sys.stdin], [], [], 1)[0]:
            if not os.read(sys.stdin.fileno(), 1):
                break
            server.finished.set()
    while os.getppid() == int(parent) and server.finished.is_set() and server.watched:
        time.sleep(0.05)
    # Threads may be deep in numpy, and there is nothing to save.
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
