import json

import numpy as np
import pytest

from difflms.fleet.findings import findings
from difflms.fleet.fleet import Fleet
from difflms.fleet.reading import Records
from difflms_node.errors import InputError
from tests.fleet.made_up import TRIANGLE, write

SLOW = TRIANGLE | {("a", "b"): 0.2}


def read(*places):
    return Fleet(Records(places).read())


def said(fleet):
    return "\n".join(finding.text for finding in findings(fleet))


def delays(fleet):
    return {(link.sender, link.receiver): link.delay_s for link in fleet.links}


def test_a_link_that_is_slow_one_way_is_timed_by_way_of_the_quick_ones(tmp_path):
    fleet = read(*write(tmp_path, SLOW))
    assert delays(fleet) == pytest.approx(SLOW, abs=1e-6)
    assert said(fleet) == "a → b takes 200 ms, or 10.0 samples"


def test_a_round_trip_alone_is_halved_and_that_is_said(tmp_path):
    fleet = read(*write(tmp_path, {("a", "b"): 0.2, ("b", "a"): 0.0}))
    assert list(delays(fleet).values()) == pytest.approx([0.1, 0.1])
    assert "may be off by 100 ms" in said(fleet)


@pytest.mark.parametrize(("steady", "expected"), [(-3, [0.2, 0]), (500, [0.1, 0.1])])
def test_a_shared_clock_counts_only_if_causality_allows(tmp_path, steady, expected):
    clock = {name: {"host": "x", "steady": s, "unix": 0} for name, s in [("a", 0), ("b", steady)]}
    fleet = read(*write(tmp_path, {("a", "b"): 0.2, ("b", "a"): 0.0}, clock=clock))
    assert list(delays(fleet).values()) == pytest.approx(expected, abs=1e-6)


def test_clocks_may_drift(tmp_path):
    paths = write(tmp_path, SLOW, samples=600, period_s=6, drift={"a": 1e-4, "c": -5e-5})
    assert delays(read(*paths)) == pytest.approx(SLOW, abs=0.002)


def test_guesses_are_named(tmp_path):
    text = said(read(*write(tmp_path, {("a", "b"): 0.2, ("c", "d"): 0.0, ("d", "c"): 0.0})))
    assert "'a → b', so the delay is pacing's estimate" in text and "time of day" in text


def test_missing_short_and_damaged_records_are_named(tmp_path):
    a, b, c = write(tmp_path, samples=400)
    b.write_bytes(b.read_bytes()[:5000])
    lines = a.read_text().splitlines(keepends=True)
    lines[5:9] = ["\0\0\n", "[1]\n", lines[7].replace("0.5, ", ""), '{"rows":1,"power":3}\n']
    a.write_text("".join(lines))
    c.unlink()
    text = said(read(a, b, c))
    assert f"4 damaged lines passed over, from line 6 of {a}" in text
    assert "The record of 'b' ends" in text and f"{b} is cut short" in text
    assert f"{c} does not exist" in text and "'c' is heard, but has no record" in text


def test_lives_add_up_with_a_gap_between_them(tmp_path):
    write(tmp_path, SLOW)
    fleet = read(*write(tmp_path, SLOW, life=10, start_s=100))
    assert delays(fleet) == pytest.approx(SLOW, abs=1e-6)
    assert {link.received for link in fleet.links} == {400} and "has 2 lives" in said(fleet)
    assert np.isnan(fleet.estimates(np.array([2, 50, 102]))[0, :, 0]).tolist() == [0, 1, 0]


def test_a_life_whose_heading_is_lost_is_not_taken_for_the_last(tmp_path):
    write(tmp_path)
    a, *_ = write(tmp_path, life=10, samples=300)
    lines = a.read_text().splitlines(keepends=True)
    lines[203] = "lost\n"
    a.write_text("".join(lines))
    assert read(a).nodes["a"].samples == 200 and "303 damaged lines" in said(read(a))


def test_a_record_is_followed_as_it_grows_and_is_halved(tmp_path):
    a, *_ = write(tmp_path)
    heading, *lines = a.read_text().splitlines(keepends=True)
    old = tmp_path / "0.jsonl.old"
    records = Records([a, old, tmp_path])
    for text, samples in [("".join(lines[:51])[:-9], 50), ("".join(lines[:80]), 80)]:
        a.write_text(heading + text)
        assert Fleet(records.read()).nodes["a"].samples == samples
    a.replace(old)
    assert Fleet(records.read()).nodes["a"].samples == 80
    a.write_text(heading + "".join(lines[80:]))
    fleet = Fleet(records.read())
    assert fleet.nodes["a"].samples == 200 and not said(fleet)


@pytest.mark.parametrize(
    ("content", "error"),
    [("x,y\n", "is no record"), ('{"difflms-record":2}\n', "format 2"), (None, "the same life")],
)
def test_other_files_are_refused(tmp_path, content, error):
    a, *_ = write(tmp_path)
    (tmp_path / "other").write_text(content or a.read_text())
    with pytest.raises(InputError, match=error):
        read(a, tmp_path / "other")


def test_features_go_by_name_and_another_model_is_left_out(tmp_path):
    features = {"b": ["v", "u"], "c": ["p", "q"]}
    fleet = read(*write(tmp_path, features=features, w={"b": [-1.0, 0.5]}))
    assert fleet.final_estimates().tolist() == [[0.5, -1.0]] * 2
    assert "'c' has another target, features or scaling" in said(fleet)


@pytest.mark.parametrize(("missed", "doubted"), [(15, True), (100, False)])
def test_a_few_losses_on_a_slow_link_are_doubted(tmp_path, missed, doubted):
    a, b, c = write(tmp_path, SLOW)
    b.write_text(b.read_text().replace('["a", 200, 0]', f'["a", 200, {missed}]'))
    text = said(read(a, b, c))
    assert "a → b loses" in text and ("as it opens" in text) == doubted


def test_a_link_that_falls_silent_is_named(tmp_path):
    a, b, c = write(tmp_path, samples=400)
    lines = [json.loads(line) for line in b.read_text().splitlines()]
    for line in lines[101:401]:
        line["heard"][0] = None
    b.write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert "a → b fell silent for the last 5.99 s" in said(read(a, b, c))


def test_lives_that_cannot_be_one_nodes_are_not_merged_in_silence(tmp_path):
    write(tmp_path)
    paths = write(tmp_path, life=10, start_s=60, period_s=0.005, step_size={"a": 0.01})
    fleet = read(*paths)
    assert "'a' was restarted with another 'step_size', 'period'" in said(fleet)
    assert fleet.period_s == pytest.approx(0.005)

    (other := tmp_path / "other").mkdir()
    write(other)
    assert "Two nodes called 'a' ran at once" in said(read(*write(other, life=10)))


def test_a_hole_in_a_record_is_named(tmp_path):
    a, *others = write(tmp_path)
    lines = a.read_text().splitlines(keepends=True)
    a.write_text("".join(lines[:50] + lines[80:]))
    assert said(read(a, *others)) == "The record of 'a' lacks 30 of its samples"
