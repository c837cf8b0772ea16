"""The figures of who infected whom show the tree's own values."""

import numpy as np
import polars as pl
import pytest

import epispace as es
from epispace.report.transmission.panels import transmission_panels
from support import sir

OPTIONS = {"initial": {"I": 1}, "until": 300, "runs": 1, "seed": 1, "record": "events"}
LAYERS = ["_$x^$", "<b>home</b>"]


def dots(panel):
    return np.concatenate([line.get_xydata() for line in panel.figure.axes[0].lines])


def test_each_case_hangs_from_its_infector_and_layers_stay_text(tmp_path):
    links = [(i, j, LAYERS[(i + j) % 2]) for i in range(20) for j in range(i)]
    space = es.Network(pl.DataFrame(links, ["i", "j", "layer"], orient="row"))
    result = es.simulate(sir(200), space, **OPTIONS)
    tree = es.transmission_tree(result)
    figures = es.figures(result)
    axes = figures["tree"].axes[0]
    people = [int(label.get_text()) for label in axes.get_yticklabels()]
    joins = [each for lines in axes.collections[1:] for each in lines.get_segments()]
    drawn = {(j[0, 0], *(people[int(y)] for y in j[:, 1])) for j in joins if len(j) == 2}
    assert drawn == set(tree.drop_nulls("infector").select("time", "infector", "person").rows())
    assert {text.get_text() for text in figures["tree"].legends[0].get_texts()} > set(LAYERS)
    heights = [bar.get_height() for bar in figures["offspring"].axes[0].patches]
    assert heights == pytest.approx(np.bincount(tree["offspring"]) / 20)
    widths = [bar.get_width() for bar in figures["layers"].axes[0].patches]
    counts = tree["layer"].drop_nulls().value_counts(sort=True)["count"]
    assert widths == pytest.approx(100 * counts.to_numpy() / 19)

    page = es.write_report(result, tmp_path / "out").read_text("utf-8")
    assert "&lt;b&gt;home" in page and "<b>" not in page
    assert pl.read_csv(tmp_path / "out/transmission_tree.csv")["person"].equals(tree["person"])
    assert es.transmission_tree(es.load(tmp_path / "out")).equals(tree)


def test_a_large_tree_is_cut_and_says_so():
    result = es.simulate(sir(), es.WellMixed(3000), **{**OPTIONS, "initial": {"I": 15}})
    panel = transmission_panels(result)["tree"]
    assert sorted(dots(panel)[:, 0]) == es.transmission_tree(result)["time"][:200].to_list()
    assert f"{int(result.cases[0]):,} cases. Only the first 200 are drawn." in panel.caption


def test_many_first_cases_leave_room_for_their_chains():
    result = es.simulate(sir(), es.WellMixed(3000), **{**OPTIONS, "initial": {"I": 300}})
    panel = transmission_panels(result)["tree"]
    times = dots(panel)[:, 0]
    assert (times == 0).sum() == 20 < len(times)
    assert "from 20 of the 300 cases" in panel.caption


def test_nothing_is_drawn_where_nobody_infects():
    assert transmission_panels(es.simulate(sir(0), es.WellMixed(10), **OPTIONS)) == {}
