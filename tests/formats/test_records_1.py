"""Records of field nodes, in format 1. These are never made again.

a, b and c are the fleet of tests/fleet/processes.py, with ZeroMQ relays and a period of 20 ms.
`scaled` is a lone node that standardises its columns, and was restarted.
"""

import tomllib
from pathlib import Path

import pytest

import difflms
from difflms.fleet.fleet import Fleet
from difflms.fleet.reading import Records
from difflms.fleet.scenario import draft
from difflms.report.fleet_view import fleet_view
from difflms.scenario.planning import build_plan

STORED = Path(__file__).parent / "records-1"


def read(*names):
    records = Records([STORED / f"{name}.jsonl" for name in names]).read()
    assert not any(record.damaged for record in records)
    return Fleet(records)


def test_a_fleet_opens_as_a_page_and_as_a_scenario():
    fleet = read("a", "b", "c")
    links = {link["name"]: link for link in fleet_view(fleet)["links"]}
    assert links["a → b"]["delay_ms"] == pytest.approx(200, abs=20)
    assert links["b → c"]["loss"] == pytest.approx(1 / 3, abs=0.05)
    assert len(build_plan(difflms.Scenario.from_toml(draft(fleet).toml)).links) == 6


def test_a_scaled_node_opens_with_both_its_lives():
    fleet = read("scaled")
    assert len(fleet.nodes["scaled"].lives) == 2
    assert fleet.final_estimates()[0] == pytest.approx([3, 2], abs=0.05)
    toml = draft(fleet).toml
    assert tomllib.loads(toml)["data"]["w_star"] == pytest.approx([0, 1], abs=0.01)
    build_plan(difflms.Scenario.from_toml(toml))
