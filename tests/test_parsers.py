"""Any input gives a result or our own error. `make fuzz` tries far more of them."""

import contextlib
import copy
import datetime as dt
import gzip
import math
import re
import tomllib
from importlib import resources

import numpy as np
import polars as pl
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import epispace as es
from epispace._compiling import kernel
from epispace.analysis.inference.observations import read_observations
from epispace.engines.common.formulas.intervals import extent
from epispace.engines.common.formulas.points import value_of
from epispace.engines.common.formulas.programs import programs_for
from epispace.model.formulas.grammar import parse_expression
from epispace.model.formulas.series import Series
from epispace.model.model import model_spec
from epispace.readers.escapes import escaped, unescaped
from epispace.readers.where.select import select
from epispace.running.planning.jobs import plan
from epispace.scenario.scenario import scenario_spec
from support import SCENARIO, random_network, sir

NETWORK = random_network(20, 40)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


def refused():
    return contextlib.suppress(es.EpispaceError)


def soup(words, size=12):
    word = st.sampled_from(words)
    return st.lists(word | word | word | st.text(max_size=2), max_size=size).map("".join)


ARITHMETIC = [*"+-*/^(),. t019e", "**", "1e308", "beta", "pi", "sin(", "max(", "log(", "__import__"]
ARITHMETIC += [
    *"<>=%'|AN",
    "<=",
    "==",
    " and ",
    " or ",
    "if(",
    "floor(",
    "abs(",
    "total(",
    "count(",
]
ARITHMETIC += ["age", "u", "2020-03-01"]
DURATIONS = [
    "after ",
    "fixed(",
    "gamma(",
    "weibull(",
    "lognormal(",
    "mean=",
    "sd=",
    "shape=",
    "scale=",
    "mu=",
    "sigma=",
]
COMPARISONS = st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
FORMULAS = st.recursive(
    st.floats(0.1, 9).map(repr) | st.sampled_from(["t", "1", "2"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "cos", "-"]), inner)
        | st.builds("max({}, {})".format, inner, inner)
        | st.builds("({} % {})".format, inner, inner)
        | st.builds("{}({})".format, st.sampled_from(["floor", "abs"]), inner)
        | st.builds("if({} {} {}, {}, {})".format, inner, COMPARISONS, inner, inner, inner)
        | st.builds(
            "({} < {} {} {} >= 2)".format, inner, inner, st.sampled_from(["and", "or"]), inner
        )
    ),
    max_leaves=8,
)


@given(FORMULAS)
def test_a_formula_means_what_it_does_in_python(text):
    with contextlib.suppress(ZeroDivisionError):
        names = {"t": 0.7, "sin": math.sin, "cos": math.cos, "floor": math.floor}
        expected = eval(text.replace("if(", "pick("), names | {"pick": lambda *a: a[2 - a[0]]})
        assert parse_expression(text)({"t": 0.7}) == pytest.approx(
            float(expected), rel=1e-6, abs=1e-6
        )


@kernel
def in_a_kernel(programs, values, early, late, time):
    low, high = extent(programs, 0, values, early, late)
    return low, value_of(programs, 0, values, values, time), high


@given(
    FORMULAS, st.floats(0, 20), st.sampled_from([0, 1e-3, 0.5, 30]), st.floats(0, 1), st.booleans()
)
def test_a_kernel_gives_the_same_value_and_true_bounds_on_it(text, early, length, part, is_linear):
    rows = Series("u", np.array([-1, 2, 2.5, 6]), np.array([3, -1, 4, 3.0]), is_linear, True)
    formula = parse_expression(text).replaced(lambda step: ["t", rows] if step == 2 else [step])
    time = early + 0.999 * part * length
    low, value, high = in_a_kernel(
        programs_for([formula], []), np.zeros(0), early, early + length, time
    )
    assert value == pytest.approx(float(formula({"t": time})), rel=1e-9, abs=1e-9, nan_ok=True)
    slack = 1e-9 * (1 + abs(value))
    assert not (math.isfinite(value) and (value < low - slack or value > high + slack))


@pytest.mark.slow
@given(
    soup(ARITHMETIC, 6) | FORMULAS,
    st.sampled_from(["age", "u", "A", "total(B) / N"]),
    st.sampled_from(["A -> B : {}", "A -> B ({}) | C : 1", "A -> B : after gamma(mean={}, sd=1)"]),
    st.sampled_from(["exact", "deterministic"]),
)
def test_a_run_with_any_formula_ends_or_is_refused(text, name, line, method):
    line = line.format(re.sub(r"\b2\b(?!\.)", name, text))
    inputs = {"u": {"t": [0, 1, 2], "u": [1, 0, 2]}} if re.search(r"\bu\b", line) else None
    with refused():
        model = es.Model([line, "B -> A : 1"], inputs=inputs, infected=[])
        options = {"initial": {"A": "rest"}, "until": 2, "start": "2020-02-29", "seed": 1}
        result = es.simulate(model, NETWORK, method=method, **options)
        assert float(result.final.sum()) == pytest.approx(20)


