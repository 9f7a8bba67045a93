"""The images' build context, made from the installed packages and laid out as a checkout is."""

import hashlib
from pathlib import Path

import difflms_node
from difflms.checkout import IN_A_WHEEL, ROOT, embedded_files
from difflms_node.release import STAMP, version

PACKAGES = {
    "node/difflms_node": Path(difflms_node.__file__).parent,
    "coordinator/difflms": Path(__file__).parent.parent,
}
SERVICE = "deploy/difflms-node@.service"
_RECIPE = ("pyproject.toml", "node/pyproject.toml", "constraints.txt", "deploy/Dockerfile", SERVICE)


def is_checkouts_own(folder: Path) -> bool:
    """Whether `folder` is deploy/ of the checkout that is running, which needs no copy."""
    return ROOT != IN_A_WHEEL and folder.resolve() == (ROOT / "deploy").resolve()


def context_files() -> dict[str, bytes]:
    files = {place: (ROOT / place).read_bytes() for place in _RECIPE}
    files["README.md"] = b"The source that the images are built from.\n"  # pip needs one.
    files |= {f"node/embedded/{name}": content for name, content in embedded_files().items()}
    for place, package in PACKAGES.items():
        for file in sorted(package.rglob("*")):
            within = file.relative_to(package)
            stray = "__pycache__" in within.parts or file.suffix in (".key", ".key_secret")
            if file.is_file() and not stray and not file.is_relative_to(IN_A_WHEEL):
                files[f"{place}/{within.as_posix()}"] = file.read_bytes()
    files[f"node/difflms_node/{STAMP.name}"] = f"{version()}\n".encode()
    return files


def image_of(context: dict[str, bytes]) -> str:
    """A name that changes with the source, for Compose builds only an image that is missing."""
    number = version().partition("+")[0]  # A tag cannot hold a +.
    return f"difflms:{number}-{hashlib.sha256(repr(context).encode()).hexdigest()[:8]}"
