import signal
import subprocess

import pytest

from difflms.cli.report import command
from difflms.fleet.fleet import Fleet
from difflms.fleet.reading import Records
from difflms.report.fleet_view import fleet_view
from difflms_node.errors import InputError
from tests.fleet.made_up import write
from tests.report.cases import NAMES
from tests.support import DIFFLMS, ROOT


def test_a_deployments_folder_becomes_a_page_that_is_not_replaced_unasked(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    for path in write(tmp_path):
        (tmp_path / path.stem).mkdir()
        path.replace(tmp_path / path.stem / "record.jsonl")
    command([tmp_path])
    assert "3 nodes, nothing stands out" in capsys.readouterr().out
    with pytest.raises(InputError, match=r"fleet\.html exists"):
        command([tmp_path])
    command([tmp_path], force=True)


def test_records_and_results_do_not_mix(tmp_path):
    with pytest.raises(InputError, match="only records, or only folders of results"):
        command([*write(tmp_path), ROOT / "tests/formats/2/result"])


def test_disagreement_is_in_the_rules_units_and_coefficients_in_the_datas(tmp_path):
    scaling = dict.fromkeys("ab", {"u": [0, 10], "v": [0, 1], "y": [0, 2]})  # noqa: RUF024
    pair = {("a", "b"): 0, ("b", "a"): 0}
    paths = write(tmp_path, pair, scaling=scaling, w={"a": [1, 0], "b": [3, 0]})
    view = fleet_view(Fleet(Records(paths).read()))
    assert set(view["disagreement"]["y"]) == {5} and view["coefficients"][0]["last"] == 2
    assert set(view["nodes"][0]["errors"]["y"]) == {0.1}


def test_a_single_sample_can_be_shown(tmp_path):
    command(write(tmp_path, samples=1)[:1], out=tmp_path / "one.html")


@pytest.mark.browser
@pytest.mark.long
def test_the_page_shows_names_as_typed_and_follows_the_files(visit, tmp_path):
    delays = {(a, b): 0.1 for a in NAMES[:3] for b in NAMES[:3] if a != b}
    paths = write(tmp_path, delays)
    command(paths[:2], out=tmp_path / "fleet.html")
    page = visit(tmp_path / "fleet.html")
    assert page.inner_text("#headline") == "3 nodes, 1 thing to look at"
    assert set(page.locator("#node-table td:first-child").all_text_contents()) == set(NAMES[:3])

    arguments = [DIFFLMS, "report", *paths, "--serve", "0"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as server:
        try:
            page = visit(server.stdout.readline().split()[-1])
            page.wait_for_selector("#headline:has-text('nothing stands out')")
            write(tmp_path, delays, life=10, start_s=10)
            page.wait_for_selector("#findings:has-text('has 2 lives')")
            page.close()
            server.send_signal(signal.SIGINT)
            assert server.wait() == 0
        finally:
            server.kill()
