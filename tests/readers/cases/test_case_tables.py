"""Counts from one known outbreak, in each shape, are the model's own at the times that are read."""

import datetime as dt

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epispace as es
from epispace.analysis.inference.observations import read_observations
from epispace.model.model import model_spec
from epispace.readers.cases.calendar import week_ends
from support import shared, sir

ZERO = dt.date(2020, 11, 29)  # a Sunday; the ISO year has a week 53
SLOPE = lambda t, y: [-0.4 * y[0] * y[1] / 1e6, (0.4 * y[0] / 1e6 - 0.2) * y[1]]  # noqa: E731
LEFT = solve_ivp(SLOPE, (0, 130), [1e6 - 100, 100], t_eval=np.arange(131), rtol=1e-10).y[0]
TOTAL = (1e6 - LEFT).round().astype(int)
WEEKS = list(range(7, 99, 7))


def day(k):
    return ZERO + dt.timedelta(int(k))


def new(days):
    return zip(days, np.diff(TOTAL[[0, *days]]), strict=True)


def table(header, row, days=WEEKS):
    return "\n".join([header, *(row(day(k), n) for k, n in new(days))]) + "\n"


def observed(source, observe="incidence", start=None, columns=None):
    return read_observations(source, model_spec(sir()), observe, start, columns)


def periods(seen):
    since = seen.observer.times[seen.observer.since]
    return [(round(a), round(b), n) for a, b, n in zip(since, seen.time, seen.count, strict=True)]


def assert_true_counts(seen, rows):
    found = periods(seen)
    assert len(found) == rows
    assert [n for _, _, n in found] == [TOTAL[b] - TOTAL[a] for a, b, _ in found]


def iso(date):
    return date.isocalendar()


