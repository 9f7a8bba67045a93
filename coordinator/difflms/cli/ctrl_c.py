"""Ending a command after Ctrl-C, while other threads may still be in a library's C++."""

import atexit
import os
import signal
import sys
import threading
from contextlib import suppress

STATUS = 128 + signal.SIGINT


def leave_threads_behind(status: int) -> None:
    """If other threads remain, end the process here, without Python's own shutting down.

    That can crash the process while a thread is within `np.unique`, or is compiling. Waiting for
    the threads is no answer, since a user's method may hang.
    """
    if threading.active_count() == 1:
        return
    atexit._run_exitfuncs()  # Temporary folders still have to go.
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError):
            stream.flush()
    os._exit(status)


def report_unraisable(lost: "sys.UnraisableHookArgs") -> None:
    """LLVM's callbacks drop a Ctrl-C that is passed on to a worker, but the command has had it."""
    in_worker = threading.current_thread() is not threading.main_thread()
    if not (in_worker and issubclass(lost.exc_type, KeyboardInterrupt)):
        sys.__unraisablehook__(lost)
