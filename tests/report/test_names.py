"""Any name shows in figures."""

import base64
import re
from xml.etree import ElementTree

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import epispace as es
from epispace.report import fonts
from epispace.report.names import all_fitted, width_of
from support import sir

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
OPTIONS = {"initial": {"I": 5}, "until": 50, "method": "deterministic"}


def ranked(names):
    cuts = {name: [{"action": "cut", "by": 0.3}] for name in names}
    return es.strategies(sir(), es.WellMixed(1000), **OPTIONS, strategies=cuts)


def key_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def texts_of_pictures(page):
    found = re.findall(r'svg\+xml;base64,([^"]+)', page)
    pictures = [ElementTree.fromstring(base64.b64decode(each)) for each in found]
    return [{text.text for text in each.iterfind(".//{*}text")} for each in pictures]


def test_strategies_in_the_legend_the_bars_and_the_page(tmp_path):
    answer = ranked(["_hidden", "_nolegend_", "学校を閉じる", "a\x1b[31mb", "$5 or $6", "\uffff"])
    shown = {"_hidden", "_nolegend_", "学校を閉じる", "a\\x1b[31mb", "$5 or $6", "\\uffff"}
    assert set(key_of(es.figures(answer)["curves"])) == {"baseline", *shown}
    page = es.write_report(answer, tmp_path).read_text("utf-8")
    pictures = texts_of_pictures(page)
    assert len(pictures) >= 2 and all(shown <= texts for texts in pictures)
    assert "\x1b" not in page


def test_compartments_on_a_machine_without_their_font(tmp_path, monkeypatch):
    monkeypatch.setattr(fonts, "_family_with", lambda _: None)
    model = es.Model(["_S + 感染 -> 感染 + 感染 : 2", "感染 -> R : 0.2"])
    options = {"initial": {"感染": 9}, "until": 3, "seed": 1, "record": "snapshots"}
    result = es.simulate(model, es.Lattice((4, 4)), **options)
    assert key_of(es.figures(result)["animation"]) == ["_S", "感染", "R"]
    page = es.write_report(result, tmp_path).read_text("utf-8")
    assert sum({"_S", "感染"} <= texts for texts in texts_of_pictures(page)) == 2
    assert "(2) is 感染." in page


def test_a_letter_is_taken_from_a_font_that_has_it():
    figure = es.figures(ranked(["ᶁ"]))["curves"]  # in Matplotlib's STIX, but not in DejaVu Sans
    assert len(figure.legends[0].get_texts()[1].get_fontfamily()) == 2
    FigureCanvasAgg(figure).draw()  # it warns of a missing letter


def test_long_names_stay_inside_the_figure():
    long = "close_every_school_" * 30
    model = es.Model([f"S + I -> I + I : b{long}", f"I -> {long} : 1"], parameters={f"b{long}": 2})
    for result in (
        ranked([f"{long}{k}" for k in range(6)]),
        es.simulate(model, es.WellMixed(99), **OPTIONS),
        es.sweep(model, es.WellMixed(99), vary={f"b{long}": [1, 2]}, **OPTIONS),
    ):
        for figure in list(es.figures(result).values())[:2]:
            FigureCanvasAgg(figure).draw()
            whole, drawn = figure.bbox_inches.padded(0.01), figure.get_tightbbox()
            assert whole.contains(*drawn.min) and whole.contains(*drawn.max)


def test_shortened_names_can_still_be_told_apart():
    names = [f"{'a' * 99}{middle}{'z' * 99}" for middle in "12"] + ["学" * 99, "short"]
    labels = all_fitted(names, 20, 2)
    assert len(set(labels)) == 4 and labels[3] == "short"
    assert width_of(labels[2]) <= 20 and labels[2].count("\n") == 1
