import json

import pytest

from difflms.device.conformance import BELOW_SMOOTHING, FOUNDATIONS, RULES, Examination, name_of
from tests.embedded.devices import altered, make, started
from tests.support import difflms_command

pytestmark = [pytest.mark.embedded, pytest.mark.long]

# For each rule, a slip that a port might make: the file, what is right, and what replaces it.
FAULTS = {
    "lms": ("agent.c", "step * error", "2 * step * error"),
    "combination": ("agent.c", "links[l].weight / total", "links[0].weight / total"),
    "nlms": ("agent.c", "NLMS_EPSILON 1e-6f", "NLMS_EPSILON 1.19e-7f"),
    "skipped-sample": ("agent.c", "copy(agent->psi, a", "if (x) copy(agent->psi, a"),
    "divergence": ("agent.c", "if (!is_finite(agent->psi[m]))", "if (false)"),
    "rounds": ("agent.c", "== config->round_length - 1", "== 0"),
    "smoothing": ("agent.c", "joining ? 1 : agent", "agent"),
    "send-every": ("agent.c", "i % agent->send_every == 0", "(i + 1) % agent->send_every == 0"),
    "full-capacity": ("agent.c", "l < config->neighbours;", "l < config->neighbours && l < 7;"),
    "initial-zero": ("agent.c", ": DIFFLMS_INITIAL_ZERO", ": DIFFLMS_LEFT_OUT"),
    "reordered-messages": (
        "agent.c",
        "message->iteration > slot->iteration",
        "(int32_t)message->iteration > (int32_t)slot->iteration",
    ),
    "duplicate-messages": ("agent.c", "iteration > slot->", "iteration >= slot->"),
    "restarted-neighbour": ("agent.c", "incarnation > slot->", "incarnation != slot->"),
    "silent-neighbour": ("agent.c", "arrival = UINT32_MAX", "arrival = 0"),
    "never-stale": ("device.c", "get32(body + 16)", "get32(body + 16) & 0xFFFF"),
    "joining": ("agent.c", "JOINING ? 0 :", "JOINING && !agent->mailbox[0].heard ? 0 :"),
    "joining-alone": ("agent.c", "JOINING_COMBINATIONS 50", "JOINING_COMBINATIONS 49"),
    "strangers": ("wire.c", " || message->network != network", ""),
    "encodings": ("wire.c", "type > INT64", "type > UINT64"),
    "damaged-messages": ("wire.c", "if (!is_finite(message->values[m]))", "if (false)"),
    "checksum": ("frame.c", "+ length) ? length : 0", "+ length) ? length : length"),
    "noise": ("frame.c", "deframer->overflowed = true", "__builtin_trap()"),
    "lost-request": (
        "device.c",
        "== device->next_number)",
        "!= (uint8_t)(device->next_number - 1))",
    ),
    "lost-reply": (
        "device.c",
        "number == device->next_number)",
        "(uint8_t)(device->next_number - number) < 2)",
    ),
}
CRASHING = "noise"


@pytest.mark.parametrize("target", ["host", "qemu"])
def test_both_targets_keep_every_rule(request, target):
    done = difflms_command("conform", request.getfixturevalue(target))
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"keeps all {len(RULES)} rules" in done.stdout


def test_a_device_whose_frames_need_several_blocks_keeps_every_rule(tmp_path):
    make(tmp_path, "M=100", "NEIGHBOURS=40", "CFLAGS=-O0")
    with started(tmp_path / "difflms-device") as (url, _):
        assert {finding.result for finding in Examination(url).findings()} == {"kept"}


@pytest.mark.parametrize("rule", list(map(name_of, RULES)))
def test_a_deliberate_fault_breaks_its_own_rule_and_no_other(tmp_path, rule):
    with started(altered(tmp_path, *FAULTS[rule])) as (url, _):
        findings = list(Examination(url).findings())
    assert [finding.rule for finding in findings if finding.result == "broken"] == [rule]
    untried = any(finding.result == "not-tried" for finding in findings)
    assert untried == (rule in {CRASHING, *map(name_of, FOUNDATIONS + BELOW_SMOOTHING)})


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("error = d - inner(x, agent->w,", "error = d - inner(x, agent->estimate,"),
        ("error = d - inner(x, agent->estimate,", "error = d - inner(x, agent->w,"),
        ("if (!round_ends) return", "if (!round_ends) return follow_w(agent, agent->smoothing),"),
        (
            "for (size_t k = 0; k < sizeof *agent;",
            "const float kept = agent->smoothing;\n"
            "#define start_rule(agent) ((agent)->smoothing = kept == 0 ? 1 : kept)\n"
            "for (size_t k = 0; k < sizeof *agent;",
        ),
    ],
    ids=["adapts-from-the-estimate", "error-of-w", "moves-within-a-round", "outlives-its-run"],
)
def test_other_slips_in_smoothing_are_found(tmp_path, right, wrong):
    with started(altered(tmp_path, "agent.c", right, wrong)) as (url, _):
        results = {finding.rule: finding.result for finding in Examination(url).findings()}
    assert results["smoothing"] == "broken"


def test_a_device_without_smoothing_conforms_and_is_told_what_it_lacks(host_without_smoothing):
    done = difflms_command("conform", host_without_smoothing, "--json")
    assert done.returncode == 0
    assert f"keeps all {len(RULES) - 1} rules tried, and lacks: smoothing" in done.stderr
    report = json.loads(done.stdout)
    assert report["conforms"] is True
    others = {rule["rule"]: rule["result"] for rule in report["rules"] if rule["result"] != "kept"}
    assert others == {"smoothing": "not-tried"}


def test_a_device_without_send_every_conforms_and_is_told_what_follows(program_without_send_every):
    with started(program_without_send_every) as (url, _):
        [other] = [finding for finding in Examination(url).findings() if finding.result != "kept"]
    assert (other.rule, other.result) == ("send-every", "not-tried")
    assert "the bridge holds its ψ back" in other.detail


def test_the_command_states_the_broken_rule_and_what_happened(tmp_path):
    with started(altered(tmp_path, *FAULTS["duplicate-messages"])) as (url, _):
        done = difflms_command("conform", url, "--json")
    assert done.returncode == 1
    assert "A second ψ with the same stamp is ignored." in done.stderr
    assert "in iteration 0, it kept a ψ from node 5 (incarnation 1, iteration 0)" in done.stderr
    report = json.loads(done.stdout)
    assert report["conforms"] is False
    assert [r["rule"] for r in report["rules"] if r["result"] != "kept"] == ["duplicate-messages"]
