"""node/embedded as a library for Arduino and PlatformIO, as it stands and with a generated rule."""

import functools
import importlib.util
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from difflms_node import Node
from tests.embedded.devices import EMBEDDED, SANITIZERS, call, need
from tests.support import DIFFLMS, ROOT, require, wait_for

# One worker takes them all, so that each sketch is built once.
pytestmark = [pytest.mark.embedded, pytest.mark.long, pytest.mark.xdist_group("arduino")]

STAND_INS = Path(__file__).with_name("arduino")
ALGORITHMS = ROOT / "examples" / "algorithms"
HARDWARE = Path("/usr/share/arduino/hardware")


def generate(scenario, out, *options):
    options += ("--out", out, "--target", "arduino", "--no-checks")
    call(DIFFLMS, "firmware", scenario, *options)
    return out


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """The stock library, or that of an example's rule, alone in a folder of libraries."""

    @functools.cache
    def folder(rule):
        out = tmp_path_factory.mktemp("libraries") / "difflms"
        if rule == "stock":
            return shutil.copytree(EMBEDDED, out, ignore=shutil.ignore_patterns("build"))
        return generate(ALGORITHMS / f"{rule}.toml", out)

    return folder


def arduino_builder(library, sketch, build):
    need("arduino-builder", "avr-gcc")
    require((HARDWARE / "arduino" / "avr").is_dir(), "arduino-core-avr is not installed")
    command = ["arduino-builder", "-compile", "-warnings", "all", "-fqbn", "arduino:avr:uno"]
    command += ["-hardware", HARDWARE, "-hardware", "/usr/share/arduino-builder"]
    command += ["-tools", "/usr/bin", "-libraries", library.parent, "-build-path", build]
    # Debian's core does not compile without this.
    command += ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__", sketch]
    return subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
    )


@pytest.fixture(scope="module")
def built(library, tmp_path_factory):
    """An example's image for an Uno, and what the build said."""

    @functools.cache
    def image(rule, name):
        build = tmp_path_factory.mktemp("build")
        sketch = library(rule) / "examples" / name / f"{name}.ino"
        if name != "RadioMotes":
            shutil.copy(STAND_INS / "qemu.cpp", sketch.parent)
        done = arduino_builder(library(rule), sketch, build)
        assert done.returncode == 0, done.stdout
        return build / f"{name}.ino.elf", done.stdout

    return image


@contextmanager
def uno(image):
    """Yields the URL of an emulated Uno's line."""
    need("qemu-system-avr")
    with socket.create_server(("127.0.0.1", 0)) as server:
        line = f"socket,id=line,fd={server.fileno()},server=on,wait=off,nodelay=on"
        command = ["qemu-system-avr", "-M", "uno", "-bios", image, "-display", "none"]
        command += ["-monitor", "none", "-chardev", line, "-serial", "chardev:line"]
        with subprocess.Popen(command, pass_fds=[server.fileno()]) as qemu:
            try:
                yield f"socket://127.0.0.1:{server.getsockname()[1]}"
            finally:
                qemu.kill()


@pytest.mark.parametrize("name", sorted(path.name for path in (EMBEDDED / "examples").iterdir()))
@pytest.mark.parametrize("rule", ["stock", "triggered"])
def test_a_sketch_builds_for_an_uno_with_no_warning_and_room_for_its_stack(built, rule, name):
    said = built(rule, name)[1].splitlines()
    ours = [line for line in said if not line.startswith(str(HARDWARE))]
    assert [line for line in ours if "warning" in line.lower()] == []
    assert int(re.search(r"leaving (\d+) bytes", "".join(said))[1]) >= 512


def results_in(report):
    return {rule["result"] for rule in json.loads(report)["rules"]}


def test_the_device_sketch_conforms_on_an_emulated_uno(built):
    with uno(built("stock", "Device")[0]) as url:
        said = call(DIFFLMS, "conform", url, "--json")
    assert results_in(said) == {"kept"}


def test_the_device_sketch_conforms_with_a_users_rule(built):
    rule = ALGORITHMS / "triggered.py:Triggered"
    with uno(built("triggered", "Device")[0]) as url:
        said = call(DIFFLMS, "conform", url, "--json", "--rule", rule)
    assert results_in(said) == {"kept"}


def test_a_field_node_learns_from_the_mote_sketch_on_an_emulated_uno(built):
    w_star, rng = np.array([0.5, -0.25, 0.5, -0.25]), np.random.default_rng(0)
    settings = {"step_size": 0.2, "features": ["x0", "x1", "x2", "x3"], "target": "y"}
    with uno(built("stock", "Mote")[0]) as url, Node("a", neighbours=[url], **settings) as node:

        def learnt():
            x = rng.uniform(-1, 1, 4) * [0, 0, 1, 1]
            return np.abs(node.step(x, x @ w_star) - w_star).max() < 0.1

        wait_for(learnt, "the node to learn what only the mote senses")


