import json
import tomllib

import numpy as np
import pytest

import difflms
from difflms.fleet.fleet import Fleet
from difflms.fleet.reading import Records
from difflms.fleet.scenario import draft
from difflms.scenario.planning import build_plan
from difflms.scenario.units import nanoseconds
from tests.fleet.made_up import TRIANGLE, write
from tests.fleet.processes import DELAY_S, W_STAR, record_a_fleet
from tests.report.cases import NAMES
from tests.support import difflms_command


def drafted(paths):
    made = draft(Fleet(Records(paths).read()))
    return (
        tomllib.loads(made.toml),
        build_plan(difflms.Scenario.from_toml(made.toml)),
        made.warnings,
    )


def test_weights_and_steps_reach_the_plan(tmp_path):
    paths = write(tmp_path, weights={"b": [0.1, 0.3]}, step_size={"c": 0.0})
    _, plan, warnings = drafted(paths)
    weights = {link.sender: link.weight for link in plan.links if link.receiver == 1}
    assert weights == pytest.approx({0: 0.1, 2: 0.3}) and not warnings
    assert [node.step_size for node in plan.nodes] == [0.05, 0.05, 0]


def test_data_are_in_the_rules_units(tmp_path):
    own = {"intercept": True, "scaling": {"u": [10, 2], "v": [0, 4], "y": [5, 10]}, "w": [5, 1, 2]}
    toml, *_ = drafted(write(tmp_path, **{k: dict.fromkeys("abc", v) for k, v in own.items()}))
    assert toml["data"]["w_star"] == pytest.approx([1, 0.2, 0.8])
    assert toml["node"][0]["noise_variance"] == pytest.approx(1e-4)
    assert toml["node"][0]["covariance"] == np.diag([1, 2, 3]).tolist()


def test_what_is_assumed_or_differs_gets_a_warning(tmp_path):
    a, b, _ = write(tmp_path, rule={"b": "nlms"}, drift={"b": 0.5})
    toml, _, warnings = drafted([a, b])
    assert {(link["from"], link["to"]) for link in toml["link"]} == set(TRIANGLE)
    for words in ("no record of 'c'", "one `rule`", "one period"):
        assert any(words in warning for warning in warnings)


def test_names_are_data(tmp_path):
    names = [*NAMES[:2], 'x"\n[radio]\x7f']
    paths = write(tmp_path, {(a, b): 0.1 for a in names for b in names if a != b})
    for given in (paths, paths[:2]):
        assert {node.name for node in drafted(given)[1].nodes} == set(names)


@pytest.mark.long
@pytest.mark.parametrize("relay", ["tcp", "zeromq"])
def test_a_real_fleets_graph_delay_and_loss_are_recovered_whatever_its_clocks(tmp_path, relay):
    period_s = 0.05
    records = record_a_fleet(tmp_path, relay, period_s, samples=80)
    done = difflms_command("init", "--from-field", *records, "--out", tmp_path / "like.toml")
    assert done.returncode == 0, done.stderr
    honest = tomllib.loads((tmp_path / "like.toml").read_text())
    for k, record in enumerate(records):
        heading, rest = record.read_text().split("\n", 1)
        clock = {"host": f"host{k}", "steady": 9000.0 * k, "unix": 1.7e9 - 11_000 * k}
        record.write_text(f"{json.dumps(json.loads(heading) | {'clock': clock})}\n{rest}")

    for toml in (honest, drafted(records)[0]):
        links = {(link["from"], link["to"]): link for link in toml["link"]}
        assert links.keys() == TRIANGLE.keys()
        assert nanoseconds(toml["period"]) / 1e9 == pytest.approx(period_s, rel=0.2)
        assert toml["data"]["w_star"] == pytest.approx(W_STAR, abs=0.25)
        for ends, link in links.items():
            delay_s = nanoseconds(link["latency"]) / 1e9
            assert delay_s == pytest.approx(DELAY_S * (ends == ("a", "b")), abs=period_s)
            # Until its window has opened, pacing itself holds messages back from a slow link.
            if (relay, ends) != ("tcp", ("a", "b")):
                assert link.get("loss", 0) == pytest.approx((ends == ("b", "c")) / 3, abs=0.05)

    # Each node's moment in the period is drawn anew, which cancels in the mean over both ways.
    fleet = Fleet(Records(records).read())
    result = difflms.simulate(difflms.Scenario.load(tmp_path / "like.toml", {"trials": 2}))
    ages = [link["mean_age"] for link in result.summary["links"]]
    seen = [link.age_s / fleet.period_s for link in fleet.links]
    assert np.mean(ages) == pytest.approx(np.mean(seen), abs=0.5)
