import datetime as dt

import numpy as np
import polars as pl
import pytest
from scipy.integrate import solve_ivp

import epispace as es
from epispace.analysis.inference.observations import read_observations
from epispace.analysis.stored import stored_charts
from epispace.model.model import model_spec
from epispace.report.chart_figures import draw_chart
from support import sir

AGES = ["0-17", "18-64", "65+"]
SIZES = np.array([20_000, 60_000, 20_000])
MATRIX = np.array([[10, 5.1, 0.5], [1.7, 8, 1], [0.5, 3, 2]])
GROUPS = es.Groups({"group": AGES, "size": SIZES}, contact=MATRIX)
TOWNS = {"id": ["01001", "01003"], "name": ["Ash", "Elm"], "size": [100_000, 50_000]}
REGION = es.Patches(source=TOWNS, groups=GROUPS, contact={"flows": [("01003", "01001", 9000)]})
DAYS = np.arange(7, 85, 7)
RUN = {"initial": {"I": {"count": 50, "where": "age = 18"}}, "method": "deterministic"}


def model(beta=0.05, child=1.0):
    lines = ["S + I -> I + I : beta * if(age < 18, child, 1)", "I -> R : 0.25"]
    return es.Model(lines, parameters={"beta": beta, "child": child}, incidence="density")


def by_scipy(beta=0.06, child=0.5):
    """S and I as [week, group], from week 0."""

    def slope(_, state):
        s, i = state.reshape(2, 3)
        new = beta * np.array([child, 1, 1]) * s * (MATRIX @ (i / SIZES))
        return np.concatenate([-new, new - 0.25 * i])

    first = np.array([0, 50, 0])
    start = np.concatenate([SIZES - first, first])
    path = solve_ivp(slope, (0, 84), start, t_eval=[0, *DAYS], rtol=1e-10, atol=1e-10).y.T
    return path[:, :3], path[:, 3:]


def long(counts, labels=AGES, name="age", days=DAYS):
    rows = {"day": np.repeat(days, len(labels)), name: labels * len(days), "n": np.ravel(counts)}
    return pl.DataFrame(rows)


def read(data, space=GROUPS, observe="incidence", columns=None):
    seen = read_observations(data, model_spec(sir()), observe, None, columns, space)
    return {each.within: seen.count[seen.series == k].tolist() for k, each in enumerate(seen.named)}


@pytest.mark.parametrize("observe", ["incidence", "cumulative", "prevalence", "S + I"])
def test_the_susceptibility_of_children_is_found_in_the_counts_of_another_program(observe):
    s, i = by_scipy()
    data = {
        "incidence": long(-np.diff(s, axis=0)).reverse(),
        "cumulative": long((SIZES - s)[1:]).pivot("age", index="day"),
        "prevalence": long(i[1:]).filter(pl.col("age") != "18-64"),
        "S + I": {"day": DAYS, "18+": (s + i)[1:, 1:].sum(axis=1), "<18": (s + i)[1:, 0]},
    }[observe]
    answer = es.fit(model(), GROUPS, data=data, observe=observe, free=["beta", "child"], **RUN)
    found = [each["value"] for each in answer.estimates.values()]
    assert found == pytest.approx([0.06, 0.5], rel=1e-3)


def test_totals_are_still_fitted_on_groups():
    data = {"day": DAYS, "incidence": -np.diff(by_scipy()[0].sum(axis=1))}
    answer = es.fit(model(child=0.5), GROUPS, data=data, free="beta", **RUN)
    assert answer.estimates["beta"]["value"] == pytest.approx(0.06, rel=1e-3)
    assert "observed_group" not in answer.data


@pytest.mark.slow
def test_abc_finds_it_too():
    data = long(np.random.default_rng(0).poisson(-np.diff(by_scipy()[0], axis=0)))
    answer = es.fit(
        *(model(), GROUPS),
        data=data,
        observe="incidence",
        free={"beta": (0.03, 0.1), "child": (0.1, 1.5)},
        initial=RUN["initial"],
        samples=50,
        budget=2500,
        seed=1,
    )
    child = answer.estimates["child"]
    assert 0.3 < child["low"] < 0.5 < child["high"] < 0.75