def on_this_machine(program, library, folder):
    """What a program prints that is built on stand-ins for Arduino's headers."""
    need("cc", "c++")
    flags = [*SANITIZERS.split(), "-O0", "-Wall", "-Wextra", "-Werror", "-I", library / "src"]
    call("cc", *flags, "-c", *library.glob("src/*.c"), cwd=folder)
    flags += ["-std=c++11", "-I", STAND_INS, "-I", library / "examples" / "RadioMotes"]
    call("c++", *flags, STAND_INS / program, *folder.glob("*.o"), "-o", folder / "program")
    return call(folder / "program", env={"ASAN_OPTIONS": "detect_leaks=0"})


@pytest.mark.parametrize("rule", ["stock", "triggered"])
def test_two_radio_motes_learn_what_neither_senses_and_a_reset_costs_nothing(tmp_path, rule):
    folder, printed = EMBEDDED, {}
    if rule != "stock":
        # At the example's threshold, two such motes fall silent while they are still far off.
        keener = ["--set", "algorithm.parameters.threshold=1e-8"]
        folder = generate(ALGORITHMS / f"{rule}.toml", tmp_path / "difflms", *keener)
    for line in on_this_machine("two_boards.cpp", folder, tmp_path).splitlines():
        name, *numbers = line.split()
        printed.setdefault(name, []).append(list(map(float, numbers)))
    assert printed.pop("incarnation") == [[1]]
    w_star = np.resize([0.5, -0.25], len(printed["a"][0]))
    a, b, again = (np.abs(printed[name] - w_star).max(axis=1) for name in ["a", "b", "again"])
    assert max(a[2500:].max(), b[2500:].max(), again[50:].max()) < 0.03


@pytest.mark.parametrize("rule", ["stock", "momentum"])
def test_the_classes_send_as_seldom_as_they_are_told_or_as_their_scenario(tmp_path, rule):
    folder = EMBEDDED
    if rule != "stock":
        seldom = ["--set", "algorithm.send_every=20"]
        folder = generate(ALGORITHMS / f"{rule}.toml", tmp_path / "difflms", *seldom)
    assert on_this_machine("seldom.cpp", folder, tmp_path) == "0 20 40 stale after 200, mote 20\n"


AGED = """
from difflms_node import Algorithm, dot

class Aged(Algorithm):
    def adapt(self, node, x, d):
        return node.w + node.step_size * (d - dot(x, node.w)) * x

    def combine(self, node, heard):
        weights = heard.weights * ((heard.ages >= 0) & (heard.ages < 5))
        return (weights * heard.psi).sum(axis=-2) / (weights.sum(axis=-2) + 1e-9)
"""
SCALED = """
iterations = 100
algorithm = { rule = "aged.py:Aged", step_size = 0.1 }
network = { topology = "ring", nodes = 3 }
data = { files = "site-*.csv", target = "y", features = ["u", "v"] }
"""


def test_radio_motes_scale_raw_readings_and_tell_ages_whenever_they_start(tmp_path):
    rng = np.random.default_rng(0)
    for site in range(3):
        u, v = rng.uniform(990, 1010, 100), rng.uniform(0, 100, 100)
        rows = np.column_stack([u, v, 3 + 2 * u - v / 2])
        np.savetxt(tmp_path / f"site-{site}.csv", rows, delimiter=",", header="u,v,y", comments="")
    (tmp_path / "aged.py").write_text(AGED)
    (tmp_path / "scaled.toml").write_text(SCALED)
    library = generate(tmp_path / "scaled.toml", tmp_path / "difflms")
    predictions = on_this_machine("raw_readings.cpp", library, tmp_path).split()
    assert list(map(float, predictions)) == pytest.approx([1983, 1968] * 2, abs=0.05)


def test_a_sketch_that_sets_a_size_for_itself_does_not_link(library, tmp_path):
    sketch = tmp_path / "Larger" / "Larger.ino"
    sketch.parent.mkdir()
    device = EMBEDDED / "examples" / "Device" / "Device.ino"
    sketch.write_text("#define DIFFLMS_M 20\n" + device.read_text())
    (tmp_path / "build").mkdir()
    done = arduino_builder(library("stock"), sketch, tmp_path / "build")
    assert done.returncode != 0
    assert "undefined reference to `difflms_serve_for_M_20_NEIGHBOURS_8_" in done.stdout


@pytest.mark.parametrize("rule", ["stock", "triggered"])
def test_platformio_packs_the_library(library, tmp_path, rule):
    require(importlib.util.find_spec("platformio"), "platformio is not installed")
    offline = {
        "PLATFORMIO_CORE_DIR": str(tmp_path / "core"),
        "PLATFORMIO_SETTING_ENABLE_TELEMETRY": "no",
        "PLATFORMIO_DISABLE_UPGRADE_CHECK": "true",
    }
    package = tmp_path / "difflms.tar.gz"
    pio = [sys.executable, "-m", "platformio"]
    call(*pio, "pkg", "pack", library(rule), "-o", package, env=os.environ | offline, cwd=tmp_path)
    with tarfile.open(package) as archive:
        names = set(archive.getnames())
    sources = {f"src/{path.name}" for path in library(rule).glob("src/*")}
    assert names >= sources | {"library.json", "examples/Device/Device.ino"}
    assert not any(name.startswith(("boards", "project")) for name in names)
