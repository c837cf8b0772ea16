"""Every analysis, from the command line to a page and a result that loads back."""

import json

import pytest
import xarray as xr

import epispace as es
from support import command

CASES = [
    ("lattice", ["run", "--set", "run.until=40"], "animation"),
    (
        "lattice",
        ["analyze", "threshold", "--vary", "c=0.1:0.4", "--set", "run.until=64"],
        "critical",
    ),
    ("lattice", ["analyze", "exponents", "--set", "c=0.2327", "--set", "run.until=64"], "delta"),
    ("waves", ["analyze", "oscillations", "--set", "run.runs=16"], "period"),
    (
        "waves",
        ["analyze", "distribution", "--quasi-stationary", "--equation", "fokker-planck"],
        "mean",
    ),
    ("front", ["analyze", "front", "--set", "run.runs=2"], "predicted"),
    ("kendall", ["analyze", "wave"], "errors"),
    ("szr-cure", ["analyze", "pulses"], "velocity"),
    ("szr-cure", ["analyze", "stability"], "states"),
    (
        "szr-cure",
        ["analyze", "pulses", "--vary", "c=0.05,0.2", "--vary", "F_Z=0.01,0.04"],
        "points",
    ),
]


@pytest.mark.parametrize(("name", "words", "key"), CASES)
def test_a_command_writes_its_page_and_its_result_loads_back(name, words, key, tmp_path):
    done = command(*words, es.example(name, tmp_path), "--json", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    summary, loaded = json.loads(done.stdout), es.load(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert "data:image/gif" in page if key == "animation" else summary[key]
    assert es.summarize(loaded).summary == summary
    es.save(loaded, tmp_path / "again.nc")
    xr.testing.assert_identical(es.load(tmp_path / "again.nc"), loaded)


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["desouza", "naether", "sander"])
def test_a_papers_checks_hold(paper):
    assert [check["name"] for check in es.reproduce(paper).checks if not check["holds"]] == []
