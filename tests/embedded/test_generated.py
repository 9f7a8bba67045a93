"""Devices whose rule was generated from a class, against that class in Python."""

import inspect
import re
from contextlib import ExitStack

import numpy as np
import pytest

import difflms
from difflms.device.conformance import Examination
from difflms.device.learner import DeviceLearner
from difflms.firmware.expressions import Expression, applied
from difflms.scenario.planning import build_plan
from difflms_node.errors import InputError
from difflms_node.tracing.graph import FLOAT
from difflms_node.tracing.operations import ELEMENTWISE
from tests.algorithms.catalogue import EXAMPLES, RULES, rough, short
from tests.embedded import starts
from tests.embedded.devices import EMULATE, SANITIZERS, make, need, started
from tests.embedded.generated import assert_no_warning, device_in, generated
from tests.support import difflms_command
from tests.tracing import idioms, random_rules

pytestmark = [pytest.mark.embedded, pytest.mark.long]

CHECKED = f"{SANITIZERS} -O0"
OF_EXAMPLES = {
    path.stem: f"{path}:{re.search(r'class (.+)[(]', path.read_text('utf-8'))[1]}"
    for path in sorted(EXAMPLES.glob("*.py"))
}
MOMENTUM, TRIGGERED = OF_EXAMPLES["momentum"], OF_EXAMPLES["triggered"]
BUILT_INS = [rule for rule in RULES if ":" not in rule and rule != "rls"]
CHOICES = [
    {"order": "cta", "smoothing": 0.3},
    {"order": "consensus"},
    {"combiner": "median"},
    {"combiner": "adaptive"},
    {"strategy": "synchronous"},
]


def classes_in(module):
    found = inspect.getmembers(module, inspect.isclass)
    return [f"{module.__file__}:{k}" for k, rule in found if rule.__module__ == module.__name__]


def cases(rules, in_ci):
    return [
        pytest.param(rule, id=short(rule), marks=[pytest.mark.slow] * (short(rule) not in in_ci))
        for rule in rules
    ]


def hard(rule, *, missing=False, **algorithm):
    """Under jitter and loss, with a cut link, and with n1 killed and restarted."""
    chosen = {"algorithm.rule": rule, "algorithm.parameters": RULES.get(rule, {}), "trials": 1}
    chosen |= {f"algorithm.{key}": value for key, value in algorithm.items()}
    nodes = {"node": [{"name": f"n{k}"} for k in range(4)]}
    return difflms.Scenario.load(rough("lms", missing=missing) | nodes, chosen)


def assert_they_follow_python(scenario, *command, nodes=("n1", "n2")):
    """n1 is restarted itself, and n2 has it as a neighbour."""
    with ExitStack() as stack:
        urls = {f"node.{n}.device": stack.enter_context(started(*command))[0] for n in nodes}
        mixed = difflms.run(scenario.replace(urls))
    python = difflms.simulate(scenario)
    assert mixed.status == "complete" and mixed.verdict != "disagrees"
    np.testing.assert_array_equal(mixed.used, python.used)
    np.testing.assert_array_equal(mixed.state, python.state)
    np.testing.assert_allclose(mixed.w, python.w, rtol=1e-4, atol=1e-4)
    np.testing.assert_array_equal(mixed.w[:, 2], mixed.w[:, 2].astype(np.float32))
    assert mixed.recorded.keys() == python.recorded.keys()
    for name, values in python.recorded.items():
        np.testing.assert_allclose(mixed.recorded[name], values, rtol=1e-3, atol=1e-4)


def assert_conforms(folder, rule, flags=CHECKED):
    """That compares step by step, so it suits rules with thresholds too."""
    assert_no_warning(folder, "clang")
    with started(device_in(folder, flags)) as (url, _):
        findings = list(Examination(url, rule=rule).findings())
    assert [(each.rule, each.detail) for each in findings if each.result != "kept"] == []


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "rule",
    cases([*BUILT_INS, *OF_EXAMPLES.values()], ("NoisyLinks", "Relay")),
)
def test_a_generated_device_follows_python_and_conforms(tmp_path, rule):
    # At the usual step, push-sum is unstable under this much loss, and magnifies any rounding.
    scenario = hard(rule, step_size=0.02 if short(rule) == "PushSum" else 0.1)
    assert_conforms(generated(tmp_path, scenario), rule)
    assert_they_follow_python(scenario, tmp_path / "main")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "choice", [CHOICES[0], *(pytest.param(c, marks=pytest.mark.slow) for c in CHOICES[1:])], ids=str
)
def test_in_every_order_and_with_every_combiner_and_missing_samples(tmp_path, choice):
    scenario = hard("leaky", missing=True, **choice)
    assert_conforms(generated(tmp_path, scenario), "leaky")
    assert_they_follow_python(scenario, tmp_path / "main")


