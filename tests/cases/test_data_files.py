"""Nothing in a data file is dropped or merged without a word."""

import json
import re
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import difflms
from difflms.evaluation.check import check
from difflms.plan import pooling
from difflms.scenario import Scenario
from difflms.scenario.from_data.draft import draft
from difflms.scenario.planning import build_plan
from difflms_node.errors import InputError
from difflms_node.field import stream
from difflms_node.options import CommandOptions
from difflms_node.sources import files
from difflms_node.sources.spec import FileSource

INPUTS = Path(__file__).with_name("inputs")
ROWS = [
    (a, b, round(2 * a - b, 1))
    for a, b in np.random.default_rng(0).uniform(10, 60, (60, 2)).round(1).tolist()
]
SITES = np.random.default_rng(1).integers(2, size=60).tolist()


def surveyed(path, target="y", features=("a", "b"), **data):
    data |= {"files": str(path), "target": target, "features": [*features], "standardize": False}
    scenario = {"algorithm": {"step_size": 1e-5}, "network": {"topology": "ring"}, "data": data}
    return pooling.surveyed(build_plan(Scenario.load(scenario)))


def assert_fit(plan, w, usable):
    np.testing.assert_allclose(plan.fit.w, w, atol=1e-8)
    assert sum(survey.usable for survey in plan.fit.surveys) == usable


@pytest.fixture
def write(tmp_path):
    """A file of y = 2a - b, whose lines may also show their number k and a site of two."""

    def write(line, header=None, name="rows.txt"):
        def text(k, a, b, y):
            if callable(line):
                return line(k, a, b, y)
            record = json.dumps({"a": a, "b": b, "y": y})
            site = {"site": ["barn", "pump"][SITES[k]], "number": 3 + SITES[k], "turn": k % 3}
            return line.format(k=k, a=a, b=b, y=y, json=record, **site)

        lines = [text(k, *row) for k, row in enumerate(ROWS)]
        (tmp_path / name).write_text("\n".join([header, *lines] if header else lines) + "\n")
        return tmp_path / name

    return write


@pytest.fixture
def field(capsys, caplog):
    """The last estimate of a field node on a file, its warnings, and all that it said."""

    def field(path, **options):
        caplog.set_level("INFO", "difflms_node")
        stream.run(CommandOptions(name="a", file=path, rule="rls", intercept=True, **options))
        warnings = [r.getMessage() for r in caplog.records if r.levelname == "WARNING"]
        return json.loads(capsys.readouterr().out.splitlines()[-1])["w"], warnings, caplog.text

    return field


@pytest.mark.parametrize(
    "names",
    [
        ["dust", "temp", "rh"],
        ["readings.dust", "readings.temp", "readings.rh"],
        ["readings.0.v", "readings.1.v", "readings.2.v"],
    ],
)
def test_a_list_of_named_values_is_read_by_name(names, field):
    plan = surveyed(INPUTS / "named-list.jsonl", names[0], names[1:])
    assert_fit(plan, [40, -1.5, 0.2], 13)
    assert plan.readings[0].endswith("not used: 'readings.lux', 'readings.volts'")
    w, _, said = field(INPUTS / "named-list.jsonl", target=names[0], features=names[1:])
    np.testing.assert_allclose(w, [40, -1.5, 0.2], atol=1e-6)
    assert "not used: 'readings.lux', 'readings.volts'" in said


@pytest.mark.parametrize(
    "pack",
    [
        lambda items: [
            {"bn": "dev:1", "bv": 5},
            *({"n": n, "u": "W", "v": v - 5} for n, v in items),
        ],
        lambda items: {"all": [[n, v] for n, v in items]},
        lambda items: {"all": [{"id": 7, "value": str(v), "value_type": n} for n, v in items]},
        lambda items: {"all": [{"grandeur": n, "valeur": v} for n, v in items]},
    ],
    ids=["SenML", "pairs", "with an id", "in other words"],
)
def test_named_values_may_be_absent_and_in_any_order(write, pack):
    def line(k, a, b, y):
        items = [("a", a), ("b", b), ("y", y)][k % 10 == 0 :]
        return json.dumps(pack(items[:: 1 if k % 2 else -1]))

    assert_fit(surveyed(write(line)), [0, 2, -1], 54)


