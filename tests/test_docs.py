"""The manual's `sh` and `python` blocks run and print what it shows, and its links hold."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
INTERPRETERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}


def runnable(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[0] in INTERPRETERS]


def unprinted(shown, printed):
    pieces = (" ".join(piece.split()) for piece in re.split("[…\n]", shown))
    return [piece for piece in pieces if piece not in " ".join(printed.split())]


@pytest.mark.long
@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_a_pages_commands_run_in_order(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = ""
    for language, code in BLOCK.findall(page.read_text()):
        if language == "output":
            assert not unprinted(code, printed), printed
        if language not in INTERPRETERS:
            continue
        done = subprocess.run(
            [*INTERPRETERS[language], code],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
        printed = done.stderr + done.stdout


def test_output_is_held_to_its_figures_but_not_to_its_spacing():
    assert not unprinted("…\nMSD  -31.9 dB\nResults …/msd.png\n", "MSD -31.9 dB\nResults a/msd.png")
    assert unprinted("MSD -31.9 dB\n", "MSD -31.8 dB") == ["MSD -31.9 dB"]


@pytest.mark.parametrize(
    ("pattern", "source", "repeats"),
    [
        (r"Predicted MSD (\S+ dB)", "theory", ["README", "paper"]),
        (r"approximation: (\S+ dB)", "theory", ["README", "paper"]),
        (r"EMSE +(\S+ dB)", "theory", ["README"]),
        (r"limit after (\d+) iterations", "theory", ["paper"]),
        (r"In the limit +(\S+ dB)", "tuning", ["paper", "living-with-delay"]),
        (r"that after (\d+) iterations \(ideal", "tuning", ["README", "living-with-delay"]),
        (r"\(ideal: (\d+)\)", "tuning", ["paper", "living-with-delay"]),
        (r"Delays of up to 3 \|[^|]*\|[^|]*\| (\d+)", "living-with-delay", ["README"]),
    ],
)
def test_a_figure_that_several_pages_give_is_that_of_its_source(pattern, source, repeats):
    text = {page.stem: page.read_text().replace("−", "-") for page in PAGES}
    figure = re.escape(re.search(pattern, text[source])[1])
    assert [name for name in repeats if not re.search(rf"(?<!\d){figure}(?!\d)", text[name])] == []


@pytest.mark.long
def test_the_notebook_runs_and_shows_summaries_and_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / "examples" / "notebook.ipynb", as_version=4)
    NotebookClient(notebook, startup_timeout=300).execute(cwd=tmp_path)
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    summary, study, fit = (data["text/html"] for data in shown if "text/html" in data)
    assert sum("image/png" in data for data in shown) == 2
    assert "agrees" in summary.lower() and "Clipped" in study
    assert [float(cell) for cell in re.findall("<td>(.*)</td>", fit)[-2:]] == pytest.approx(
        [3, 2], abs=0.03
    )


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
