"""Figures by group and place show the result's numbers, in the right rows and places."""

from itertools import pairwise

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import epispace as es
from support import sir

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LAYERS = {"$\\home$": [[2, 6], [2, 3]], "school": [[7, 0], [0, 0]]}
AGES = {"source": {"group": ["$\\young$", "_old"], "size": [0.25, 0.75]}, "contact": LAYERS}
MOVES = [("a", "b", 0.001), ("b", "c", 0.001)]
RUN = {"initial": {"I": {"count": 5, "where": "id = 'a'"}}, "until": 80, "method": "deterministic"}


def run(source):
    space = es.Patches(source=source, groups=AGES, migration=MOVES)
    return es.simulate(sir(), space, **RUN, record="fields")


def square(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def test_places_without_coordinates_get_no_map():
    result = run({"name": list("abc"), "size": [4000, 900, 2000]})
    figures = es.figures(result)
    by_group = {"groups", "group_curves", "contacts"}
    over_time = {"curves", "incidence", "rt"}
    assert set(figures) == {*over_time, "places", "arrival_times", "place_curves", *by_group}
    rates = [100 * each["attack_rate"] for each in es.summarize(result).groups]
    assert [bar.get_height() for bar in figures["groups"].axes[0].patches] == pytest.approx(rates)
    panels = [axes for axes in figures["contacts"].axes if axes.images]
    assert {each.get_title(): each.images[0].get_array().tolist() for each in panels} == LAYERS
    FigureCanvasAgg(figures["contacts"]).draw()  # as mathtext, the names would fail


def test_dots_are_sized_and_coloured_by_their_own_place():
    result = run({"name": list("abc"), "size": [4000, 900, 2000], "x": [0, 1, 2], "y": [0, 2, 1]})
    figures, places = es.figures(result), es.summarize(result).places
    dots = figures["arrival"].axes[0].collections[-1]
    shown = [places[int(x)] for x, _ in dots.get_offsets()]
    assert dots.get_array().tolist() == [each["arrival"]["median"] for each in shown]
    assert np.ptp(dots.get_sizes() / [each["size"] for each in shown]) < 1e-9
    assert "animation" in figures


def test_outlines_are_filled_across_the_date_line_and_holes_stay_empty():
    shapes = {
        "a": ("Polygon", [square(176, 0, 3), square(177, 1, 1)]),
        "b": ("Point", [178, 5]),
        "c": ("MultiPolygon", [[square(-179, 0, 1)], [square(-177, 2, 1)]]),
    }
    features = [
        {"properties": {"name": name, "size": 2000}, "geometry": {"type": kind, "coordinates": xy}}
        for name, (kind, xy) in shapes.items()
    ]
    result = run({"type": "FeatureCollection", "features": features})
    figure = es.figures(result)["attack_rates"]
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    axes, pixels = figure.axes[0], np.asarray(canvas.buffer_rgba())[::-1]

    def colour_at(*point):
        column, row = axes.transData.transform(point).astype(int)
        return pixels[row, column] / 255

    a, b, c = (100 * each["attack_rate"] for each in es.summarize(result).places)
    for point, rate in {(-183.5, 0.5): a, (-182, 5): b, (-178.5, 0.5): c, (-176.5, 2.5): c}.items():
        assert colour_at(*point) == pytest.approx(axes.collections[-1].to_rgba(rate), abs=0.01)
    assert colour_at(-182.5, 1.5).tolist() == [1, 1, 1, 1]


def test_a_comparison_shows_the_matrix_of_its_groups():
    people = {"group": list("abc"), "size": [100, 100, 200], "stage": ["x", "x", "y"]}
    space = es.Groups(people, contact=[[1, 2, 2], [2, 3, 4], [1, 2, 5]])
    answer = es.compare(sir(), space, by="stage", **RUN | {"initial": {"I": 5}})
    (image,) = es.figures(answer)["contacts"].axes[0].images
    np.testing.assert_allclose(image.get_array(), [[4, 3], [3, 5]])


def test_the_sizes_of_large_outbreaks_do_not_run_together():
    result = es.simulate(sir(), es.WellMixed(1000), initial={"I": 5}, until=5, runs=3, seed=1)
    result["cases"][:] = [825_400, 827_000, 829_300]
    figure = es.figures(result)["sizes"]
    FigureCanvasAgg(figure).draw()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert all(left.x1 + 4 < right.x0 for left, right in pairwise(boxes))