@given(soup(ARITHMETIC) | soup(ARITHMETIC + 3 * DURATIONS).map("after ".__add__))
def test_rates(text):
    with refused():
        model = es.Model([f"A -> B : {text}", "B -> C : beta"], parameters={"beta": 1})
        assert (model_spec(model).tables.mean_rates() >= 0).all()


@given(
    st.lists(
        soup(["S", "I", "R", " + ", " -> ", " : ", " : 1", "→", "name: ", " ", "|", " (0.2)"], 8),
        max_size=3,
    )
)
def test_transitions(lines):
    with refused():
        assert len(es.Model(lines).flows) >= len(es.Model(lines).transitions) == len(lines)


SQL = [
    "age",
    "id",
    " < ",
    " = ",
    " AND ",
    " IN ",
    " LIKE ",
    " BETWEEN ",
    " NOT ",
    "'",
    '"',
    "(",
    ")",
    "5",
    "*",
    "/",
    "::",
    "int",
    "abs(",
    "CAST(",
    " AS ",
    ",",
    "NULL",
    "[",
    "]",
    "--",
    "~",
    " <= ",
    "'7'",
    "2024-03-31",
    "'01/02/2024'",
    "born",
    "CASE WHEN ",
    " THEN ",
    " END",
]
ATTRIBUTES = NETWORK.people.with_columns(born=pl.Series(["31/01/2020", "2/3/1990"] * 10))


@given(soup(SQL))
def test_conditions(text):
    with refused():
        assert set(select(ATTRIBUTES, text)) <= set(range(20))


ODD = st.sampled_from(
    [
        0,
        1,
        -1,
        2,
        0.5,
        1e-320,
        1e308,
        10**18,
        math.nan,
        math.inf,
        True,
        "",
        "S",
        "I",
        "rest",
        "1h",
        "beta",
        "x < 2",
        "local",
        "exact",
        "\0",
        "2020-03-05",
        dt.date(1, 1, 1),
        dt.datetime(9999, 12, 31, 23),
    ]
)
KEYS = st.sampled_from(
    [
        "count",
        "fraction",
        "where",
        "kernel",
        "range",
        "path",
        "I",
        "beta",
        "above",
        "action",
        "r0",
        "density",
    ]
)
VALUES = ODD | st.recursive(
    ODD,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=4,
)
SPACES = [
    {
        "kind": "gregarious",
        "size": 9,
        "rho": 0.1,
        "steps": 5,
        "g": "power",
        "exponent": 3,
        "step": 1,
        "seed": 1,
    },
    {"kind": "town", "size": 30, "seed": 1, "places": 8, "capacity": 5, "plan": {"transit": 0.5}},
    {"kind": "lattice", "shape": [3, 3], "periodic": True},
    {
        "kind": "patches",
        "shape": [3, 3],
        "per_patch": 5,
        "spacing": 1,
        "periodic": True,
        "contact": {"kernel": "power", "range": 1, "exponent": 3, "own": 0.5},
    },
    {"kind": "continuum", "length": 9, "cells": 8, "density": 5, "contact": "local"},
    {"kind": "well-mixed", "size": 9, "mean_contacts": 2},
    {
        "kind": "contacts",
        "source": "log.csv",
        "people": "people.csv",
        "repeat_every": 1,
        "resolution": "20s",
        "columns": ["t", "i", "j"],
        "source_time_unit": "s",
        "people_columns": {"id": 1},
    },
    {
        "kind": "network",
        "source": {"path": "log.csv", "header": True, "encoding": "utf-8"},
        "columns": {"i": 2},
        "merge": "sum",
    },
    {
        "kind": "visits",
        "source": "visits.csv",
        "places": "people.csv",
        "capacity": "age",
        "places_columns": ["id", "age"],
    },
]
ACTIONS = [
    {"action": "move", "from": "S", "to": "V", "fraction": 0.5, "at": 1, "lasts": 2, "rounds": 2},
    {
        "action": "set",
        "parameters": {"beta": 1},
        "when": {"compartment": "I", "above": 3},
        "until": 9,
        "name": "n",
    },
    {"action": "isolate", "compartment": "I", "by": 0.5},
]
WHOLE = tomllib.loads(SCENARIO) | {
    "interventions": ACTIONS,
    "strategies": {"a": [{"action": "cut", "by": 1}]},
}
WHOLE["run"] |= {"every": 50, "major": 0.1, "record": [], "keep": "curves", "threads": 1}
WHOLE["model"] |= {
    "incidence": "density",
    "infected": ["I"],
    "time_unit": "day",
    "diffusion": {"S": 0},
}
SEEDS = [WHOLE | {"space": space} for space in SPACES]
SEEDS.append(
    tomllib.loads(resources.files("epispace.examples").joinpath("szr.toml").read_text("utf-8"))
)
SEEDS.append(
    tomllib.loads("""
[model]
transitions = [
    "S -> I : beta * u * B / (1 + x)",
    "I -> D (p) | R : after fixed(2)",
    "I -> I + B : t > day",
    "B -> : 1",
]
reservoirs = ["B"]
diffusion = {B = "1 + x"}
[parameters]
beta = {r0 = 2}
p = 0.1
day = 2020-02-01
[inputs.u]
source = "u.csv"
column = "u"
time = "date"
between = "linear"
repeat_every = 3
gaps = "fill"
[space]
kind = "continuum"
length = 4
cells = 8
periodic = false
density = "2 + x"
barriers = "x > 3"
boundary = {B = {left = "absorbing", right = 1}}
[initial]
I = {density = "exp(-x)"}
B = {count = 3, where = "x < 1"}
[run]
start = 2020-03-01
until = 2020-03-09
[[interventions]]
action = "set"
parameters = {p = 0.2}
at = 2020-03-02
""")
)


