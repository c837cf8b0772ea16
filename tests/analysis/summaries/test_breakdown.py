"""Results by group and place, against the fields of the same runs."""

import numpy as np
import polars as pl
import pytest

import epispace as es
from epispace.analysis.answer import exhibits_of
from support import sir

TOWNS = {"name": ["city", "port", "farm", "isle"], "size": [3000, 400, 60, 20]}
AGES = {"source": {"group": ["young", "old"], "size": [0.25, 0.75]}, "contact": [[9, 3], [1, 4]]}
FLOWS = [("port", "city", 30), ("farm", "port", 1)]
RUN = {"initial": {"I": {"count": 2, "where": "id = 'city'"}}, "until": 120, "seed": 1}
EQUATIONS = RUN | {"method": "deterministic"}


def region(**changes):
    return es.Patches(**{"source": TOWNS, "groups": AGES, "contact": {"flows": FLOWS}} | changes)


def cases_in(fields):
    """In an SIR model without migration, whoever is no longer susceptible."""
    return fields.isel(time=-1).sel(compartment=["I", "R"]).sum("compartment")


@pytest.fixture(scope="module")
def result():
    return es.simulate(sir(), region(), **RUN, runs=30, every=0.25, record="fields")


@pytest.mark.parametrize(("dim", "other"), [("group", "place"), ("place", "group")])
def test_cases_and_peaks_are_those_of_the_fields(result, dim, other):
    entries = es.summarize(result).summary[f"{dim}s"]
    assert [each["name"] for each in entries] == result[dim].values.tolist()
    for entry in entries:
        fields = result.fields.sel({dim: entry["name"]}).sum(other)
        cases, mean = cases_in(fields).values, fields.mean("run")
        assert entry["size"] == fields.isel(run=0, time=0).sum()
        assert entry["cases"] == pytest.approx(cases.mean())
        assert entry["attack_rate"] == pytest.approx(cases.mean() / entry["size"])
        ends = np.quantile(cases, [0.05, 0.95])
        assert list(entry["cases_interval"].values()) == pytest.approx(ends)
        peak = float(mean.sel(compartment="I").idxmax()) if cases.any() else None
        assert entry["peak_time"] == peak
        assert list(entry["final"].values()) == pytest.approx(mean[-1].values)


def test_arrivals_are_over_the_runs_that_reached_the_place(result):
    city, port, farm, isle = es.summarize(result).places
    assert 0 < farm["reached"] < port["reached"] < city["reached"] == 1
    assert isle["reached"] == 0 and set(isle["arrival"].values()) == {None}
    for entry in city, port, farm:
        ever = result.fields.sel(place=entry["name"], compartment=["I", "R"])
        ever = ever.sum(["compartment", "group"]) > 0
        times = ever.idxmax("time").values[ever.any("time").values]
        assert entry["reached"] == len(times) / 30
        expected = np.quantile(times, [0.5, 0.05, 0.95])
        early = expected - list(entry["arrival"].values())
        assert (early >= -1e-9).all() and (early < 0.25).all()  # fields show it at their next time


def test_an_older_result_has_no_breakdown(result):
    older = result.drop_dims(["group", "place"])
    assert not {"groups", "places"} & es.summarize(older).summary.keys()


def test_a_long_table_shows_the_places_with_most_cases():
    herds = {"herd": range(40), "size": [100 + 7 * (k * 11 % 40) for k in range(40)]}
    space = es.Patches(source=herds, migration=[(0, 1, 1e-6)])
    options = EQUATIONS | {"initial": {"I": 400}}
    answer = es.summarize(es.simulate(sir(), space, **options))
    table = exhibits_of(answer).tables[-1]
    assert [int(row[0]) for row in table.rows] == np.argsort(herds["size"])[:-11:-1].tolist()
    assert "10 of 40 places" in table.caption and len(answer.places) == 40


def test_a_grid_numbers_its_patches_and_prints_none():
    sizes = 100 + 10 * np.arange(12).reshape(4, 3)
    start = {"initial": {"I": {"count": 5, "where": "x = 2 AND y = 1"}}}
    result = es.simulate(sir(), es.Patches((4, 3), per_patch=sizes), **EQUATIONS | start)
    answer = es.summarize(result)
    (first,) = (each for each in answer.places if each["arrival"]["median"] == 0)
    assert [first[key] for key in ("name", "x", "y", "size")] == ["7", 2, 1, 170]
    assert "By place" not in str(answer)