def test_places_and_groups_together_have_a_panel_each():
    run = RUN | {"initial": {"I": {"count": 50, "where": "age = 18 AND name = 'Ash'"}}}
    truth = es.simulate(model(0.06), REGION, **run, until=84, every=7, record="fields")
    ill = truth.fields.sel(compartment="I").values[0, 1:]
    ash = long(ill[:, 0]).with_columns(county=1001)
    data = pl.concat([long(ill[:, 1]).with_columns(county=1003), ash.filter(age="65+")])
    answer = es.fit(model(), REGION, data=data, observe="I", free="beta", **run)
    assert answer.data["fitted"].values == pytest.approx(answer.data["observed"], rel=1e-3)
    assert set(answer.data["observed_place"].values) == {"01001", "01003"}
    [chart] = stored_charts(answer.data)
    titles = [axes.get_title() for axes in draw_chart(chart, answer.data).figure.axes]
    assert titles == ["01001, 65+", "01003, 0-17", "01003, 18-64", "01003, 65+"]


def test_the_figure_keeps_the_largest_series():
    row = es.Patches(14, per_patch=1000, periodic=False)
    run = {"initial": {"I": {"count": 9, "where": "x = 0"}}, "method": "deterministic"}
    data = long(np.tile(np.arange(14), 2), list(range(14)), "place", [1, 2])
    answer = es.fit(sir(), row, data=data, observe="I", free={"beta": (0.5, 0.7)}, **run)
    [chart] = stored_charts(answer.data)
    assert [each.panel for each in chart.series[::2]] == [str(k) for k in range(2, 14)]
    assert "12 largest of 14" in chart.caption


def two_days(labels, name="age"):
    return long(np.arange(2 * len(labels)), labels, name, [1, 2])


@pytest.mark.parametrize(
    ("data", "space", "expected"),
    [
        (two_days(["65 and over", "[0,18)"]), GROUPS, {"0-17": [1, 3], "65+": [0, 2]}),
        (two_days(["0-64", "65+", "Total"], "band"), GROUPS, {"0-64": [0, 3], "65+": [1, 4]}),
        (two_days(["0-4", "5-17", "65+"]), GROUPS, {"0-17": [1, 7], "65+": [2, 5]}),
        (two_days(["0-18", "18-65"]), GROUPS, {"0-17": [0, 2], "18-64": [1, 3]}),
        (two_days([18, 0]), GROUPS, {"0-17": [1, 3], "18-64": [0, 2]}),
        (two_days(["ELM", "Ash"], "where"), REGION, {"Ash": [1, 3], "Elm": [0, 2]}),
        (two_days(["Peru"], "country"), REGION, {"": [0, 1]}),
        ({"day": [1, 2], "1003": [4, 5], "total": [9, 9]}, REGION, {"01003": [4, 5]}),
        (
            {"name": ["Elm"], "2024-01-01": [3], "2024-01-02": [4]},
            REGION,
            {"Elm": [3, 4]},
        ),
        (
            {"day": [1, 2, 1], "town": ["Elm", "Elm", "Ash"], "65+": [4, 5, 6]},
            REGION,
            {"Ash, 65+": [6], "Elm, 65+": [4, 5]},
        ),
    ],
)
def test_labels_are_matched(data, space, expected):
    assert read(data, space) == expected