def test_a_name_that_two_lists_share_must_be_given_in_full(write):
    path = write('{{"in":[{{"n":"t","v":{a}}}],"out":[{{"n":"t","v":{b}}}],"y":{y}}}')
    assert_fit(surveyed(path, features=["in.t", "out.t"]), [0, 2, -1], 60)
    with pytest.raises(InputError, match=r"no column 't'.*'in\.t', 'out\.t'"):
        surveyed(path, features=["t"])


def test_topics_are_named_and_can_be_split(field):
    both = "'topic' holds 'farm/barn', 'farm/pump'"
    (warning,) = draft([str(INPUTS / "topics.log")], INPUTS, target="watts").warnings
    assert both in warning and "--node-column topic" in warning
    (warning,) = surveyed(INPUTS / "topics.log", "watts", ["temp"]).warnings
    assert both in warning and 'data.node_column = "topic"' in warning
    (warning,) = field(INPUTS / "topics.log", target="watts")[1]
    assert both in warning

    split = surveyed(INPUTS / "topics.log", "watts", ["temp"], node_column="topic")
    assert [node.name for node in split.nodes] == ["farm/barn", "farm/pump"] and not split.warnings
    fits = [pooling.least_squares(s, split.fit.scaling, intercept=True) for s in split.fit.surveys]
    np.testing.assert_allclose(fits, [[10, 2], [300, -5]])


@pytest.mark.parametrize(
    ("line", "header", "column", "nodes"),
    [
        ("10:{k:02}:00,{site},{a},{b},{y}", "time,sensor,a,b,y", "sensor", 2),
        ("{number},{a},{b},{y}", "station,a,b,y", "station", 2),
        ("T{turn};{a};{b};{y}", "Anlage;a;b;y", "Anlage", 3),
        ('{{"id":{number},"a":{a},"b":{b},"y":{y}}}', None, "id", 2),
        ('{{"deviceName":"farm\\/{site}","a":{a},"b":{b},"y":{y}}}', None, "deviceName", 2),
        ("2025-01-01T10:00:{k:02}+0100 {site} {json}", None, "topic", 2),
        ("Apr  2 10:00:{k:02} z2m: topic 'home/big {site}', payload '{json}'", None, "topic", 2),
        ("35693803564380{number} {json}", None, "topic", 2),
        ("{json} from 10.0.0.{number}", None, "source", 2),
        ("{site}: a={a} b={b} y={y}", None, "topic", 2),
        ("farm/{site} a={a},b={b},y={y}", None, "topic", 2),
    ],
)
def test_any_column_of_sources_is_named_and_can_be_split(write, field, line, header, column, nodes):
    path = write(line, header)
    said = f"come from {nodes} sources, for {column!r} holds"
    start = draft([str(path)], path.parent, target="y")
    assert tomllib.loads(start.toml)["data"]["features"] == ["a", "b"]
    for warnings in start.warnings, surveyed(path).warnings, field(path, target="y")[1]:
        assert sum(said in warning for warning in warnings) == 1
    split = surveyed(path, node_column=column)
    # The sources speak in a random order, so where there are stamps, their rows do not meet.
    of_stamps = ["data.time" in warning for warning in split.warnings]
    assert len(split.nodes) == nodes and of_stamps == [True] * str(header).startswith("time")
    assert_fit(split, [0, 2, -1], 60)


@pytest.mark.parametrize(
    ("line", "header"),
    [
        ("roof,{a},{b},{y}", "station,a,b,y"),
        ("{site},{a},{b},{y}", "weather,a,b,y"),
        ("{number},{a},{b},{y}", "room,a,b,y"),
        ("{k},{a},{b},{y}", "id,a,b,y"),
        ("D{turn},{a},{b},{y}", "weekday,a,b,y"),
        ("2025-04-02 07:00:{k:02},{k:03} - root - INFO - {json}", None),
        ("I ({k}00) radio: rssi=-7{turn} {json} ({number} bytes)", None),
        ("Message {k}: {json}", None),
        (lambda k, a, b, y: f"x/data a={a} b={b} y={y}" if k % 2 else "x/state up=1 v=3", None),
    ],
)
def test_rows_of_one_source_get_no_warning(write, field, line, header):
    path = write(line, header)
    assert not draft([str(path)], path.parent, target="y").warnings and not surveyed(path).warnings
    assert not any("sources" in w for w in field(path, target="y", features=["a", "b"])[1])


