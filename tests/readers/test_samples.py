"""Small files in the forms that the field publishes, each with its right value or refusal."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import epispace as es
from support import in_process, sir

SAMPLES = Path(__file__).parent / "samples"
FIT = "fit s.toml cases.csv --free beta"
NB = "--likelihood negative-binomial"
EVENTS = "inspect events.csv --columns i=node,j=dest --set source_time_unit=day"
BETA = {"estimates.beta.value": pytest.approx(0.4, abs=1e-4)}


@pytest.fixture
def ask(monkeypatch):
    def summary(folder, words):
        monkeypatch.chdir(SAMPLES / folder)
        return json.loads(in_process(*shlex.split(words), "--json"))

    return summary


def near(value, rel=1e-3):
    return pytest.approx(value, rel=rel)


@pytest.mark.parametrize(
    ("folder", "words", "numbers", "notices"),
    [
        ("arrivals-in-metres", "analyze arrivals first.csv", {"speed": near(10)}, ["length_unit"]),
        (
            "arrivals-in-metres",
            "analyze arrivals first.csv --read length_unit=m",
            {"speed_per_year": near(522)},
            [],
        ),
        ("directed-movements", "run s.toml", {}, ["4 links listed one way", "still had"]),
        ("directed-movements", "inspect out.konect", {"pairs": 2}, ["links are directed"]),
        ("edge-weights-read-as-times", "inspect ties.txt", {"pairs": 3, "kind": "network"}, []),
        ("edge-weights-read-as-times", "inspect ties.txt --as contacts", {}, ["strengths of ties"]),
        ("fit-cumulative", FIT, BETA, []),
        ("fit-cumulative", f"{FIT} --observe cumulative", BETA, []),
        ("fit-cumulative", f"{FIT} --observe incidence {NB}", BETA, ["is a running total"]),
        ("fit-cumulative", f"{FIT} --observe I+R", BETA, []),
        ("fit-day-of-month-as-time", f"{FIT} --observe cases=incidence", BETA, []),
        ("fit-one-short-gap", f"{FIT} {NB}", BETA, []),
        (
            "fit-one-short-gap",
            f"{FIT} --free gamma",
            BETA | {"estimates.gamma.value": near(0.2)},
            ["can hardly tell"],
        ),
        (
            "fit-table-shapes",
            "inspect wide.csv",
            {"shape": "wide table", "times": 4, "first": "2031-03-01", "last": "2031-03-14"},
            ["hardly ever falls"],
        ),
        ("fit-table-shapes", "inspect linelist.csv", {"shape": "line list", "cases": 6}, []),
        ("fit-table-shapes", "inspect long.csv --read where=country=B", {"cases": 85}, []),
        ("graph-formats", "inspect g.mtx", {"people": 4, "pairs": 3}, []),
        ("graph-formats", "inspect g.net", {"people": 4, "pairs": 3}, []),
        ("graph-formats", "inspect weighted.net", {"people": 4, "pairs": 3}, []),
        ("graph-formats", "inspect g.gml", {"people": 2, "pairs": 1}, []),
        ("graph-formats", "inspect g.graphml --as network", {"people": 2, "pairs": 1}, []),
        ("graph-formats", "inspect plans.xml", {"people": 1, "visits": 2, "kind": "visits"}, []),
        ("ijt-two-sided-read-as-tij", "inspect log.dat", {"people": 9, "pairs": 10}, ["grid"]),
        ("inspect-raster-without-as", "inspect pop.tif", {"people": 20}, []),
        ("inspect-raster-without-as", "inspect pop.asc", {"people": 150}, []),
        ("numeric-dates", "inspect serial.csv", {"span_days": 6}, []),
        ("numeric-dates", "inspect yyyymmdd.csv", {"span_days": 6}, []),
        ("placeholder-ids", "inspect bt.csv", {}, ["7 of its 8 rows an id is -2 or -1"]),
        ("placeholder-ids", "inspect bt.csv --read missing=-1,-2", {"people": 4, "pairs": 1}, []),
        ("placeholder-ids", "inspect bt.csv --read missing=[]", {"people": 6}, []),
        ("placeholder-ids", EVENTS, {}, ["4 of its 5 rows an id is 0", "direction"]),
        ("placeholder-ids", f"{EVENTS} --read missing=0", {"people": 4, "pairs": 1}, ["1 link "]),
        ("raster-of-densities", "inspect density.asc", {"people": 150}, ["densities to 18,546"]),
        (
            "raster-of-densities",
            "inspect density.asc --read values=density",
            {"people": near(150 * 123.6)},
            [],
        ),
        ("seed-by-id", "run s.toml", {"cases.mean": 3}, ["still had"]),
        ("split-date-time", "inspect visits.csv", {"pairs": 0, "span_days": near(21 + 1 / 12)}, []),
        (
            "step-index-time",
            "inspect log.csv --columns t,i,j --set source_time_unit=5min",
            {"contacts": 4, "span_days": 1},
            [],
        ),
        (
            "step-index-time",
            "inspect log.csv --set resolution=5min",
            {"contacts": 4, "span_days": 1},
            ["source_time_unit"],
        ),
        ("unset-clock-1970", "run s.toml", {}, ["61.16 years", "before the bulk", "still had"]),
        (
            "unset-clock-1970",
            "run s.toml --set \"space.source.where=start >= '2031-03-01'\"",
            {"cases.mean": 4.96},
            ["The log ends", "still had"],
        ),
        ("xlsx-cells", "inspect merged.xlsx", {"visits": 2, "pairs": 1}, []),
        ("xlsx-cells", "inspect midnight.xlsx", {"span_days": 15 / 24}, []),
    ],
)
def test_a_sample_gives_its_value_and_just_its_notices(folder, words, numbers, notices, ask):
    summary = ask(folder, words)
    for key, right in numbers.items():
        value = summary
        for part in key.split("."):
            value = value[part]
        assert value == right, key
    assert len(summary["notices"]) == len(notices), summary["notices"]
    assert all(part in notice for part, notice in zip(notices, summary["notices"], strict=True))


@pytest.mark.parametrize(
    ("folder", "words", "message"),
    [
        ("fit-table-shapes", "fit s.toml long.csv --free beta", r"country \(A and B\).*where"),
        ("graph-formats", "inspect plans.xml --as network", "MATSim's plans.*visits"),
        ("xlsx-cells", "inspect formulas.xlsx", "line 2: end is a formula without a stored value"),
        ("inspect-raster-without-as", "inspect pop.tif --as network", "GeoTIFF.*patches"),
        ("placeholder-ids", "inspect bt.csv --set missing=-1", "--read missing=-1"),
        ("placeholder-ids", "inspect bt.csv --read values=density", "`values` has no meaning"),
    ],
)
def test_a_sample_is_refused_with_what_settles_it(folder, words, message, ask):
    with pytest.raises(es.EpispaceError, match=message):
        ask(folder, words)


def test_a_line_list_is_counted_by_day_and_early_rows_are_left_out():
    folder = SAMPLES / "fit-table-shapes"
    listed = es.fit(folder / "s.toml", data=folder / "linelist.csv", free="beta")
    assert listed.data.observed.values.tolist() == [1, 2, 3]
    early = es.fit(folder / "s.toml", data=folder / "early.csv", free="beta", start="2031-03-02")
    assert early.data.observed.values.tolist() == [6, 7]
    assert "Left out 2 rows whose period begins before time 0, with 4 cases" in early.assumptions[0]


def test_a_chained_comparison_holds_at_both_ends():
    assert es.simulate(SAMPLES / "where-chained/s.toml").counts[0, 0].values.tolist() == [3, 1, 0]


def test_infection_crosses_180_degrees():
    space = es.Patches(source=SAMPLES / "global-raster/globe.tif")
    initial = {"I": {"count": 1, "where": "lon > 170"}}
    result = es.simulate(
        sir(), space, initial=initial, until=3, method="deterministic", record="fields"
    )
    ill = result.fields.sel(compartment="I")[0, -1].values.ravel()
    assert ill[0] == pytest.approx(ill[-2]) and ill[0] > 0.1


def test_a_raster_of_one_row_is_drawn_with_its_height():
    figure = es.figures(es.inspect(SAMPLES / "global-raster/globe.tif"))["population"]
    assert (figure.axes[0].get_xlim(), figure.axes[0].get_ylim()) == ((-180, 180), (-5, 5))


def test_web_mercator_at_60_north_is_half_its_nominal_size():
    places = es.Patches(source=SAMPLES / "web-mercator/mercator.tif").places
    for axis in "xy":
        assert np.diff(np.unique(places[axis])) == pytest.approx(0.5, rel=3e-3)