@pytest.mark.parametrize(
    ("data", "space", "message"),
    [
        (two_days(["Ash", "Elmm"], "town"), REGION, 'row 2: there is no place "Elmm"'),
        (two_days(["Oak"], "place"), REGION, 'there is no place "Oak"'),
        (two_days(["young", "old"]), GROUPS, 'there is no group "young". The groups are 0-17'),
        (two_days(["0-9", "65+"]), GROUPS, 'there is no group "0-9"'),
        (two_days(["0-39", "65+"]), GROUPS, 'there is no group "0-39"'),
        (two_days(["0-64", "0-17"]), GROUPS, '"0-64" and "0-17" count the same group'),
        (two_days(["0-17", None]), GROUPS, "age is empty"),
        ({"day": [1, 2], "Ash": [1, 2], "Elmm": [1, 2]}, REGION, 'there is no place "Elmm"'),
        ({"day": [1, 2], "age_0_9": [1, 2], "65+": [1, 2]}, GROUPS, 'no group "age_0_9"'),
        (pl.concat([two_days(AGES), two_days(AGES)[:1]]), GROUPS, "row 7: the time 1 is listed"),
        (two_days(AGES), es.WellMixed(9), "Only groups and patches are fitted series by series"),
    ],
)
def test_labels_that_do_not_fit_are_refused(data, space, message):
    with pytest.raises(es.EpispaceError, match=message):
        read(data, space)


def test_the_options_of_a_file_hold_for_each_series(tmp_path):
    path = tmp_path / "cases.csv"
    two_days(AGES).write_csv(path)
    assert read({"path": path, "add_up": True}) == {"": [3, 12]}
    pl.concat([two_days(AGES[:2]).with_columns(sex=pl.lit(each)) for each in "fm"]).write_csv(path)
    assert read({"path": path, "add_up": True}) == {"0-17": [0, 4], "18-64": [2, 6]}
    with pytest.raises(es.EpispaceError, match="a series for each sex"):
        read(path)
    long(np.ones(12), AGES[:2], days=np.arange(1, 7))[[0, 2, 3, 4, 6, 7, 8, 10]].write_csv(path)
    assert read({"path": path, "gaps": "zero"})["18-64"] == [0, 1, 0, 1, 0, 0]
    assert read({"path": path, "gaps": "unknown"})["18-64"] == [1, 1]


def test_a_line_list_is_divided_when_asked():
    days = [dt.date(2024, 1, day) for day in (1, 1, 2, 4)]
    cases = {"id": [1, 2, 3, 4], "onset": days, "age": [40, 33, 7, 19]}
    assert read(cases) == {"": [2, 1, 0, 1]}
    by_age = read(cases, columns={"group": "age"})
    assert by_age == {"0-17": [0, 1, 0, 0], "18-64": [2, 0, 0, 1]}


def test_dated_counts_and_transfers_need_one_calendar():
    moves = {"from": ["Ash"], "to": ["Elm"], "date": ["2024-01-09"], "count": [5]}
    data = {"date": ["2024-01-01", "2024-01-02", "2024-01-03"], "I": [1, 2, 3]}
    trade = es.Patches(source=TOWNS, transfers=moves)
    with pytest.raises(es.EpispaceError, match="share a calendar"):
        es.fit(sir(), trade, data=data, free="beta", initial={"I": 1})


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("0-17,65+", {"0-17": [1, 3], "65+": [2, 4]}),
        ("1003,1001", {"01003": [1, 3], "01001": [2, 4]}),
    ],
)
def test_a_header_may_look_like_numbers(header, expected, write):
    assert read(write("c.csv", f"day,{header}\n1,1,2\n2,3,4\n"), REGION) == expected


@pytest.mark.parametrize(
    "text",
    [
        "day,age,n\n1,0-17,12\n1,65+,1.420\n2,0-17,85\n2,65+,2.300\n",
        "day,0-17,65+\n1,12,1.420\n2,85,2.300\n",
    ],
)
def test_one_series_shows_that_the_dots_of_another_may_group_thousands(text, write):
    with pytest.raises(es.EpispaceError, match='is "1.420", whose mark'):
        read(write("c.csv", text))


def test_columns_may_be_chosen_one_by_one():
    data = {"day": [1, 2], "Ash": [1, 2], "Elmm": [3, 4], "beds": [5, 6]}
    assert read(data, REGION, {"Ash": "incidence", "beds": "I"}) == {"Ash": [1, 2], "": [5, 6]}
    with pytest.raises(es.EpispaceError, match='no place "Elmm"'):
        read(data, REGION, {"Ash": "I", "Elmm": "I"})