def test_strategies_avert_cases_in_each_group():
    doses = [{"action": "move", "from": "S", "to": "V", "fraction": 0.8, "where": "group = 'old'"}]
    cut = [{"action": "cut", "by": 0.1}]
    options = RUN | {"runs": 12}
    answer = es.strategies(sir(), region(), **options, strategies={"cut": cut, "doses": doses})
    cases = {}
    for name, own in (("baseline", None), ("cut", cut), ("doses", doses)):
        alone = es.simulate(sir(), region(), **options, interventions=own, record="fields")
        cases[name] = cases_in(alone.fields).sum("place").values
    found = [each["cases"] for each in answer.baseline["groups"]]
    assert found == pytest.approx(cases["baseline"].mean(axis=0))
    assert [each["name"] for each in answer.strategies] == ["doses", "cut"]
    table = exhibits_of(answer).tables[-1]
    for strategy in answer.strategies:
        gains = cases["baseline"] - cases[strategy["name"]]
        for group, gain, row in zip(strategy["groups"], gains.T, table.rows, strict=True):
            reach = 2.200985 * gain.std(ddof=1) / 12**0.5  # Student's t at 11 degrees of freedom
            expected = gain.mean() + reach * np.array([0, -1, 1])
            assert list(group["averted"].values()) == pytest.approx(expected, abs=1e-3)
            shown = row[table.columns.index(strategy["name"])].split()[0].replace(",", "")
            assert float(shown) == pytest.approx(gain.mean(), abs=0.5)


def test_strategies_give_the_time_that_they_buy():
    cordon = [{"action": "restrict", "by": 0.95}]
    options = RUN | {"runs": 12}
    answer = es.strategies(sir(), region(), **options, strategies={"cordon": cordon})
    free, held = (
        es.simulate(sir(), region(), **options, interventions=own).local_arrival.values
        for own in (None, cordon)
    )
    (found,) = answer.strategies
    assert answer.baseline["places_reached"] == pytest.approx(np.isfinite(free).sum() / 12)
    assert found["places_reached"] == pytest.approx(np.isfinite(held).sum() / 12)
    assert found["delay"]["value"] == pytest.approx(np.nanmean((held - free)[:, 1:]))
    assert 0 < found["delay"]["low"] < found["delay"]["value"]
    port = answer.data.sel(strategy="cordon", place="port")
    assert port.place_delay == pytest.approx(np.nanmean((held - free)[:, 1]))
    assert port.place_reached == np.isfinite(held[:, 1]).mean()


def test_a_sweep_gives_each_points_cases():
    swept = es.sweep(sir(), region(), vary={"beta": [0.4, 0.8]}, **EQUATIONS)
    fields = es.simulate(sir(0.8), region(), **EQUATIONS, record="fields").fields
    for name, other in (("groups", "place"), ("places", "group")):
        found = exhibits_of(es.summarize(swept)).exports[name]["cases"].sel(beta=0.8)
        assert found.values == pytest.approx(cases_in(fields).sum(other)[0].values, rel=1e-5)


def test_the_output_folder_holds_the_numbers(result, tmp_path, monkeypatch):
    monkeypatch.setattr("epispace.report.output.render_page", lambda _: "")
    es.write_report(result, tmp_path)
    assert es.summarize(es.load(tmp_path)).summary == es.summarize(result).summary
    cases = cases_in(result.fields).mean("run")
    mean = result.fields.mean("run")
    for name, column, expected in (
        ("groups", "cases", cases.sum("place")),
        ("places", "cases", cases.sum("group")),
        ("groups_by_place", "cases", cases),
        ("group_curves", "mean", mean.sum("place")),
        ("place_curves", "mean", mean.sum("group")),
    ):
        found = pl.read_csv(tmp_path / f"{name}.csv")[column].to_numpy()
        np.testing.assert_allclose(found, expected.values.ravel())
