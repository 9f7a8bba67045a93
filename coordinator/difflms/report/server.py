"""The live page, as the process that runs the network sees it.

The page is served by a child, `follower`, which learns of the run only from its journal. The run
thus shares no lock, thread or interpreter with it, and never waits for a browser.
"""

import errno
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from difflms.report import TOKEN_VARIABLE
from difflms_node.errors import InputError

_LONGEST_GOODBYE_SECONDS = 30


@contextmanager
def serving(folder: Path, host: str, port: int, token: str = "") -> Iterator[str]:
    """Serve the page of the run in `folder`, and yield its address. Port 0 picks a free one.

    A page that has the `token`, if there is one, can inject events.
    Leave the block once the results are saved: pages that are open then get the verdict.
    """
    with listen(host, port) as listener:
        url = url_of(listener)
        arguments = [str(folder), str(listener.fileno()), str(os.getpid())]
        follower = subprocess.Popen(
            [sys.executable, "-P", "-m", "difflms.report.follower", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            # Other users can read a process's arguments, but not its environment.
            env={
                **os.environ,
                "OMP_NUM_THREADS": "1",
                "OPENBLAS_NUM_THREADS": "1",
                TOKEN_VARIABLE: token,
            },
            # Ctrl-C stops the run, and the page should live to say so.
            process_group=0,
        )
    try:
        yield url
    finally:
        try:
            with suppress(subprocess.TimeoutExpired):
                follower.communicate(b"finished", timeout=_LONGEST_GOODBYE_SECONDS)
        finally:
            follower.kill()
            follower.wait()


def url_of(listener: socket.socket) -> str:
    address, port = listener.getsockname()[:2]
    address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
    return f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"


def listen(host: str, port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"--serve {port}: a port is 1 to 65535, or 0 for any that is free")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        fix = "Give --serve-host an address of this machine"
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            fix = "Give --serve another port, or 0 for any that is free"
        raise InputError(f"cannot serve the page on {host}, port {port}: {cause}. {fix}") from None
