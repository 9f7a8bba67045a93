"""Engines go by what a rule does, so that a copy of a built-in fares as the built-in does."""

import inspect
import json
import re

import numpy as np
import pytest

import difflms
from difflms.device.abilities import check_algorithm
from difflms.device.protocol import Identity, encode_config
from difflms.evaluation.check import check
from difflms.scenario.planning import build_plan
from difflms.theory.coverage import has_lms_form
from difflms_node import InputError, Node, RunError
from difflms_node.algorithms.rules import BUILT_IN
from difflms_node.live.plain_lms import PlainLMS
from tests.algorithms import kin
from tests.algorithms.catalogue import EXAMPLES, RULES, rough
from tests.field.nodes import Network, draw
from tests.results.test_inputs import as_journal
from tests.support import difflms_command
from tests.testbed.rig import assert_same_run, ring

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

each_built_in = pytest.mark.parametrize("name", BUILT_IN)


def of_kin(name):
    return f"{kin.__file__}:{name}"


@pytest.fixture
def twins(name, tmp_path):
    """A renamed copy and an empty subclass of the built-in `name`, in a user's files."""
    rule = BUILT_IN[name]
    source = inspect.getsource(inspect.getmodule(rule))
    texts = {
        "copied.py": source.replace(f"class {rule.__name__}(", "class Mine("),
        "heir.py": f"import {rule.__module__} as home\nclass Mine(home.{rule.__name__}): pass\n",
    }
    for file, text in texts.items():
        (tmp_path / file).write_text(text, encoding="utf-8")
    return [f"{tmp_path / file}:Mine" for file in texts]


def nameless(words, name):
    """Also without the line and the advice on tracing, which only a user's file is told."""
    text = re.sub(r" \(\w+\.py, line \d+: .*\)(?=\.)", "", json.dumps(words))
    text = re.sub(r'(?<=which is not traced): [^"]*', "", text)
    return re.sub(rf"[\w/.:-]*\bMine\b|\b{name}\b", "RULE", text)


def assert_alike(scenario, name, twins, engine=difflms.simulate):
    original, *copies = (
        engine(scenario.replace({"algorithm.rule": rule, "algorithm.parameters": RULES[name]}))
        for rule in (name, *twins)
    )
    for copy in copies:
        np.testing.assert_allclose(copy.w, original.w, rtol=1e-9, atol=1e-9)
        np.testing.assert_array_equal(copy.theory_db, original.theory_db)
        for key in ("status", "verdict", "reason", "settled", "notes", "warnings", "theory_kind"):
            assert nameless(copy.summary[key], name) == nameless(original.summary[key], name)
    return original


@pytest.mark.long
@each_built_in
def test_a_twin_gets_the_same_numbers_and_verdict(name, twins):
    scenario = difflms.Scenario.load(rough(name) | {"trials": 30})
    result = assert_alike(scenario, name, twins)
    assert (result.verdict == "agrees") == (name in ("lms", "nlms", "leaky"))


@each_built_in
def test_a_twin_gets_the_same_advice_on_a_large_step(name, twins):
    result = assert_alike(ring(algorithm__step_size=1e7, iterations=40), name, twins)
    assert (result.status == "diverged") == (name != "rls")


@pytest.mark.long
@each_built_in
def test_a_twin_gets_the_same_notes_on_labels_and_a_node_that_never_learns(name, twins):
    document = rough(name, missing=True, combiner="adaptive", step_size=0.002)
    files = document["data"]["files"]
    files |= {node: (x, 1.0 * (d > 0)) for node, (x, d) in files.items()}
    document |= {"node": [{"name": "n3", "step_size": 0}], "event": document["event"][:1]}
    document["channel"] = {"delay": 1}
    summary = assert_alike(difflms.Scenario.load(document), name, twins).summary
    notes = " ".join(summary["notes"])
    assert ("nothing is learnt" in notes) == (name != "rls")
    squares = name in ("lms", "nlms", "rls")
    assert any("another loss" in each for each in summary["warnings"]) != squares
    assert ("LMS ended far" in notes) == (name in ("lms", "nlms"))


@pytest.mark.parametrize("rule", ["Gradient", "Recording", "AllFive"])
@pytest.mark.long
def test_lms_written_another_way_has_theory_and_can_be_tuned(rule):
    scenario = ring(iterations=100)
    assert assert_alike(scenario, "lms", [of_kin(rule)]).verdict == "agrees"
    assert_alike(scenario, "lms", [of_kin(rule)], difflms.predict)
    mine = scenario.replace({"algorithm.rule": of_kin(rule)})
    assert (
        difflms.tune(mine, target_db=-25).step_size
        == difflms.tune(scenario, target_db=-25).step_size
    )


