import datetime as dt

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epispace as es
from epispace.readers.where.select import select

PEOPLE = pl.DataFrame(
    {
        "id": [1, 2, 7, 40],
        "age": [8, 34, 70, None],
        "tag": ["007", "7", "farm-1", "O'Neil"],
        "born": ["31/01/2020", "02/03/1990", "15/12/1955", "unknown"],
        "seen": ["Mar 1, 2024", "Dec 9, 1989", "Apr 2, 2024", None],
        "jab": [20210105, 20201231, 20210301, 20220101],
        "serial": [45319, 45325, 45321, 44000],
        "typed": [dt.date(2024, k, 1) for k in (1, 2, 3, 4)],
        "opens": ["9:00", "10:30", "1:15 pm", "8:00"],
        "Age (years)": [8, 34, 70, 90],
        "end": [1, 2, 3, 4],
        "dob": ["09-Apr-42", "01-Jan-99", "01-Jan-05", "31-Dec-60"],
        "left": ["30/04/67", "30/04/68", "30/04/69", "30/04/70"],
        "bmi": [20.0, float("nan"), 31.0, None],
        "sex": ["F", "M", "F", "M"],
        "band": ["9", "10", "65", "80+"],
        "ill": [True, False, True, None],
    }
)


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("18 <= age < 65", [1]),
        ("65 > age >= 8", [0, 1]),
        ("NOT 18 <= age < 65", [0, 2]),
        ("id = 1 OR (0 < age / 10 < 3.5 AND id > 1)", [0, 1]),
        ("age BETWEEN 8 AND 34 AND 0 < id < 2", [0]),
        ("0 < CASE WHEN 30 < age < 40 THEN 1 ELSE 5 END < 2", [1]),
        ("age < 12 = true", [0]),
        ("age / 10 = 3", []),
        ("age // 10 = 3", [1]),
        ("-age % 3 = -2", [0]),
        ("AGE > 30 -- adults", [1, 2]),
        ("id = '7'", [2]),
        ("'7' = id", [2]),
        ("id = '007'", []),
        ("id IN ('1', 2, 'x')", [0, 1]),
        ("id NOT IN ('1', '2')", [2, 3]),
        ("id LIKE '4%'", [3]),
        ("tag = 7", [1]),
        ("tag = 007", [0]),
        ('tag IN (farm-1, "007")', [0, 2]),
        ("tag = 'O''Neil'", [3]),
        ("born < '2000-01-01'", [1, 2]),
        ("born >= 1990-03-02", [0, 1]),
        ("born = '1990-03-02'", [1]),
        ("born > '01/03/1990'", [0, 1]),
        ("born BETWEEN '1955' AND '31 Dec 1990'", [1, 2]),
        ("seen > born", [0, 2]),
        ("jab >= '2021-01-01' AND jab < 20220101", [0, 2]),
        ("serial >= '2024-01-30'", [1, 2]),
        ("'2024-02-01' <= typed < '15.03.2024'", [1, 2]),
        ("opens > '9:30'", [1, 2]),
        ('"Age (years)" > 80', [3]),
        ("end > 3", [3]),
        ("dob < '1970-01-01'", [0, 3]),
        ("\"left\" < '1969-01-01'", [0, 1]),
        ("bmi > 30", [2]),
        ("bmi IS NULL", [1, 3]),
        ("sex != 'f' AND sex != 'F'", [1, 3]),
        ("ill = 'TRUE'", [0, 2]),
        ("age IS NULL OR age IS NOT NULL AND age > avg(age)", [2, 3]),
    ],
)
def test_a_condition_means_what_people_mean(where, rows):
    assert select(PEOPLE, where).tolist() == rows


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("age < 12 ORR age > 60", "could mean two things|cannot be used"),
        ("age > 30 age < 60", "could mean two things"),
        ("age > 30 id", "cannot be used"),
        ("id = age = 3", "could mean two things"),
        ("tag > 5", 'cells are text, such as "farm-1"'),
        ("band >= '65'", r'such as "80\+"'),
        ("sex != 'f'", "case matters. Did you mean 'F'"),
        ("sex = 'F' OR 'M'", "for a choice, use IN"),
        ("age > 18 & sex = 'F'", "not by &"),
        ("tag = staff", "Put text in 'single quotes'"),
        ("seen > '01/02/2024'", "no plain date. Write it like '2024-03-31'"),
        ("born > 'soon'", "no plain date"),
        ("0 < (" * 30 + "age" + ") < 1" * 30, "too many chained"),
    ],
)
def test_what_could_mean_two_things_is_refused(where, message):
    with pytest.raises(es.EpispaceError, match=message):
        select(PEOPLE, where)


TERMS = st.sampled_from(["id", "end", "3", "id + 1", "(end * 2)", "abs(id - 5)"])
CHAINS = st.builds(
    lambda signs, terms: "".join(map("{}{}".format, terms, [*signs, ""])),
    st.lists(st.sampled_from([" < ", "<="]), min_size=1, max_size=3),
    st.lists(TERMS, min_size=4, max_size=4),
)


@given(
    st.recursive(
        CHAINS,
        lambda inner: (
            st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner)
            | st.builds("not ({})".format, inner)
        ),
        max_leaves=4,
    )
)
def test_comparisons_mean_what_they_do_in_python(where):
    rows = PEOPLE.iter_rows(named=True)
    assert select(PEOPLE, where).tolist() == [k for k, row in enumerate(rows) if eval(where, row)]


def test_dates_that_fit_both_orders_need_the_files_option(write):
    path = write("people.csv", "id,born\n1,01/02/2000\n2,03/01/2000\n")
    initial = {"I": {"fraction": 1, "where": "born < '2000-01-15'"}}
    with pytest.raises(es.EpispaceError, match="date_order"):
        select(es.Network([[1, 2]], people=path).people, initial["I"]["where"])
    for order, row in (("dmy", 1), ("mdy", 0)):
        people = es.Network([[1, 2]], people={"path": path, "date_order": order}).people
        assert select(people, initial["I"]["where"]).tolist() == [row]


def test_one_bad_cell_is_named_and_leaves_its_column_numbers(write):
    path = write("people.csv", "id,age,class\n1,8,1\n2,3o,2\n3,70,5A\n4,100,5B\n")
    answer = es.inspect([[1, 2]], kind="network", people=path)
    [notice] = answer.notices
    assert 'On line 3, age is "3o", which is no number' in notice
    people = es.Network([[1, 2]], people=path).people
    assert select(people, "age > 9").tolist() == [2, 3]
    assert select(people, "class = '5A'").tolist() == [2]
    quiet = es.inspect([[1, 2]], kind="network", people={"path": path, "missing": "3o"})
    assert quiet.notices == []


def test_any_table_keeps_the_rows_that_are_wanted(write):
    text = "when,a,b,rssi\n20,1,2,-50\n40,2,3,-90\n60,1,3,-60\n80,1,x,-70\n"
    where = "rssi > -80 AND j != 'x'"
    for path in (write("log.csv", text), pl.read_csv(text.encode())):
        log = es.Contacts({"path": path, "where": where}, columns=["t", "i", "j", "_"])
        assert log.pairs == 2 and "`where` kept 2 of 4 rows" in log.assumptions[0]
    with pytest.raises(es.EpispaceError, match="keeps none of its 4 rows"):
        es.Contacts({"path": path, "where": "rssi > 0"}, columns=["t", "i", "j", "_"])
