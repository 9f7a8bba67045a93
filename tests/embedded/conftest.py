import functools
from pathlib import Path

import pytest

from tests.embedded.devices import EMBEDDED, EMULATE, SANITIZERS, altered, call, make, need, started


@pytest.fixture(scope="session")
def host_program(tmp_path_factory):
    """Built with sanitizers, so that every test which talks to it also checks its memory."""
    build = tmp_path_factory.mktemp("host")
    make(build, "host", f"CFLAGS={SANITIZERS}")
    return build / "difflms-device"


@pytest.fixture
def host(host_program):
    with started(host_program) as (url, _):
        yield url


@pytest.fixture(scope="session")
def mote_program(host_program):
    return host_program.with_name("difflms-mote")


@pytest.fixture
def host_without_smoothing(tmp_path):
    """As firmware of release 194f35e, it refuses SMOOTH as an unknown command."""
    with started(altered(tmp_path, "device.c", "case SMOOTH:", "case -1:")) as (url, _):
        yield url


@pytest.fixture(scope="session")
def program_without_send_every(tmp_path_factory):
    """As firmware of release 9983d1e, it refuses SEND_EVERY as an unknown command."""
    return altered(tmp_path_factory.mktemp("old"), "device.c", "case SEND_EVERY:", "case -1:")


@pytest.fixture(scope="session")
def firmware(tmp_path_factory):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    build = tmp_path_factory.mktemp("firmware")
    make(build, "firmware")
    return build / "firmware.elf"


@pytest.fixture
def qemu(firmware):
    with started("sh", EMULATE, firmware) as (url, _):
        yield url


@pytest.fixture(scope="session")
def probe(tmp_path_factory):
    """Does one of probe.c's jobs on each input, under sanitizers. Gives each answer's words."""
    need("cc")

    @functools.cache
    def program(largest_dimension):
        path = tmp_path_factory.mktemp("probe") / "probe"
        sources = [Path(__file__).with_name("probe.c"), *EMBEDDED.glob("src/*.c")]
        flags = ["-std=c99", *SANITIZERS.split(), f"-DDIFFLMS_M={largest_dimension}"]
        call("cc", *flags, "-I", EMBEDDED / "include", *sources, "-o", path)
        return path

    def run(job, inputs, *, network=0, dimension=0, compiled_for=10):
        lines = "".join(f"{job} {network} {dimension} x{data.hex()}\n" for data in inputs)
        # The library has no heap, and the leak checker cannot run in every container.
        answers = call(program(compiled_for), input=lines, env={"ASAN_OPTIONS": "detect_leaks=0"})
        assert answers.count("\n") == len(inputs)
        return [answer.split() for answer in answers.splitlines()]

    return run