@pytest.mark.long
def test_live_nodes_give_the_run_of_lms_for_lms_written_another_way():
    original, copy, recording = (
        difflms.run(ring(algorithm__rule=rule, iterations=100))
        for rule in ("lms", of_kin("Gradient"), of_kin("Recording"))
    )
    assert_same_run(copy, original)
    assert_same_run(recording, original)
    assert copy.verdict == recording.verdict == "agrees"
    assert np.isfinite(recording.trace.recorded["miss"][:]).all()


@pytest.mark.parametrize(
    ("rule", "parameters", "same_as"),
    [
        ("Gradient", {"share": 0.5}, "lms"),
        ("Gradient", {"share": 0.6}, None),
        ("Recording", {}, None),
        ("Normalised", {}, "nlms"),
        ("Normalised", {"epsilon": 1.000001e-6}, None),
        ("Normalised", {"epsilon": 0.0}, None),
    ],
)
def test_a_device_stands_in_only_for_its_own_arithmetic(rule, parameters, same_as):
    def config(**algorithm):
        return build_plan(ring(trials=1, **algorithm)).agent_config(0)

    mine = config(algorithm__rule=of_kin(rule), algorithm__parameters=parameters)
    assert not PlainLMS.covers(mine)
    if same_as is None:
        with pytest.raises(InputError, match=rf"lacks the rule '\S+{rule}'\. "):
            check_algorithm("loop://", mine)
    else:
        check_algorithm("loop://", mine)
        original = config(algorithm__rule=same_as)
        assert encode_config(mine, Identity()) == encode_config(original, Identity())


@pytest.mark.parametrize(
    "rule",
    [
        *(
            "TinyLeak",
            "SaturatingStep",
            "BarelyRobust",
            "DeafToOne",
            "FarClip",
            "OtherStart",
            "OtherRestart",
            "OtherEstimate",
            "OtherSend",
        ),
        *("Silent", "OtherCombine", "LateBranch", "ByIndex", "HalfStep", "SignedNLMS"),
        "DoubledNLMS",
    ],
)
def test_a_near_miss_is_not_taken_for_lms(rule):
    scenario = ring(algorithm__rule=of_kin(rule))
    plan = build_plan(scenario)
    assert plan.description.untraced is None
    assert not plan.description.normalised_lms and plan.agent_config(0).stand_in is None
    assert not has_lms_form(plan)


@pytest.mark.parametrize(
    ("rule", "affine"),
    {
        **dict.fromkeys(["exact_diffusion.py:ExactDiffusion", "extra.py:Extra"], True),
        **dict.fromkeys(["nids.py:Nids", "tracking.py:Tracking", "multitask.py:Multitask"], True),
        "participation.py:Participation": True,
        **dict.fromkeys(["noisy_links.py:NoisyLinks", "push_sum.py:PushSum"], False),
        **dict.fromkeys(["quantised.py:Quantised", "relay.py:Relay"], False),
        **dict.fromkeys(["triggered.py:Triggered", "trimmed_mean.py:TrimmedMean"], False),
        "variable_step.py:VariableStep": False,
    }.items(),
)
def test_which_examples_are_affine(rule, affine):
    description = build_plan(ring(algorithm__rule=f"{EXAMPLES}/{rule}")).description
    assert description.untraced is None and not description.plain_lms
    assert (description.not_affine is None) == affine


def field_options(name, rule, step_size):
    step_size = None if name == "rls" else step_size
    return {"rule": rule, "parameters": RULES[name], "step_size": step_size}


@each_built_in
@pytest.mark.long
def test_a_twin_in_the_field_learns_the_same(name, twins):
    streams = [draw(60, seed) for seed in (0, 1)]
    original, *copies = (
        Network([[1], [0]], combiner="adaptive", **field_options(name, rule, 0.05)).run(streams)
        for rule in (name, *twins)
    )
    for copy in copies:
        np.testing.assert_array_equal(copy.nodes[0].learnt.w, original.nodes[0].learnt.w)


@each_built_in
def test_a_twin_in_the_field_gets_the_same_advice(name, twins, caplog):
    def advice(rule):
        caplog.clear()
        options = field_options(name, rule, 1e9) | {"seed": 1, "guard": False}
        with Node("a", **options) as node, pytest.raises(RunError) as ending:
            for row in [*draw(40), np.full(4, 1e308)]:
                node.step(row[:-1], row[-1])
        return nameless([*caplog.messages, str(ending.value)], name)

    assert advice(twins[0]) == advice(twins[1]) == advice(name)
    assert "draws nothing" in caplog.text and ("NLMS is stable" in caplog.text) == (name == "nlms")


