"""A lock that the system gives up when its process dies, so that a crash never leaves it held."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOCK = ".lock"


def is_held(path: Path) -> bool:
    """True too where that cannot be told."""
    import fcntl  # Only a live run is asked after, and that needs Unix.

    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return False


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Raises BlockingIOError if another holds it. The file is there only while it is held."""
    try:
        import fcntl
    except ImportError:
        with _by_keeping_open(path):
            yield
        return
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            pass  # Some network file systems have no locks, and results are still wanted there.
        # Its last holder may have removed the file just after it was opened here.
        if not path.exists() or not os.path.samestat(os.fstat(file.fileno()), path.stat()):
            raise BlockingIOError
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


@contextmanager
def _by_keeping_open(path: Path) -> Iterator[None]:
    """On Windows, a file that is open cannot be removed."""
    try:
        path.unlink(missing_ok=True)
        file = path.open("xb")
    except (PermissionError, FileExistsError) as error:
        raise BlockingIOError if path.exists() else error from None
    try:
        yield
    finally:
        file.close()
        with suppress(OSError):
            path.unlink()
