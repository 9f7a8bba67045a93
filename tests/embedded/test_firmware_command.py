"""`difflms firmware`, as its user meets it."""

import re

import numpy as np
import pytest

import difflms
from difflms.firmware import long_run, project
from difflms.scenario.planning import build_plan
from difflms_node import Node
from tests.algorithms.catalogue import EXAMPLES
from tests.embedded.devices import EMBEDDED, SANITIZERS, make, need, started
from tests.embedded.generated import generated, mote_in
from tests.support import difflms_command, wait_for

pytestmark = [pytest.mark.embedded, pytest.mark.long]

MOMENTUM = EXAMPLES / "momentum.toml"


def firmware(scenario, out, *options):
    done = difflms_command("firmware", scenario, "--out", out, *options)
    return done.returncode, " ".join(done.stdout.split()), " ".join(done.stderr.split())


def flash_of(folder, *settings, build):
    need("arm-none-eabi-gcc")
    return int(re.search(r"\d+", make(build, "size", *settings, source=folder))[0])


def test_it_writes_a_project_in_the_users_words_and_measures_it(tmp_path):
    need("arm-none-eabi-gcc", "avr-gcc")
    status, said, warned = firmware(MOMENTUM, tmp_path)
    assert (status, warned) == (0, "")
    assert f"Cortex-M4 {flash_of(tmp_path, build=tmp_path / 'build'):,} bytes of flash" in said
    assert re.search(r"ATmega328P [\d,]+ bytes of flash", said) and "Message 31 bytes" in said
    rule = (tmp_path / "src" / "rule.c").read_text("utf-8")
    assert "inertia * node->velocity[m]" in rule and "momentum.py, line" in rule
    assert not re.search("double|alloc", rule)

    narrow_db, wide_db = map(float, re.findall(r"(-[\d.]+) dB", said))
    theory_db = difflms.predict(difflms.Scenario.load(MOMENTUM)).summary["limit_db"]["theory"]
    assert narrow_db == pytest.approx(wide_db, abs=0.1)
    assert wide_db == pytest.approx(theory_db, abs=0.5)


def test_the_long_run_sends_as_seldom_as_the_scenario(tmp_path, monkeypatch):
    need("cc")
    monkeypatch.setattr(long_run, "_MOST_ITERATIONS", 1000)
    # So soon after the start, old messages hold the network back by tens of dB.
    scenario = difflms.Scenario.load(MOMENTUM, {"algorithm.send_every": 50, "iterations": 1000})
    program = project.program_for(build_plan(scenario), None)
    measured = long_run.long_run(program, generated(tmp_path, scenario))
    simulated_db = difflms.simulate(scenario).measured_db[-250:].mean()
    assert measured.float32_db == pytest.approx(simulated_db, abs=1)


@pytest.mark.long
def test_the_long_run_samples_as_slowly_as_the_scenario(tmp_path, monkeypatch):
    need("cc")
    monkeypatch.setattr(long_run, "_MOST_ITERATIONS", 1000)
    # With 10 samples each, the nodes are still tens of dB from their limit.
    plain = difflms.Scenario.load(MOMENTUM, {"iterations": 1000})
    scenario = plain.replace({f"node.{n.name}.sample_every": 100 for n in build_plan(plain).nodes})
    program = project.program_for(build_plan(scenario), None)
    measured = long_run.long_run(program, generated(tmp_path, scenario))
    simulated_db = difflms.simulate(scenario).measured_db[-250:].mean()
    assert measured.float32_db == pytest.approx(simulated_db, abs=1)


def test_it_warns_of_what_float32_costs_extra(tmp_path):
    need("cc")
    extra = ["--set", f"algorithm.rule={EXAMPLES}/extra.py:Extra"]
    status, _, warned = firmware(EXAMPLES / "exact_diffusion.toml", tmp_path, *extra)
    assert status == 0
    assert float(re.search(r"float32 costs this rule accuracy: ([\d.]+) dB", warned)[1]) > 3


def test_a_rule_that_cannot_be_traced_is_refused_with_its_line(tmp_path):
    (tmp_path / "branching.py").write_text(
        "from difflms_node import Algorithm, dot\n\n\n"
        "class Branching(Algorithm):\n"
        "    def adapt(self, node, x, d):\n"
        "        if (abs(d) > 9).any():\n"
        "            return node.w\n"
        "        return node.w + 0.1 * (d - dot(x, node.w)) * x\n"
    )
    rule = ["--set", f"algorithm.rule={tmp_path}/branching.py:Branching"]
    status, _, error = firmware("paper", tmp_path / "out", *rule)
    assert status == 2 and "branching.py, line 6: if (abs(d) > 9).any():" in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("topology", "status"), [("geometric", 1), ("ring", 0)])
