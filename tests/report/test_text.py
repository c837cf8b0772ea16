"""A scenario is data, and users' text stays text."""

import json
import pickle

import numpy as np
import polars as pl
import pytest
import tomli_w

import epispace as es
from support import command, random_network, sir

ODD = [
    "<script>alert(1)</script>",
    "=cmd|' /C calc'!A0",
    "$\\frac{$",
    "\x1b[2J[red]",
    "{{ 7 * 7 }}",
    "@SUM(A1)",
]


def test_odd_names_in_the_page_the_figures_the_terminal_and_the_tables(tmp_path):
    pl.DataFrame(
        [[p, place, k, k + 1] for k, place in enumerate(ODD) for p in ODD],
        ["person", "place", "start", "end"],
        orient="row",
    ).write_csv(tmp_path / "visits.csv")
    pl.DataFrame({"id": ODD, "kind": ODD, "group": ODD}).write_csv(tmp_path / "list.csv")
    sections = {
        "model": {"transitions": ["=1+1 <b: S + I -> I + I : 1e4"]},
        "space": {
            "kind": "visits",
            "source": "visits.csv",
            "people": "list.csv",
            "places": "list.csv",
        },
        "initial": {"I": 1},
        "run": {"until": "6s", "runs": 400, "seed": 1, "record": "events"},
        "strategies": {name: [{"action": "cut", "by": 0.5}] for name in ODD},
    }
    (tmp_path / "s.toml").write_text(tomli_w.dumps(sections))
    for verb in ("run", "strategies"):
        done = command(verb, tmp_path / "s.toml", "--out", tmp_path / verb)
        assert "\\x1b[2J[red]" in done.stdout and "\x1b" not in done.stdout + done.stderr
        page = (tmp_path / verb / "report.html").read_text("utf-8")
        assert "&lt;script&gt;alert(1)" in page and "<script" not in page and "{{ 7 * 7 }}" in page
        tables = [pl.read_csv(path, infer_schema=False) for path in (tmp_path / verb).glob("*.csv")]
        cells = {cell for table in tables for column in table for cell in column.drop_nulls()}
        assert f"'{ODD[1]}" in cells and not any(cell.startswith(("=", "@")) for cell in cells)
    assert set(es.load(tmp_path / "run").place.values) == set(ODD)


@pytest.mark.parametrize(
    "code",
    [
        "__import__('os').mkdir('{}')",
        "open('{}', 'w')",
        "read_csv('{}') IS NULL",
        "age IN (SELECT * FROM read_csv('{}'))",
    ],
)
def test_neither_a_rate_nor_a_condition_runs_code(code, tmp_path):
    text = code.format(tmp_path / "made")
    with pytest.raises(es.EpispaceError):
        es.Model([f"A -> B : {text}"])
    with pytest.raises(es.EpispaceError):
        es.simulate(sir(), random_network(), initial={"I": {"count": 1, "where": text}}, until=1)
    assert not (tmp_path / "made").exists()


def test_a_stored_piece_or_result_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "made").mkdir, ()

    options = {
        "vary": {"beta": [1]},
        "initial": {"I": 1},
        "until": 9,
        "seed": 1,
        "checkpoint": tmp_path / "out",
    }
    first = es.sweep(sir(), es.WellMixed(9), **options)
    [piece] = (tmp_path / "out" / "pieces").iterdir()
    np.savez(piece, seconds=1.0, final=np.array([Trap()]))
    assert es.sweep(sir(), es.WellMixed(9), **options).identical(first)
    (tmp_path / "result.nc").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(es.EpispaceError, match="not a whole netCDF file"):
        es.load(tmp_path)
    es.save(first.assign_attrs(kind="os.system", scenario=json.dumps("x")), tmp_path / "result.nc")
    with pytest.raises(es.EpispaceError, match="not from epispace"):
        es.summarize(es.load(tmp_path))
    assert not (tmp_path / "made").exists()