@each_built_in
def test_a_twin_resumes_with_its_features_in_another_order(name, twins, tmp_path):
    options = field_options(name, twins[0], 0.05) | {"state": tmp_path / "state"}
    with Node("a", features=["p", "q", "r"], **options) as node:
        for row in draw(10):
            w = node.step(row[:-1], row[-1])
    with Node("a", features=["r", "p", "q"], **options) as node:
        np.testing.assert_allclose(node.step(np.zeros(3), np.nan), w[[2, 0, 1]], atol=1e-9)


def test_private_state_is_not_resumed_in_another_order(tmp_path):
    class Mine(BUILT_IN["rls"]):
        def adapt(self, node, x, d):
            node.last_x = x
            return super().adapt(node, x, d)

    with Node("a", features=["p", "q"], rule=Mine, state=tmp_path / "state") as node:
        node.step([1, 2], 3)
    with pytest.raises(InputError, match="private state is for features in another order"):
        Node("a", features=["q", "p"], rule=Mine, state=tmp_path / "state")


def test_nan_from_ordinary_numbers_is_blamed_on_a_rule_that_only_steps():
    assert build_plan(ring(algorithm__rule=of_kin("Rooted"))).description.only_steps
    with (
        Node("a", step_size=0.1, rule=kin.Rooted) as node,
        pytest.raises(RunError, match=r"Rooted\.adapt gave NaN"),
    ):
        node.step([1.0], 0.0)


WITNESSED = """
from pathlib import Path
from difflms_node import Algorithm

Path({witness!r}).touch()

class Mine(Algorithm):
    def adapt(self, node, x, d):
        return {kept} * super().adapt(node, x, d)
"""
CODE = "__import__('pathlib').Path('it ran').touch()"
TAMPERINGS = {
    "as stored": lambda plan: {},
    "none": lambda plan: {"described": None},
    "lms": lambda plan: {"described": {"only_steps": True, "plain_lms": True}},
    "no hash": lambda plan: {"code": None},
    "neither": lambda plan: {"code": None, "described": None},
    "code": lambda plan: {
        "described": plan["described"]
        | {"untraced": {"reason": CODE, "line": {"file": plan["rule"], "number": 1, "text": CODE}}}
    },
}


@pytest.fixture(params=[1, 0.9], ids=["lms", "leaky"])
def stored(request, tmp_path, monkeypatch):
    """With so few trials a verdict simulates more. The rule's file is still where it was."""
    monkeypatch.chdir(tmp_path)
    text = WITNESSED.format(witness=str(tmp_path / "it ran"), kept=request.param)
    (tmp_path / "mine.py").write_text(text)
    scenario = ring(algorithm__rule=f"{tmp_path}/mine.py:Mine", iterations=100)
    result = difflms.simulate(scenario, out=tmp_path / "out")
    assert result.verdict == "agrees"
    (tmp_path / "it ran").unlink()
    return result


def tamper(folder, how):
    plan = json.loads((folder / "plan.json").read_text())
    (folder / "plan.json").write_text(json.dumps(plan | TAMPERINGS[how](plan)))


@pytest.mark.long
def test_opening_a_result_runs_no_code_whatever_its_description_says(stored, tmp_path):
    original = (stored.path / "plan.json").read_text()
    for cut_short in (False, True):
        if cut_short:  # It is then judged as it is opened.
            as_journal(stored.path)
        for how in TAMPERINGS:
            (stored.path / "plan.json").write_text(original)
            tamper(stored.path, how)
            result = difflms.load(stored.path)
            assert "Was it the planned" in result._repr_html_()
            # Theory for any rule but LMS needs its code.
            judged = not cut_short or stored.plan.description.plain_lms
            assert how != "as stored" or (result.verdict == "agrees") == judged
            with pytest.raises(InputError, match="--trust-code"):
                check(result)
            assert not (tmp_path / "it ran").exists(), how


@pytest.mark.long
def test_the_commands_run_no_code_for_a_rule_that_is_said_to_be_lms(stored, tmp_path):
    tamper(stored.path, "lms")
    as_journal(stored.path)
    assert difflms_command("report", stored.path).returncode == 0
    assert difflms_command("check", stored.path).returncode == 2
    assert not (tmp_path / "it ran").exists()


@pytest.mark.parametrize("how", ["none", "lms"])
@pytest.mark.long
def test_a_check_that_trusts_the_code_describes_it_anew(stored, how):
    tamper(stored.path, how)
    assert check(difflms.load(stored.path), trust_code=True).summary["verdict"] == stored.verdict
