"""CURVE keys: a folder of public keys that says who is let in, and one's own secret key."""

import hashlib
import os
import re
import stat
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import zmq

from difflms_node.errors import InputError

_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_PADDING = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
"""What pasting a key into an editor may add: a byte-order mark, UTF-16's zeros, white space."""
_LONGEST_STEM = 200


def open_keyring(name: str, keys: Path | None, secrets: Path | None) -> "Keyring | None":
    """The keyring that --keys and --secrets ask for, if they ask for one."""
    if secrets and not keys:
        raise InputError("a folder of secrets is of no use without a folder of keys")
    return Keyring(name, keys, secrets) if keys else None


class Keyring:
    """The keys of the role called `name`, made on first use.

    `folder` holds a NAME.key for everybody who is allowed. The secret key, NAME.key_secret, is
    kept in `secrets`, which is the same folder unless it is given.
    """

    def __init__(self, name: str, folder: Path, secrets: Path | None = None) -> None:
        self.folder = folder
        self.public_file = self.file_of(name)
        self.secret_file = (secrets or folder) / secret_file_name(name)
        try:
            secret = _read(self.secret_file)
            self.secret: bytes = secret or zmq.curve_keypair()[1]
            if secret is None:
                _write(self.secret_file, self.secret)
            self.public: bytes = zmq.curve_public(self.secret)
            self.renewed = self.public_key_of(name) not in (None, self.public)
            """Whether it replaces an earlier key, as in a container that was made again."""
            self.add(name, self.public)
        except OSError as error:
            raise InputError(f"cannot keep keys in {error.filename}: {error.strerror}") from error
        except zmq.ZMQError as error:
            raise _no_key(self.secret_file) from error

    def file_of(self, name: str) -> Path:
        return self.folder / f"{_stem(name)}.key"

    def public_key_of(self, name: str) -> bytes | None:
        return _read(self.file_of(name))

    def add(self, name: str, key: bytes) -> None:
        """List `key` as the public key of `name`."""
        if self.public_key_of(name) != key:
            _write(self.file_of(name), key, for_group=True)

    def allows(self, key: bytes) -> bool:
        """Whether `key` is listed now: keys may be added and removed while a role runs."""
        with suppress(OSError):
            for file in self.folder.glob("*.key"):
                # One bad file must not lock everybody else out.
                with suppress(InputError):
                    if _read(file) == key:
                        return True
        return False


def key_name(node: str) -> str:
    """What a run's node keeps its keys under: its name, unless another role has that."""
    return f"{node}.node" if node in ("coordinator", "proxy") else node


def secret_file_name(name: str) -> str:
    return f"{_stem(name)}.key_secret"


def _stem(name: str) -> str:
    stem = quote(name, safe="", errors="surrogateescape")
    if len(stem) > _LONGEST_STEM:
        return f"{stem[:60]}-{hashlib.sha256(stem.encode()).hexdigest()[:16]}"
    return stem


def _read(file: Path) -> bytes | None:
    try:
        key = file.read_bytes().translate(None, _PADDING)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read the key {file}: {error.strerror}") from error
    if not _KEY.fullmatch(key):
        raise _no_key(file)
    return key


def _no_key(file: Path) -> InputError:
    return InputError(
        f"{file} does not hold a CURVE key (40 characters of Z85): copy it again, or delete it "
        "and let its owner make another"
    )


def _write(file: Path, key: bytes, *, for_group: bool = False) -> None:
    """`for_group` opens the file to the group of a folder that users share, as setgid marks."""
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    partial = file.with_name(f"{file.name}.{os.urandom(4).hex()}")
    try:
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as out:
            out.write(key + b"\n")
        if for_group and file.parent.stat().st_mode & stat.S_ISGID:
            partial.chmod(0o640)
        partial.replace(file)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(file.parent)) from error