def entries(table):
    for key in list(table) if isinstance(table, dict) else range(len(table)):
        yield table, key
        if isinstance(table[key], dict | list):
            yield from entries(table[key])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("parsers")
    (path / "log.csv").write_text("t,i,j\n20,1,2\n40,2,3\n")
    (path / "people.csv").write_text("id,age\n1,5\n2,6\n3,7\n")
    (path / "u.csv").write_text("date,u\n2020-03-01,1\n2020-03-02,2\n")
    (path / "visits.csv").write_text("1,1,0,9\n2,1,5,9\n")
    return path


def planned(folder, content):
    (folder / "s.toml").write_bytes(content)
    return plan(scenario_spec(es.read_scenario(folder / "s.toml")))


@pytest.mark.parametrize("sections", SEEDS, ids=lambda each: each["space"]["kind"])
def test_the_scenarios_that_are_spoilt_below_are_sound(sections, folder):
    assert planned(folder, tomli_w.dumps(sections).encode()).runs >= 1


@given(data=st.data())
def test_scenarios(data, folder):
    sections = copy.deepcopy(data.draw(st.sampled_from(SEEDS)))
    for _ in range(data.draw(st.integers(1, 2))):
        found = list(entries(sections))
        table, key = found[data.draw(st.integers(0, len(found) - 1))]
        table[key] = copy.deepcopy(data.draw(VALUES))
        if data.draw(st.integers(0, 9)) == 9:
            del table[key]
    with refused():
        assert planned(folder, tomli_w.dumps(sections).encode()).start.size > 0


CELLS = [
    "",
    "1",
    "2",
    "20",
    "-3",
    "1e400",
    "1e30",
    "nan",
    "0,5",
    "1.000",
    "007",
    "é",
    '"',
    '"a,b"',
    "#",
    "9:30",
    "25:61",
    "2024-03-31",
    "01/02/2024",
    "31 Feb 24",
    "2024-03-31T09:00+25",
    "NA",
    "99999999999999999999",
    "true",
    "-1",
    "24:00",
    "20240331",
    "45319",
    "2020-W53",
    "2020-13",
    "2020",
    "9999-12-31",
    "'=1",
]
HEADERS = [
    "t",
    "i",
    "j",
    "start",
    "end",
    "duration",
    "weight",
    "person",
    "place",
    "id",
    "x",
    "y",
    "lon",
    "lat",
    "size",
    "date",
    "time",
    "I",
    "",
    "week",
    "year",
    "month",
    "cases",
    "start_date",
    "step",
    "3/13/20",
    "3/14/20",
    "^.*$",
    "*",
]
USUAL = [
    "t i j",
    "i j start end",
    "person place start duration",
    "x y size",
    "lon lat time",
    "date I",
    "id weight",
    "date region cases",
    "year week incidence",
    "id date",
    "week cumulative",
    "region 3/13/20 3/14/20",
    "person place start_date start_time end_date end_time",
]
SAMPLES = [
    b"t,i,j\n20,1,2\n40,2,3\n",
    b"ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n5 6\n",
    gzip.compress(b"1 2\n", mtime=0),
    b"PK\3\4",
    b"PAR1",
    b"II*\0",
]