def wide(spell, days=WEEKS):
    header = ",".join(["Province/State,Country/Region,Lat", *(spell(day(k)) for k in days)])
    halves = [[n // 2 for _, n in new(days)], [n - n // 2 for _, n in new(days)], [1] * len(days)]
    names = ["East,A,1.5", "West,A,2.5", ",B,3"]
    rows = [",".join(map(str, [name, *each])) for name, each in zip(names, halves, strict=True)]
    return "\n".join([header, *rows])


A = {"where": "\"Country/Region\" = 'A'", "add_up": True}
SHAPES = {
    "ISO weeks": (table("week,cases", lambda d, n: f"{d:%G-W%V},{n}"), {}),
    "ECDC's weeks": (table("year_week,cases", lambda d, n: f"{d:%G-%V},{n}"), {"weeks": "iso"}),
    "joined weeks": (table("iso_week,cases", lambda d, n: f"{d:%G%V},{n}"), {}),
    "year and week": (table("YEAR,WEEK,n", lambda d, n: f"{d:%G,%V},{n}"), {"weeks": "iso"}),
    "week beside its date": (table("week,date,cases", lambda d, n: f"{d:%V},{d},{n}"), {}),
    "week's first day": (
        table("week_start,cases", lambda d, n: f"{d - dt.timedelta(6)},{n}"),
        {},
    ),
    "FluNet's weeks": (
        table("ISO_WEEKSTARTDATE,cases", lambda d, n: f"{d - dt.timedelta(6)},{n}"),
        {},
    ),
    "both ends": (
        table("start_date,end_date,cases", lambda d, n: f"{d - dt.timedelta(6)},{d},{n}"),
        {},
    ),
    "parts of a date": (table("year,month,day,cases", lambda d, n: f"{d:%Y,%m,%d},{n}"), {}),
    "yyyymmdd": (table("reported,cases", lambda d, n: f"{d:%Y%m%d},{n}"), {}),
    "serial numbers": (
        table("date,cases", lambda d, n: f"{(d - dt.date(1899, 12, 30)).days},{n}"),
        {},
    ),
    "long": (
        table("date,age,cases", lambda d, n: f"{d},young,7\n{d},old,{n}"),
        {"where": "age = old"},
    ),
    "long, added up": (
        table("date,age,cases", lambda d, n: f"{d},0-4,7\n{d},5+,{n - 7}\n{d},all,{n}"),
        {"where": "age != 'all'"},
    ),
    "wide": (wide(lambda d: f"{d.month}/{d.day}/{d:%y}"), A),
    "wide, from R": (wide(lambda d: f"X{d.month}.{d.day}.{d:%y}"), A),
    "wide, by serial number": (wide(lambda d: str((d - dt.date(1899, 12, 30)).days)), A),
    "wide, by week": (wide(lambda d: f"{d:%G-W%V}"), A),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("start", [None, ZERO])
def test_each_shape_gives_the_true_counts(shape, start, write):
    text, options = SHAPES[shape]
    path = write("cases.csv", text)
    seen = observed({"path": path, **options}, start=start)
    assert_true_counts(seen, len(WEEKS))
    assert seen.remarks.notices == ()
    assert es.inspect({"path": path, **options}).cases == TOTAL[98] - TOTAL[0]


def test_a_line_list_recovers_the_rate(write):
    days = np.repeat(np.arange(1, 21), np.diff(TOTAL[:21]))
    rows = [f"{k},{k % 90},{day(d):%d/%m/%Y},{k % 2}" for k, d in enumerate(days)]
    path = write("list.csv", "\n".join(["case_id,age,onset,confirmed", *rows[::-1], "x,5,,1"]))
    assert_true_counts(observed(path, None), 20)
    options = {"initial": {"I": 100}, "method": "deterministic"}
    answer = es.fit(sir(), es.WellMixed(10**6), data=path, free="beta", **options)
    assert answer.changes["beta"] == pytest.approx(0.4, abs=1e-4)
    assert "Left out 1 row without a time" in answer.assumptions[0]


def test_a_small_line_list_is_not_a_series_of_its_measurements():
    data = {"id": [1, 2, 3], "onset": [day(1), day(2), day(4)], "fever": [38.5, 39.0, 40.0]}
    assert observed(data).count.tolist() == [1, 1, 0, 1]


WEEKDAYS = [k for k in range(1, 62) if day(k).weekday() < 5]


@pytest.mark.parametrize(
    ("days", "notice"),
    [
        ([3, 7, 14, 16, 24, 29, 40, 43, 55, 70], "count all cases since the row before"),
        (WEEKDAYS, "count all cases since the row before"),
        ([*range(1, 29), *range(35, 99, 7)], None),
        ([*range(7, 50, 7), *range(50, 80)], None),
        ([7, 8, 15, 22, 29, 36, 43, 50, 57], None),
    ],
    ids=["irregular", "weekdays", "daily then weekly", "weekly then daily", "one short gap"],
)
def test_uneven_intervals(days, notice):
    seen = observed({"day": days, "incidence": [n for _, n in new(days)]})
    assert_true_counts(seen, len(days))
    assert [notice in each for each in seen.remarks.notices] == [True] * bool(notice)


def test_weekly_totals_among_daily_rows():
    weekly = dict(new(WEEKS))
    days = list(range(1, 99))
    blank = {"day": days, "incidence": [weekly.get(k) for k in days]}
    assert_true_counts(observed(blank), len(WEEKS))
    assert periods(observed({"path": blank, "gaps": "unknown"}))[1][:2] == (13, 14)
    zeros = {"day": days, "incidence": [weekly.get(k, 0) for k in days]}
    assert "where=incidence > 0" in observed(zeros).remarks.notices[0]
    assert_true_counts(observed({"path": zeros, "where": "incidence > 0"}), len(WEEKS))


def test_weeks_without_a_year_run_on_through_new_year():
    seen = observed({"week": [51, 52, 1, 2], "incidence": [1, 2, 3, 4]}, start=50)
    assert periods(seen) == [(0, 7, 1), (7, 14, 2), (14, 21, 3), (21, 28, 4)]


@pytest.mark.parametrize(
    ("column", "groups", "message"),
    [
        ("place", {"a": 10, "b": 30, "c": 60, "north": 40, "south": 60, "earth": 100}, '"earth"'),
        ("age", {"0-4": 10, "5-59": 35, "0-59": 45, "60+": 30}, '"0-4" overlaps "0-59"'),
        ("indicator", {"cases": 50, "deaths": 1}, "where=indicator = 'cases'"),
    ],
)
def test_what_would_be_counted_twice_is_not_added_up(column, groups, message):
    rows = [(day, group, n * day) for day in range(1, 5) for group, n in groups.items()]
    data = dict(zip(("day", column, "incidence"), zip(*rows, strict=True), strict=True))
    with pytest.raises(es.EpispaceError, match=message):
        observed({"path": data, "add_up": True})


def test_advice_on_a_group_names_it_and_extends_the_condition(write):
    rows = [f"{day},{place},5" for day in (1, 2) for place in ("1,A,x", "2,A,y", "3,B,x")]
    path = write("long.csv", "\n".join(["day,fips,state,county,cases", *rows]))
    with pytest.raises(es.EpispaceError, match="where=state = 'A' AND county = 'x'"):
        observed({"path": path, "where": "state = 'A'"})


def test_a_missing_row_is_unknown_unless_the_option_says_otherwise():
    data = {"day": [1, 2, 3, 6, 7], "incidence": [5, 6, 7, 8, 9]}
    seen = observed(data)
    assert periods(seen)[3] == (5, 6, 8) and "--read gaps=included" in seen.remarks.notices[0]
    assert periods(observed({"path": data, "gaps": "included"}))[3] == (3, 6, 8)
    assert periods(observed({"path": data, "gaps": "zero"}))[3:5] == [(3, 5, 0), (5, 6, 8)]


@pytest.mark.parametrize("wrong", [{}, {21: TOTAL[35]}, {49: 0}, {14: 10**7, 63: TOTAL[42]}])
def test_a_running_total_keeps_the_rows_that_agree(wrong):
    seen = observed({"day": WEEKS, "cases": [wrong.get(k, TOTAL[k]) for k in WEEKS]}, "cumulative")
    assert_true_counts(seen, len(WEEKS) - 1 - len(wrong))
    assert seen.count.sum() == TOTAL[98] - TOTAL[7]
    assert ["corrected downward" in each for each in seen.remarks.notices] == [True] * bool(wrong)


def test_totals_of_regions_that_report_on_different_days_are_carried_forward():
    data = {"day": [1, 2, 3, 1, 3], "region": list("aaabb"), "cum_cases": [1, 2, 4, 10, 30]}
    assert periods(observed({"path": data, "add_up": True}, None)) == [(1, 2, 1), (2, 3, 22)]


def test_a_total_that_is_given_as_new_cases_draws_a_notice():
    [notice] = observed({"day": WEEKS, "cases": TOTAL[WEEKS]}).remarks.notices
    assert "--observe cumulative" in notice
    assert es.inspect({"day": range(131), "cases": TOTAL}).cases == TOTAL[-1]


def test_suppressed_counts_may_be_most_of_a_column(write):
    path = write("cases.csv", "day,cases\n1,<5\n2,<5\n3,<5\n4,8\n5,11\n")
    assert periods(observed({"path": path, "missing": "<5"})) == [(3, 4, 8), (4, 5, 11)]


def test_a_negative_count_corrects_those_before_it():
    seen = observed({"day": [1, 2, 3, 4, 5], "incidence": [9, 8, 3, -5, 2]})
    assert periods(seen) == [(0, 1, 9), (1, 4, 6), (4, 5, 2)]
    assert "negative in 1 row" in seen.remarks.notices[0]


@pytest.mark.parametrize(
    "months",
    [
        {"month": ["Jan 2024", "Feb 2024", "Mar 2024"]},
        {"month": ["Jan-24", "Feb-24", "Mar-24"]},
        {"month": [dt.date(2024, k, 1) for k in (1, 2, 3)]},
        {"month": ["January", "February", "March"], "year": [2024] * 3},
    ],
)
def test_months_have_their_own_lengths(months):
    seen = observed(months | {"incidence": [3, 2, 1]})
    assert periods(seen) == [(0, 31, 3), (31, 60, 2), (60, 91, 1)]


def test_weeks_are_those_of_the_calendars():
    sundays = [dt.date(1995, 1, 1) + dt.timedelta(7 * k) for k in range(2000)]
    year, week, _ = np.array([tuple(iso(each)) for each in sundays]).T
    ends, is_valid = week_ends(year, week, "iso")
    assert is_valid.all() and (np.diff(ends) == 7 * 86_400).all() and ends[0] == 9131 * 86_400
    ends, is_valid = week_ends(
        np.array([2014, 2015, 2020, 2021, 2015]), np.r_[53, 1, 1, 1, 53], "mmwr"
    )
    saturdays = (ends[:4] / 86_400).astype(int).astype("datetime64[D]").astype(str)
    assert saturdays.tolist() == ["2015-01-03", "2015-01-10", "2020-01-04", "2021-01-09"]
    assert not is_valid[4]


def test_a_week_53_shows_the_calendar():
    data = {"year": [2014, 2014, 2015], "week": [52, 53, 1], "incidence": [1, 2, 3]}
    assert observed(data, start="2014-12-20").time.tolist() == [7, 14, 21]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("year,week,n\n2020,10,1\n2020,11,2", {"start": "2020-03-01"}, "--read weeks=iso"),
        ("week,n\n2021-W52,1\n2021-W53,2", {}, "line 3: 2021 has no week 53"),
        ("id,onset,sample\n1,2020-03-01,2020-03-04\n2,2020-03-02,2020-03-03", {}, "time=onset"),
        ("id,date\n1,2020-03-01\n2,2020-03-01", {"observe": "I"}, "is a line list"),
        ("day,n\n1,5\n2,-999\n3,7", {}, "line 3: n is -999.*--read missing=-999"),
        ("day,n\n1,5\n2,<5\n3,7", {}, 'line 3: n is "<5".*missing'),
        (
            "day,n\n" + "\n".join(f"{k},{9 - k}" for k in range(9)),
            {"observe": "cumulative"},
            "no run",
        ),
        ("day,n\n1,5\n2,6", {"start": 9}, "no count after time 0. Set an earlier `start`"),
        ("day,n\n1,5\n2,6", {"observe": "cumulative I"}, "only a transition adds up"),
        ("day,n\n1,978\n2,1.008", {}, "could group thousands.*decimal"),
        ("day,flu\n" + "\n".join(f"{k},few" for k in range(1, 7)), {}, "no counts.*rows=incidence"),
    ],
    ids=range(11),
)
def test_what_is_open_or_wrong_is_refused(data, options, message, write):
    with pytest.raises(es.EpispaceError, match=message):
        observed(write("cases.csv", data), **options)


def test_a_run_that_ends_before_the_data_begin_draws_a_notice():
    data = {"day": WEEKS[4:], "incidence": np.diff(TOTAL[WEEKS[3:]])}
    options = {"initial": {"I": 100}, "method": "deterministic", "until": 20}
    answer = es.fit(sir(), es.WellMixed(10**6), data=data, free="beta", **options)
    assert answer.changes["beta"] == pytest.approx(0.4, abs=1e-4)
    assert "before the data begin at 35" in answer.notices[0]


def test_what_inspect_found_is_drawn_and_stored(write, tmp_path):
    answer = es.inspect(write("cases.csv", SHAPES["long"][0]))
    assert [(each["group"], each["total"]) for each in answer.series] == [
        ("old", TOTAL[98] - TOTAL[0]),
        ("young", 7 * 14),
    ]
    es.write_report(answer, tmp_path / "out")
    again = es.summarize(es.load(tmp_path / "out"))
    assert again.summary == answer.summary
    [curve, _] = es.figures(again)["counts"].axes[0].lines
    assert curve.get_ydata().tolist() == [n for _, n in new(WEEKS)]


@pytest.mark.parametrize(
    ("name", "where", "column", "facts"),
    [
        ("bsflu_1978.csv", None, "B", (14, 1540, 293, "6")),
        ("consett_measles_1948.csv", None, "cases", (53, 521)),
        ("london_measles_weekly.csv", None, "cases", (1108, 535_109, 4103, "1955-04-01")),
        ("london_demography.csv", None, "births", (21, 1_174_995)),
        ("ebola_sierraleone_2014_linelist.csv.gz", None, "rows", (483, 11_903)),
        ("ebola_sierraleone_2014_linelist.csv.gz", "status = confirmed", "rows", (477, 8358)),
        (
            "rki_covid_germany_by_age.csv",
            "Altersgruppe = '00+'",
            "Faelle_neu",
            (2424, 39_200_992, 307_840, "2022-03-24"),
        ),
        (
            "rki_covid_germany_by_age.csv",
            "Altersgruppe = '00+' AND Meldedatum <= '2020-12-31'",
            "Faelle_gesamt",
            (364, 1_734_266),
        ),
    ],
)
def test_published_tables_give_their_totals(name, where, column, facts):
    answer = es.inspect({"path": shared(f"counts/{name}"), "where": where})
    [found] = [each for each in answer.series if each["column"] == column]
    assert (answer.times, found["total"], found["largest"], found["largest_at"])[
        : len(facts)
    ] == facts


def test_published_tables_reach_a_fit_whole():
    ebola = shared("counts/ebola_sierraleone_2014_linelist.csv.gz")
    seen = observed(ebola, start="2014-05-11", columns={"time": "date_of_onset"})
    weekly = np.bincount((seen.time.astype(int) - 1) // 7, seen.count)
    assert (weekly.sum(), weekly.max(), weekly.argmax()) == (11_903, 572, 27)  # from 17 November
    rki = shared("counts/rki_covid_germany_by_age.csv")
    assert observed({"path": rki, "where": "Altersgruppe = '00+'"}).count.sum() == 39_200_992
    with pytest.raises(es.EpispaceError, match='"00\\+" seems to be the total of the other series'):
        observed({"path": rki, "add_up": True})
