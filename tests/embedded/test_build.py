import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from difflms.device import protocol
from difflms.device.conformance import Examination
from difflms_node import wire
from difflms_node.motes.framing import frame
from tests.embedded.devices import EMBEDDED, MIXED, call, config, make, need, started

pytestmark = [pytest.mark.embedded, pytest.mark.long]


def sizes(build, *settings):
    need("arm-none-eabi-gcc")
    report = make(build, "size", *settings)
    flash, ram, state, stack = map(int, re.findall(r"\d+", report))
    assert ram == state + stack
    return flash, state, stack


def test_the_library_fits_4_kb_of_flash_and_1_5_kb_of_ram(tmp_path):
    flash, state, stack = sizes(tmp_path, "M=10", "NEIGHBOURS=8")
    assert flash <= 4000
    assert state + stack <= 1500


def test_the_stack_in_the_report_is_the_compilers_deepest_chain(tmp_path):
    stack = sizes(tmp_path)[2]
    flags = "-std=c99 -Os -ffreestanding -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16"
    sources = ["-I", EMBEDDED / "include", *EMBEDDED.glob("src/*.c")]
    call("arm-none-eabi-gcc", *flags.split(), "-fcallgraph-info=su", "-c", *sources, cwd=tmp_path)
    graph = "".join(path.read_text() for path in tmp_path.glob("*.ci"))
    frames = dict(re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes \(static\)', graph))
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    def depth(name):
        below = [depth(callee) for caller, callee in calls if caller == name]
        return int(frames.get(name, 0)) + max(below, default=0)

    assert stack == depth(next(name for name in frames if name.startswith("difflms_serve")))


@pytest.mark.parametrize(("m", "n"), [(1, 1), (3, 20), (64, 4)])
def test_the_guides_formula_bounds_the_ram(tmp_path, m, n):
    _, state, stack = sizes(tmp_path, f"M={m}", f"NEIGHBOURS={n}")
    formula = 4 * m * n + 16 * m + 29 * n + 8 * max(m, n) + 220
    assert formula - 8 <= state <= formula
    assert stack <= 12 * m + 5 * n + 272


def test_the_library_has_no_global_state_and_needs_no_c_library(tmp_path):
    sizes(tmp_path)  # It links with -nostdlib.
    symbols = call("arm-none-eabi-nm", "--print-size", tmp_path / "footprint.elf")
    assert re.findall(r"^\w+ \w+ [bBdDC] (\w+)$", symbols, re.MULTILINE) == ["device"]


def test_a_psi_takes_at_most_80_bytes_in_either_direction(probe):
    most = 0xFFFF_FFFF
    psi = wire.Message(wire.PSI, most, most, most, most, 2**64 - 1, 8, np.full(10, 0.1).tobytes())
    inward = frame(b"\1\x44" + protocol.encode_psi(psi, most))
    requests = [
        b"\0\2" + protocol.encode_config(config(10, 8), protocol.Identity(most, most, most)),
        b"\1\3" + protocol.encode_sample(most, (np.ones((10, 1)), np.ones(1))),
    ]
    _, [outward] = probe("serve", list(map(frame, requests)))
    assert (len(inward), len(bytes.fromhex(outward))) == (76, 77)


def test_cmake_builds_a_host_program_of_the_sizes_asked(tmp_path):
    need("cmake", "cc")
    call("cmake", "-S", EMBEDDED, "-B", tmp_path, "-DDIFFLMS_M=1", "-DDIFFLMS_NEIGHBOURS=1")
    call("cmake", "--build", tmp_path)
    with started(tmp_path / "difflms-device") as (url, _):
        examination = Examination(url)
        assert {finding.result for finding in examination.findings()} == {"kept"}
    assert examination.capacity == (1, 1)


@pytest.mark.parametrize(
    ("compiler", "flags"),
    [("arm-none-eabi-gcc", ""), ("clang", "--target=thumbv7em-none-eabi -nostdlibinc")],
)
def test_a_cmake_project_with_no_c_library_needs_no_flag_of_its_own(tmp_path, compiler, flags):
    need("cmake", compiler, "arm-none-eabi-gcc")
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.21)\nproject(mine C)\n"
        f'add_subdirectory("{EMBEDDED}" difflms)\n'
        f'add_library(mine STATIC "{EMBEDDED}/size/footprint.c")\n'
        "target_link_libraries(mine difflms)\n"
    )
    settings = {
        "SYSTEM_NAME": "Generic",
        "TRY_COMPILE_TARGET_TYPE": "STATIC_LIBRARY",
        "C_COMPILER": compiler,
        "C_FLAGS": f"-O2 -mcpu=cortex-m4 -mthumb {flags}",
    }
    build = tmp_path / "build"
    call("cmake", "-S", tmp_path, "-B", build, *(f"-DCMAKE_{k}={v}" for k, v in settings.items()))
    call("cmake", "--build", build)
    wanted = call("arm-none-eabi-nm", "--undefined-only", build / "difflms" / "libdifflms.a")
    assert "difflms_start" in wanted
    assert not re.search("mem(set|cpy|move|clr)|strlen", wanted)


def test_clang_builds_the_library_with_no_warning_and_it_keeps_every_rule(tmp_path):
    need("clang")
    make(tmp_path, "CC=clang")
    with started(tmp_path / "difflms-device") as (url, _):
        assert {finding.result for finding in Examination(url).findings()} == {"kept"}


@pytest.mark.parametrize("name", ["difflms-device", "difflms-mote"])
def test_a_host_program_gives_help_and_refuses_other_arguments(host_program, name):
    program = host_program.with_name(name)
    assert "DIFFLMS_PORT" in call(program, "--help", timeout=60)
    done = subprocess.run([program, "5555"], capture_output=True, timeout=60, check=False)
    assert done.returncode == 2
    assert b"unknown argument '5555'" in done.stderr


def test_a_program_that_knows_nothing_of_smoothing_compiles_and_gets_none(tmp_path):
    need("cc")
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-I", EMBEDDED / "include"]
    sources = [Path(__file__).with_name("unsmoothed.c"), EMBEDDED / "src" / "agent.c"]
    call("cc", *flags, *sources, "-o", tmp_path / "program")
    # With x = 1, d = 1 and a step of 1/2, both the error and what w lacks halve in each iteration.
    assert call(tmp_path / "program") == "w 0.875, error 0.25\n"


def test_make_builds_again_when_a_size_changes(tmp_path):
    assert sizes(tmp_path, "M=2")[1] < sizes(tmp_path, "M=3")[1]


def test_the_two_motes_of_the_example_learn_what_neither_sees_alone(tmp_path):
    need("cc")
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-I", EMBEDDED / "include"]
    sources = [MIXED.with_name("two_motes.c"), *EMBEDDED.glob("src/*.c")]
    call("cc", *flags, *sources, "-o", tmp_path / "motes")
    assert call(tmp_path / "motes") == "a: 0.500 -0.250\nb: 0.500 -0.250\n"