@pytest.mark.filterwarnings("ignore")
def test_a_selective_rules_message_waits_for_its_turn_as_in_python(tmp_path):
    scenario = hard(TRIGGERED, send_every=3, stale_after=12, parameters={"threshold": 0.02})
    assert_conforms(generated(tmp_path, scenario), TRIGGERED)
    assert_they_follow_python(scenario, tmp_path / "main")

    device = tmp_path / "src" / "device.c"
    device.write_text(device.read_text().replace("case SEND_EVERY:", "case -1:"))
    with started(device_in(tmp_path)) as (url, _), pytest.raises(InputError, match="lacks send_ev"):
        DeviceLearner(url, build_plan(scenario).agent_config(2))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rule", cases(classes_in(starts), ("ByDegree",)))
def test_one_firmware_starts_as_any_of_the_nodes(tmp_path, rule):
    scenario = hard(rule).replace({"node.n2.step_size": 0.05})
    program = device_in(generated(tmp_path, scenario), CHECKED)
    assert_they_follow_python(scenario, program, nodes=("n1", "n2", "n3"))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rule", cases(classes_in(idioms), ()))
def test_every_way_of_writing_that_is_traced_has_c(tmp_path, rule):
    assert_conforms(generated(tmp_path, hard(rule)), rule, "-O0")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 40))]
)
def test_random_rules_build_without_a_warning_and_follow_python(tmp_path, seed):
    """On a ring, since these rules do not look whether a place is only padding."""
    writer, file = random_rules.Writer(seed), tmp_path / "rule.py"
    file.write_text(f"from {random_rules.__name__} import *\n\n{writer.source()}")
    ring = [{"from": f"n{k}", "to": f"n{(k + 1) % 4}"} for k in range(4)]
    scenario = hard(f"{file}:Rule", **writer.settings).replace({"link": ring})
    assert_no_warning(folder := generated(tmp_path / "c", scenario), "clang")
    assert_they_follow_python(scenario, device_in(folder, CHECKED))


def test_every_elementwise_operation_has_a_spelling():
    inputs = [Expression(name) for name in "abc"]
    spellings = {name: applied(name, FLOAT, inputs).text for name in ELEMENTWISE}
    assert all(re.search(r"\ba\b", text) for text in spellings.values())


@pytest.mark.timeout(600)
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rule", [MOMENTUM, TRIGGERED], ids=short)
def test_as_cortex_m4_firmware_under_qemu(tmp_path, rule):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    scenario = hard(rule)
    make(
        tmp_path / "build",
        tmp_path / "build" / "firmware.elf",
        source=generated(tmp_path, scenario),
    )
    assert_they_follow_python(scenario, "sh", EMULATE, tmp_path / "build" / "firmware.elf")


@pytest.fixture(scope="module")
def momentum(tmp_path_factory):
    with started(device_in(generated(tmp_path_factory.mktemp("c"), hard(MOMENTUM)))) as (url, _):
        yield url


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"algorithm.rule": "lms"}, "the rule Momentum, not lms"),
        ({"algorithm.parameters.inertia": 0.6}, "inertia = 0.5, not 0.6"),
        ({"algorithm.smoothing": 0.5}, "smoothing = 1.0, not 0.5"),
        ({"data.w_star": [1.0, 2.0]}, "M = 3, not 2"),
    ],
)
def test_firmware_for_other_settings_is_refused_by_name(momentum, change, words):
    with pytest.raises(InputError, match=f"device {momentum} was generated for {words}"):
        difflms.run(hard(MOMENTUM).replace(change | {"node.n2.device": momentum}))


def test_firmware_from_other_code_is_refused_by_a_run_and_by_conform(momentum, tmp_path):
    edited = tmp_path / "momentum.py"
    edited.write_text((EXAMPLES / "momentum.py").read_text("utf-8").replace("+", "-"), "utf-8")
    rule = f"{edited}:Momentum"
    with pytest.raises(InputError, match="another copy of Momentum"):
        difflms.run(hard(rule).replace({"node.n2.device": momentum}))
    done = difflms_command("conform", momentum, "--rule", rule)
    assert done.returncode == 2 and "another copy of Momentum" in done.stderr
    done = difflms_command("conform", momentum)
    assert done.returncode == 2 and "--rule FILE:Momentum" in done.stderr


def test_conform_finds_a_slip_in_the_generated_c(tmp_path):
    file = generated(tmp_path, hard(MOMENTUM)) / "src" / "rule.c"
    text = file.read_text("utf-8")
    assert "inertia = 0.5f" in text
    file.write_text(text.replace("inertia = 0.5f", "inertia = 0.51f"), "utf-8")
    with started(device_in(tmp_path)) as (url, _):
        done = difflms_command("conform", url, "--rule", MOMENTUM)
    assert done.returncode == 1 and "The device breaks: adaptation" in done.stdout