def test_a_bare_nan_spoils_only_its_own_value(write):
    assert_fit(surveyed(INPUTS / "bare-nan.jsonl", "fan", ["air.t", "air.rh"]), [0, 3, 1], 20)
    words = ["-nan", "inf", "-Infinity", "ovf", "None", "-nan(ind)"]

    def line(k, a, b, y):
        return f'{{"a":{words[k // 10] if k % 10 == 0 else a},"b":{b},"z":[ERR, nan,],"y":{y},}}'

    plan = surveyed(write(line))
    assert_fit(plan, [0, 2, -1], 54)
    assert not plan.warnings


def test_json_may_stand_amid_text_but_a_cell_of_json_leaves_a_table_a_table(write):
    plan = surveyed(INPUTS / "json-in-log.txt", "w", ["t", "rh"])
    assert_fit(plan, [0, 1, 1], 15)
    assert "JSON lines amid other text" in plan.readings[0]
    assert_fit(surveyed(write('{a};{b};{y};{{"a":1}}', "a;b;y;more")), [0, 2, -1], 60)


@pytest.mark.parametrize("line", ["{json}{json}", '{{"a":{a},"b":{b},"a":0,"y":{y}}}'])
def test_two_values_for_one_key_are_not_merged(write, line):
    path = write("{json}")
    path.write_text(path.read_text() + write(line, name="odd").read_text().split("\n")[0] + "\n{}")
    plan = surveyed(path)
    assert_fit(plan, [0, 2, -1], 60)
    assert "1 damaged line passed over, the first being line 61" in plan.warnings[0]


def test_a_broken_first_record_is_no_greeting(write):
    plan = surveyed(write("farm/barn {json}", 'farm/barn {"a": 1, "b'))
    assert "1 damaged line passed over, the first being line 1" in plan.warnings[0]


def test_a_key_that_comes_late_is_named(write, field):
    path = write("{json}")
    path.write_text(path.read_text() * 4 + '{"a": 1, "b": 1, "y": 1, "rain": 3}\n')
    assert "later lines also have 'rain'" in surveyed(path).warnings[0]
    findings = draft([str(path)], path.parent, target="y").findings
    assert "Left out (not in the first lines): 'rain'" in findings
    assert "new in line 241: 'rain'" in field(path, target="y")[2]


def test_true_and_false_are_one_and_zero(field):
    text = draft([str(INPUTS / "true-false.csv")], INPUTS, target="kw").toml
    plan = surveyed(INPUTS / "true-false.csv", "kw", tomllib.loads(text)["data"]["features"])
    assert_fit(plan, [5, 2, -0.1], 20)
    assert "'heater' as 0 for false and 1 for true" in plan.readings[0]
    np.testing.assert_allclose(field(INPUTS / "true-false.csv", target="kw")[0], [5, 2, -0.1])


@pytest.mark.parametrize("words", ["OFF ON", "no Yes", "LOW HIGH", "closed open", "0 True"])
def test_so_are_the_other_words_for_a_switch(write, words):
    path = write(lambda k, a, *_: f"{a},{words.split()[SITES[k]]},{a + 3 * SITES[k]}", "a,b,y")
    assert_fit(surveyed(path), [0, 1, 3], 60)


def test_off_among_readings_is_no_zero(tmp_path):
    (tmp_path / "a").write_text("a,y\n" + "OFF,1\n" * 300 + "21.5,2\n22,3\n")
    with pytest.raises(InputError, match=r"line 302.*'21\.5' is a reading.*`missing`"):
        surveyed(tmp_path / "a", features=["a"])
    assert_fit(surveyed(tmp_path / "a", features=["a"], missing="OFF"), [-41, 2], 2)


def test_a_header_that_does_not_fit_its_rows_is_refused(write):
    with pytest.raises(InputError, match="Its rows have 5 cells, and its header 3"):
        draft([str(INPUTS / "short-header.tsv")], INPUTS, target="Levels (cm)")
    with pytest.raises(InputError, match="Its rows have 3 cells, and its header 5"):
        surveyed(write("{a},{b},{y}", "a,b,y,c,d"))