def test_a_rule_that_counts_empty_places_does_not_pass_in_silence(tmp_path, topology, status):
    (tmp_path / "mean.py").write_text(
        "from difflms_node import Algorithm\n\n\n"
        "class Mean(Algorithm):\n"
        "    def combine(self, node, heard):\n"
        "        return heard.psi.mean(-2)\n"
    )
    settings = [f"--set=algorithm.rule={tmp_path}/mean.py:Mean", "--set=algorithm.parameters="]
    settings += [f"--set=network.topology={topology}", "--no-checks"]
    done = firmware(MOMENTUM, tmp_path / "out", *settings)
    assert done[0] == status and "check-algorithm" in done[2]


@pytest.mark.parametrize(("first", "warns"), [("0", True), ("np.zeros(1, int)", False)])
def test_it_warns_of_a_counter_that_float32_would_stop(tmp_path, first, warns):
    (tmp_path / "duty.py").write_text(
        "import numpy as np\nfrom difflms_node import Algorithm, Message\n\n\n"
        "class Duty(Algorithm):\n"
        f"    def start(self, node):\n        node.count = {first}\n"
        "    def send(self, node, psi):\n"
        "        node.count = node.count + 1\n"
        "        return Message(psi, when=node.count % 10 == 5)\n"
    )
    settings = [f"--set=algorithm.rule={tmp_path}/duty.py:Duty", "--set=algorithm.parameters="]
    status, _, warned = firmware(MOMENTUM, tmp_path / "out", *settings, "--no-checks")
    assert (status, "node.count counts in float32" in warned) == (0, warns)
    header = (tmp_path / "out" / "src" / "difflms_build.h").read_text("utf-8")
    assert ("float count;" in header) == warns


def test_nothing_of_the_users_is_overwritten(tmp_path):
    out, other = tmp_path / "out", ["--set", "algorithm.parameters.inertia=0.7", "--no-checks"]
    generated(out, difflms.Scenario.load(MOMENTUM))
    (out / "mote.c").write_text("mine")
    status, _, error = firmware(MOMENTUM, out, *other)
    assert status == 2 and "--force" in error
    status, _, warned = firmware(MOMENTUM, out, *other, "--set=data.dimension=2", "--force")
    assert status == 0 and "mote.c differs" in warned and 'to "" and "x0,x1"' in warned
    assert (out / "mote.c").read_text() == "mine"
    assert "inertia = 0.7f" in (out / "src" / "rule.c").read_text("utf-8")

    status, _, error = firmware(MOMENTUM, tmp_path, *other, "--force")
    assert status == 2 and "holds other files" in error


def test_generated_lms_is_nearly_as_small_as_the_librarys_at_any_m(tmp_path):
    flash = {}
    for m in (10, 64):
        settings = {"data.dimension": m, "algorithm.rule": "lms", "algorithm.parameters": {}}
        folder = generated(tmp_path / str(m), difflms.Scenario.load(MOMENTUM, settings), 8)
        flash[m] = flash_of(folder, build=folder / "build")
    assert flash[10] <= 1.25 * flash_of(EMBEDDED, build=tmp_path / "stock")
    assert flash[64] <= 1.05 * flash[10]


@pytest.mark.parametrize(
    ("name", "rule", "parameters"),
    [("momentum", "Momentum", {"inertia": 0.5}), ("triggered", "Triggered", {"threshold": 1e-7})],
)
def test_a_field_node_of_the_same_class_learns_from_the_mote(tmp_path, name, rule, parameters):
    chosen = {"algorithm.parameters": parameters, "algorithm.step_size": 0.1}
    folder = generated(tmp_path, difflms.Scenario.load(EXAMPLES / f"{name}.toml", chosen))
    w_star, rng = np.resize([0.5, -0.25], 5), np.random.default_rng(0)
    settings = {"rule": f"{EXAMPLES}/{name}.py:{rule}", "parameters": parameters, "step_size": 0.1}
    with (
        started(mote_in(folder, f"{SANITIZERS} -O0")) as (url, _),
        Node("a", neighbours=[url], features=[f"x{m}" for m in range(5)], **settings) as node,
    ):

        def learnt():
            x = rng.uniform(-1, 1, 5) * [0, 0, 0, 1, 1]
            return np.abs(node.step(x, x @ w_star) - w_star).max() < 0.05

        wait_for(learnt, "the node to learn what only the mote senses")


def test_a_field_node_with_other_parameters_refuses_the_mote(tmp_path, caplog):
    settings = {"rule": f"{EXAMPLES}/momentum.py:Momentum", "parameters": {"inertia": 0.6}}
    settings |= {"step_size": 0.1, "features": [f"x{m}" for m in range(5)]}
    with (
        started(mote_in(generated(tmp_path, difflms.Scenario.load(MOMENTUM)))) as (url, _),
        Node("a", neighbours=[url], **settings),
    ):
        wait_for(lambda: "is refused" in caplog.text, "the refusal", 100)
    assert "inertia" in caplog.text
