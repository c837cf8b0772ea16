"""Inputs from tables, and dates."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import epispace as es
from support import SCENARIO, assert_mean, in_process

DAILY = "date,transit,parks\n2020-03-01,1,9\n2020-03-02,3,9\n2020-03-03,0,9\n2020-03-04,2,9\n"


def arrivals(given, until=4, method="deterministic", unit="day", size=1, **options):
    """The integral of the input."""
    model = es.Model([f"-> A : {size} * u"], inputs={"u": given}, infected=[], time_unit=unit)
    options = {"initial": {"A": 1}, "until": until, "method": method, "seed": 1, **options}
    return (es.simulate(model, es.WellMixed(1), **options).final[:, 0] - 1) / size


@pytest.mark.parametrize("method", ["deterministic", "exact", "binomial", "langevin"])
@pytest.mark.parametrize(
    ("keys", "until", "integral"),
    [
        ({}, 3.5, 5),
        ({"between": "linear"}, 3, 4.5),
        ({"beyond": "hold"}, 10, 18),
        ({"repeat_every": 4}, 41.5, 62.5),
        ({"repeat_every": 4, "between": "linear"}, 41, 62),
    ],
)
def test_between_and_beyond_the_rows(write, method, keys, until, integral):
    given = {"source": write("m.csv", DAILY), "column": "transit", **keys}
    if method == "deterministic":
        assert arrivals(given, until, start="2020-03-01")[0] == pytest.approx(integral, rel=1e-8)
    else:
        assert_mean(
            arrivals(given, until, method, size=1000, runs=30, start="2020-03-01"), integral
        )


def test_frames_units_and_files_as_people_save_them(write):
    days = [dt.date(2020, 3, day) for day in (4, 1, 2, 3)]
    for given in (
        pl.DataFrame({"when": days, "value": [2, 1, 3, 0]}),
        pd.Series([2, 1, 3, 0], pd.DatetimeIndex(days), name="u"),
        pd.DataFrame({"u": [2, 1, 3, 0], "v": 7}, pd.DatetimeIndex(days)),
        {"time": [0, 1, 2, 3], "u": [1, 3, 0, 2]},
        {"source": {"week": [0, 1], "u": [1.5, 9]}},
        write(
            "a.csv",
            "Datum;u\n29.02.2020;7\n01.03.2020;0,5\n02.03.2020;3,5\n03.03.2020;0\n04.03.2020;2\n",
        ),
        {
            "source": {
                "path": write("b.csv", "t,place,u\n0,a,1.5\n0,b,7\n4,a,1\n"),
                "where": "place = 'a'",
            }
        },
    ):
        assert arrivals(given, start=dt.date(2020, 3, 1))[0] == pytest.approx(6)
    hourly = arrivals(
        {"source": write("m.csv", DAILY), "column": "transit"}, 48, unit="hour", start="2020-03-02"
    )
    assert hourly[0] == pytest.approx(72)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (DAILY.replace("02,3", "02,"), {}, "m.csv, line 3: transit has no value"),
        (DAILY.replace("02,3", "02,NA"), {}, "m.csv, line 3: transit has no value"),
        (DAILY.replace("02,3", "02,x"), {}, 'm.csv, line 3: transit is "x"'),
        (DAILY.replace("03-04", "03-06"), {}, "line 5: date jumps from 2020-03-03 to 2020-03-06"),
        (DAILY.replace("03-03", "03-02"), {}, "line 4: date is 2020-03-02, as on line 3"),
        (DAILY[:-15], {}, "line 4: it ends at 2020-03-04, but the runs go on to 2020-03-05"),
        (DAILY, {"between": "linear"}, "line 5: it ends at 2020-03-04"),
        (DAILY.replace("03-01", "03-05"), {}, "line 3: it begins at 2020-03-02"),
        (DAILY, {"repeat_every": 2}, "line 5: this row is 3 days after the first"),
        (DAILY, {"column": "transt"}, 'Did you mean "transit"'),
        (DAILY, {"between": "spline"}, "must be step or linear"),
        (DAILY, {"where": "parks = 9"}, "is an option of a file"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(write, text, keys, message):
    with pytest.raises(es.EpispaceError, match=f"^the input u: .*{message}"):
        arrivals({"source": write("m.csv", text), "column": "transit", **keys}, start="2020-03-01")


def test_gaps_may_be_filled_and_a_list_of_changes_has_none(write):
    given = {"source": write("m.csv", DAILY.replace("02,3", "02,")), "column": "transit"}
    assert arrivals(given | {"gaps": "fill", "beyond": "hold"}, start="2020-03-01")[
        0
    ] == pytest.approx(4)
    assert arrivals({"t": [0, 10, 20, 50], "u": [1, 0, 2, 0]}, 50)[0] == pytest.approx(70)
    with pytest.raises(es.EpispaceError, match="time 0 has no date"):
        arrivals(given | {"gaps": "fill"})


def test_any_time_may_be_a_date():
    def run(times, **options):
        lines = [f"S + I -> I + I : if(t < {times[0]} or t >= again, 0.6, 0.1)", "I -> R : 0.2"]
        plan = [{"action": "cut", "by": 0.5, "at": times[2], "until": times[3]}]
        model = es.Model(lines, parameters={"again": times[1]})
        options |= {"initial": {"I": 5}, "interventions": plan, "seed": 1, "record": "events"}
        return es.simulate(model, es.WellMixed(500), until=times[4], **options)

    dates = ["2020-03-01", dt.date(2020, 3, 6), np.datetime64("2020-03-08"), "2020-03-10 12:00"]
    dated = run([*dates, pd.Timestamp("2020-04-01")], start=dt.date(2020, 2, 25))
    assert dated.counts.values.tolist() == run([5, 10, 12, 14.5, 36]).counts.values.tolist()
    assert dated.date[-1] == np.datetime64("2020-04-01")
    assert dated.swap_dims(time="date").sel(date="2020-03-01 00:00").time == 5
    first = es.event_table(dated).row(0, named=True)
    assert (first["date"] - dt.datetime(2020, 2, 25)).total_seconds() == round(
        first["time"] * 86_400
    )


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        ("1", {"until": "2020-03-09"}, "time 0 has no date"),
        ("1", {"until": "2020-03-01", "start": "2020-03-09"}, "Give a later date"),
        ("1", {"until": "2020-02-30", "start": "2020-01-01"}, "is not a date"),
        ("1", {"until": 5, "start": "March"}, "must be a date"),
        (
            "max(0, t - 2020-03-05)",
            {"until": 5, "start": "2020-03-01"},
            "2020-03-05 is arithmetic here",
        ),
        *(
            (f"t > {date}", {"until": 5}, f"{date} is arithmetic")
            for date in ("2021-3-15", "15/03/2021", "20210315")
        ),
        ("1", {"until": "03/15/2021"}, "or a date like 2020-03-01"),
        ("t > 2020-03-05", {"until": 5}, "time 0 has no date"),
    ],
)
def test_bad_dates(rate, options, message):
    with pytest.raises(es.EpispaceError, match=message):
        es.simulate(es.Model([f"A -> B : {rate}"]), es.WellMixed(5), initial={"A": 5}, **options)


def test_dates_and_inputs_reach_the_folder_a_sweep_and_a_fit(write, tmp_path):
    days = [dt.date(2020, 3, 1) + dt.timedelta(day) for day in range(60)]
    pl.DataFrame({"date": days, "u": 1 + np.cos(np.arange(60) / 9) / 3}).write_csv(
        tmp_path / "u.csv"
    )
    text = SCENARIO.replace(": beta", ": beta * u").replace(
        "until = 200", "start = 2020-03-01\nuntil = 2020-04-20\nevery = 1"
    )
    path = write("s.toml", text + '[inputs]\nu = {source = "u.csv"}\n')
    options = "--set", "run.method=deterministic", "--set", "run.runs=1"
    in_process("run", path, *options, "--out", tmp_path / "out")
    result, curves = es.load(tmp_path / "out"), pl.read_csv(tmp_path / "out" / "curves.csv")
    assert curves.filter(time=31)["date"].unique().item() == "2020-04-01"
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["peak_date"] == str(days[int(result.peak_time[0])])
    assert pl.read_csv(tmp_path / "out" / "runs.csv")["peak_date"][0][:10] == summary["peak_date"]
    axes = es.figures(result)["curves"].axes[-1]
    axes.figure.draw_without_rendering()
    assert "Apr" in [label.get_text() for label in axes.get_xticklabels()]
    es.save(result, tmp_path / "again.nc")
    assert es.load(tmp_path / "again.nc").identical(result)

    data = {"date": days[5:30], "I": result.counts.sel(compartment="I").values[0, 5:30]}
    scenario = es.read_scenario(path, {"beta": 0.4, "run.method": "deterministic"})
    fitted = es.fit(scenario, data=data, free=["beta"], likelihood="least-squares")
    assert fitted.estimates["beta"]["value"] == pytest.approx(0.6, rel=1e-4)
    es.write_report(fitted, tmp_path / "fitted")
    assert es.simulate(tmp_path / "fitted" / "fitted.toml").cases.item() == pytest.approx(
        float(result.cases[0]), rel=1e-4
    )

    vary = {"inputs.u.between": ["step", "linear"]}
    swept = es.sweep(path, vary=vary, checkpoint=tmp_path / "pieces")
    assert swept.date[0] == np.datetime64("2020-03-01")
    assert not swept.cases[0].equals(swept.cases[1])
    write("u.csv", (tmp_path / "u.csv").read_text().replace("1.3", "1.2"))
    with pytest.raises(es.EpispaceError, match="pieces"):
        es.sweep(path, vary=vary, checkpoint=tmp_path / "pieces")


def test_calendar_periods():
    months = {"source": {"month": range(1, 13), "u": range(1, 13)}, "repeat_every": "1 year"}
    for start, value in ((None, 1), ("2021-01-01", 1), ("2021-07-10", 7)):
        assert arrivals(months, 10, start=start)[0] == pytest.approx(10 * value)
    for times in ({"year": [2020, 2021, 2022]}, {"month": ["2020-12", "2021-01", "2021-02"]}):
        assert arrivals({**times, "u": [1, 2, 3]}, 10, start="2021-01-01")[0] == pytest.approx(20)
    weeks = {"week_ending": ["2021-01-07", "2021-01-14", "2021-01-21"], "u": [1, 2, 3]}
    assert arrivals(weeks, 10, start="2021-01-08")[0] == pytest.approx(23)
    with pytest.raises(es.EpispaceError, match="which date day 1 is"):
        arrivals(
            {"source": {"day": range(1, 8), "u": [1] * 7}, "repeat_every": 7}, start="2021-01-08"
        )