@pytest.mark.parametrize("line", ["The level was {a} at the {site}", "kind: {site}"])
def test_what_is_in_no_known_form_is_refused_with_those_that_are(write, field, line):
    forms = "in no form that is read.*commas.*workbook.*JSON.*labelled"
    with pytest.raises(InputError, match=forms):
        surveyed(write(line))
    with pytest.raises(InputError, match=forms):
        field(write(line), target="y")


def test_init_names_the_columns_and_files_that_it_does_not_read(write, tmp_path):
    write("{a},{b},{y}", "a,b,y", "1.csv")
    write("{a},{b},{y},{turn}", "a,b,y,c", "2.csv")
    write("{json}", name="3.jsonl")
    findings = draft([str(tmp_path)], tmp_path, target="y").findings
    assert "Left out (not in every file): 'c'" in findings
    assert "Not read, unless you name them with --data: '3.jsonl'" in findings
    findings = draft([str(tmp_path)], tmp_path, target="y", features=["a"]).findings
    assert "Left out (not among --features): 'b', 'c'" in findings


def workbook(path, result, *, calculated=False):
    """y is a formula, and `result` gives the XML of what is stored for its value."""
    book = openpyxl.Workbook()
    book.active.append(["a", "b", "y"])
    for line, (a, b, _) in enumerate(ROWS, 2):
        book.active.append([a, b, f"=2*A{line}-B{line}"])
    book.create_sheet("South").append(["a", "b", "y"])
    book.create_sheet("Blank")
    book.calculation.fullCalcOnLoad = not calculated
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    results, sheet = (result(y) for *_, y in ROWS), "xl/worksheets/sheet1.xml"
    parts[sheet] = re.sub(r"><f>(.*?)</f><v.*?</c>", lambda f: next(results) % f[1], parts[sheet])
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize("stored", ["<v/>", "<v>0</v>"], ids=["openpyxl", "XlsxWriter"])
def test_a_formula_that_was_never_worked_out_is_no_data(tmp_path, stored):
    path = workbook(tmp_path / "a.xlsx", lambda _: f"><f>%s</f>{stored}</c>")
    refusal = r"line 2, column 3 \(y\): this is a formula whose result"
    with pytest.raises(InputError, match=refusal):
        surveyed(path)
    with pytest.raises(InputError, match=refusal):
        draft([str(path)], tmp_path, target="a")
    assert surveyed(path, "a", ["b"]).fit.surveys[0].usable == 60


def test_stored_results_are_read_and_other_sheets_are_named(tmp_path):
    plan = surveyed(workbook(tmp_path / "a.xlsx", lambda y: f"><f>%s</f><v>{y}</v></c>"))
    assert_fit(plan, [0, 2, -1], 60)
    assert "the sheet 'Sheet' of an Excel workbook (sheets not read: 'South')" in plan.readings[0]

    def zero_or_blank(y):
        return "><f>%s</f><v>0</v></c>" if y > 0 else ' t="str"><f>%s</f><v></v></c>'

    path = workbook(tmp_path / "b.xlsx", zero_or_blank, calculated=True)
    assert_fit(surveyed(path), [0, 0, 0], sum(y > 0 for *_, y in ROWS))


def test_a_new_result_replays_with_the_latest_reading(tmp_path):
    text = draft([str(INPUTS / "named-list.jsonl")], INPUTS, target="dust").toml
    difflms.simulate(Scenario.from_toml(text, INPUTS), out=tmp_path / "out")
    assert check(difflms.load(tmp_path / "out")).summary["replay"]["matches"]


def test_only_a_node_that_surveyed_by_a_later_revision_is_told_of_revisions():
    plan = surveyed(INPUTS / "true-false.csv", "kw", ["outside"])
    source = FileSource(path=str(INPUTS / "true-false.csv"), target="kw", features=[], node="a")
    assert "reader_revision" not in source.model_dump()
    assert (
        plan.nodes[0].source.model_dump()["reader_revision"] == files.survey(source).reader_revision
    )
    older = plan.fit.surveys[0].model_dump(include={"rows", "usable", "mean", "scatter"})
    plan = pooling.attach(plan, [type(plan.fit.surveys[0])(**older)])
    assert "reader_revision" not in plan.nodes[0].source.model_dump()
