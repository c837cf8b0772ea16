"""Every command: its page, its released JSON keys, and a result that loads back."""

import json
import shlex

import pytest
import xarray as xr

import epispace as es
from support import ROOT, in_process
from support.surface import json_keys

RELEASED = json.loads((ROOT / "tests/released/json_keys.json").read_text("utf-8"))
MANY_FIGURES = [line for line in RELEASED if {"ages.toml", "commuting.toml"} & set(line.split())]
ARRIVALS = "x,y,day\n" + "".join(f"{k % 3},{k // 3},{k + k % 2}\n" for k in range(9))
CITY = {
    "node.csv": "node_id,x_coord,y_coord\n1,0,0\n2,900,0\n",
    "link.csv": "from_node_id,to_node_id\n1,2\n2,1\n",
    "trips.csv": "origin,destination,time,count\n1,2,08:00,50\n",
    "sample.csv": "size,cars\n1,0\n3,1\n",
    "totals.csv": "zone,variable,category,count\na,cars,0,20\na,cars,1,30\n",
}


def summary_of(line, folder):
    words = shlex.split(line)
    for word in (each for each in words if each.endswith(".toml")):
        es.example(word.removesuffix(".toml"))
    (folder / "arrivals.csv").write_text(ARRIVALS)
    (folder / "visits.csv").write_text("a,x,0,9\nb,x,5,9\n")
    (folder / "log.csv").write_text("20,a,b\n40,b,c\n")
    for name, text in CITY.items():
        (folder / name).write_text(text)
    return json.loads(in_process(*words, "--json", "--out", "out"))


@pytest.mark.parametrize("line", MANY_FIGURES)
def test_released_keys_without_a_page(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    es.example(next(w for w in line.split() if w.endswith(".toml")).removesuffix(".toml"))
    summary = json.loads(in_process(*line.split(), "--json"))
    assert json_keys(summary) >= set(RELEASED[line].split())


@pytest.mark.parametrize(
    "line", [pytest.param(n, marks=[pytest.mark.slow] * (n in MANY_FIGURES)) for n in RELEASED]
)
def test_a_command_writes_its_page_and_its_result_loads_back(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary, loaded = summary_of(line, tmp_path), es.load("out")
    assert json_keys(summary) >= set(RELEASED[line].split())
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "data:image/" + ("gif" if line.startswith("run lattice") else "svg") in page
    assert es.summarize(loaded).summary == summary
    es.save(loaded, "again.nc")
    xr.testing.assert_identical(es.load("again.nc"), loaded)


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["desouza", "naether", "sander", "toroczkai"])
def test_a_papers_checks_hold(paper):
    assert [check["name"] for check in es.reproduce(paper).checks if not check["holds"]] == []