@st.composite
def tables(draw):
    header = draw(
        st.sampled_from(USUAL).map(str.split)
        | st.lists(st.sampled_from(HEADERS), min_size=1, max_size=5)
    )
    columns = [
        st.sampled_from(
            draw(
                st.lists(
                    st.sampled_from(CELLS + ["1", "2", "40", "60"] * 9), min_size=1, max_size=3
                )
            )
        )
        for _ in header
    ]
    rows = draw(st.lists(st.tuples(*columns), max_size=7))
    lines = [*[header] * draw(st.sampled_from([1, 1, 0])), *rows]
    text = draw(st.sampled_from(["\n", "\r\n"])).join(
        map(draw(st.sampled_from(",;\t ")).join, lines)
    )
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])))


@st.composite
def spoilt(draw, samples):
    content = draw(samples)
    at = draw(st.integers(0, len(content)))
    return content[:at] + draw(st.binary(max_size=4)) + content[at + draw(st.integers(0, 4)) :]


@given(content=tables() | spoilt(tables() | st.sampled_from(SAMPLES)))
def test_tables(content, folder):
    (path := folder / "table").write_bytes(content)
    for read in (
        es.Contacts,
        es.Visits,
        es.Network,
        lambda path: es.Patches(source=path, contact="local"),
    ):
        with refused():
            assert np.isfinite(read(path).mean_contacts)
    for read in (
        es.arrivals,
        es.inspect,
        lambda path: read_observations(path, model_spec(sir()), "incidence", None, None),
        lambda path: es.Visits([[1, 1, 0, 1]], places=path),
        lambda path: read_observations(path, model_spec(sir()), None, None, None),
    ):
        with refused():
            assert read(path)


OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "where": st.sampled_from(["i > 1", "date >= '2024-01-01'", "region = 1", "0 < x < 50"]),
        "missing": st.lists(st.sampled_from([1, 2, -1, "NA", ""]), max_size=2),
        "add_up": st.booleans(),
        "gaps": st.sampled_from(["zero", "included"]),
        "date_order": st.just("dmy"),
    },
).map(lambda options: dict(list(options.items())[:2]))


@given(content=tables(), options=OPTIONS)
def test_tables_with_options(content, options, folder):
    (path := folder / "table").write_bytes(content)
    source = {"path": path, **options}
    with refused():
        assert es.inspect(source).verdict
    with refused():
        seen = read_observations(source, model_spec(sir()), "incidence", None, None)
        assert (seen.count >= 0).all() and (seen.time >= 0).all()


GRAPHS = [
    '*Vertices 3 1\n1 "a b" 0.5\n*Arcs\n1 2 2.5\n*Edgeslist\n2 1 3\n*Matrix\n1 0\n',
    "%%MatrixMarket matrix coordinate real symmetric\n% x\n3 3 2\n2 1 1.5\n3 2 1\n",
    "%%MatrixMarket matrix array integer general\n2 2\n0\n1\n1\n0\n",
    'graph [ node [ id 1 label "a" age 5 ] node [ id 2 ] edge [ source 1 target 2 value 3 ] ]',
    '<graphml> <key id="w" for="edge" attr.name="weight" attr.type="double"/> <graph> <node '
    'id="a"/> <edge source="a" target="b"> <data key="w"> 2 </data> </edge> </graph> </graphml>',
    "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\nnodata_value 5\n5 6\n",
]


@st.composite
def reworded(draw):
    words = re.split(r"(\s)", draw(st.sampled_from(GRAPHS)))
    for _ in range(draw(st.integers(0, 3))):
        words[draw(st.integers(0, len(words) - 1))] = draw(st.sampled_from(words + CELLS))
    return "".join(words).encode()


@given(content=reworded() | spoilt(reworded()))
def test_graphs_and_grids(content, folder):
    (path := folder / "graph").write_bytes(content)
    with refused():
        assert es.inspect(path).verdict


@given(soup(["'", "=", "-", "+", "@", "1", "e", ".", "NA", "#", " "], 5))
def test_escapes_are_undone_and_leave_no_formula(text):
    [written] = escaped(pl.Series([text]))
    assert unescaped(pl.Series([written])).item() == text
    assert not re.match(r"[=@+]|-.*\d[-+]", written)


@given(content=spoilt(st.just(SCENARIO.encode())))
def test_scenario_files(content, folder):
    with refused():
        assert planned(folder, content).start.size > 0
