import re

import matplotlib as mpl
import polars as pl
import pytest

import epispace as es
from support import random_log, sir

OPTIONS = {"initial": {"I": 1}, "until": 60, "runs": 200, "seed": 1}


def test_the_page_leads_with_the_answer_and_needs_nothing_else(tmp_path):
    answer = es.compare(sir(), random_log(), **OPTIONS)
    page = es.write_report(answer, tmp_path).read_text()
    parts = [f"<h1>{answer.verdict}", "<img", "<table", "What was assumed", "[parameters]"]
    assert (places := [page.index(part) for part in parts]) == sorted(places)
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    assert "<script" not in page
    assert page.count("<img") == len(es.figures(answer)) == 4
    runs = pl.read_csv(tmp_path / "runs.csv").filter(level="contacts")
    assert runs["cases"].mean() == pytest.approx(answer.levels[0]["cases"]["mean"])


def test_the_figures_show_the_data_and_leave_matplotlib_alone():
    settings = dict(mpl.rcParams)
    result = es.simulate(sir(), es.WellMixed(99), **OPTIONS)
    line = es.figures(result)["curves"].axes[1].lines[0]
    assert line.get_ydata() == pytest.approx(result.counts.sel(compartment="I").mean("run").values)
    assert dict(mpl.rcParams) == settings


def test_a_sweep_draws_a_curve_for_one_key_and_a_heat_map_for_two():
    vary = {"beta": [0.2, 0.4, 0.8], "gamma": [0.1, 0.3]}
    result = es.sweep(sir(), es.WellMixed(99), vary=vary, **OPTIONS)
    means = result.cases.mean("run").values
    assert es.figures(result)["cases"].axes[0].collections[0].get_array().data == pytest.approx(
        means.T
    )
    line = es.figures(result.isel(gamma=0))["cases"].axes[0].lines[0]
    assert list(line.get_ydata()) == pytest.approx(means[:, 0])


def test_text_from_users_stays_text(tmp_path, write):
    space = es.Network(write("<b>$x$.csv", "from,to\n=1+1,@b\n"))
    page = es.write_report(es.simulate(sir(9), space, **OPTIONS, record="events"), tmp_path / "out")
    assert "<b>" not in page.read_text()
    assert set(pl.read_csv(tmp_path / "out/events.csv")["person"]) == {"'=1+1", "'@b"}
