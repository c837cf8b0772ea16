"""Past a limit comes a quick refusal: here within 3 GB of memory and 30 s of processor time."""

import bz2
import gzip
import resource
import zipfile

import numpy as np
import pytest

import epispace as es
from support import SCENARIO, command, sir

CHAIN = str([f"C{k} -> C{k + 1} : beta * gamma" for k in range(3000)])
SPACE = '[space]\nkind = "well-mixed"\nsize = 200'


def refusal(*arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (30,) * 2)

    done = command(*arguments, preexec_fn=cap)
    assert (done.returncode, done.stderr.count("Error: ")) == (2, 1), done.stderr
    assert len(done.stderr) < 1000
    return done.stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (": beta", ": beta" + " + 1" * 10**5, "EPISPACE_MAX_EXPRESSION_LENGTH"),
        (": beta", ": " + "(" * 4000 + "beta" + ")" * 4000, "EPISPACE_MAX_EXPRESSION_DEPTH"),
        ('["S + I -> I + I : beta", "I -> R : gamma"]', CHAIN, "EPISPACE_MAX_COMPARTMENTS"),
        (SPACE, '[space]\nkind = "lattice"\nshape = [100000, 100000]', "EPISPACE_MAX_CELLS"),
        (SPACE, '[space]\nkind = "patches"\nshape = [30000, 30000]\nper_patch = 1', "of memory"),
        (SPACE, '[space]\nkind = "continuum"\nlength = 1\ncells = [30000, 30000]', "of memory"),
        (SPACE, '[space]\nkind = "town"\nsize = 100000000', "of memory"),
        (
            SPACE,
            '[space]\nkind = "gregarious"\nsize = 1000000\nrho = 0.5\nsteps = 9',
            "EPISPACE_MAX_PAIRS",
        ),
        ("runs = 200", "runs = 1000000000000", "of memory"),
        ("until = 200", "until = 200\nevery = 1e-9", "Increase `run.every`"),
        ("I -> R : gamma", 'I -> S : gamma * 1e30", "S -> I : 1e30', "EPISPACE_MAX_EVENTS"),
    ],
    ids=range(11),
)
def test_a_scenario_past_a_limit(old, new, words, write):
    assert words in refusal("run", write("s.toml", SCENARIO.replace(old, new)))


def test_an_archive_that_unpacks_to_too_much(write, tmp_path):
    bomb = write("log.gz", gzip.compress(b"20 1 2\n" * 2**21) * 1000)
    assert "Use a part of it" in refusal("inspect", bomb)
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("log", "20 1 2\n")
        archive.infolist()[0].file_size = 2**40
    assert "EPISPACE_MAX_UNPACKED_BYTES" in refusal("inspect", tmp_path / "log.zip")


def test_a_graph_file_counts_as_unpacked_and_a_workbook_has_no_entities(write, monkeypatch):
    with zipfile.ZipFile(book := write("b.xlsx", ""), "w") as archive:
        archive.writestr("xl/workbook.xml", '<!DOCTYPE a [<!ENTITY b "c">]><workbook/>')
    with pytest.raises(es.EpispaceError, match="XML entities"):
        es.Network(book)
    monkeypatch.setenv("EPISPACE_MAX_UNPACKED_BYTES", "1e4")
    graph = b"<graphml><graph>" + b'<node id="a"/>' * 1000 + b"</graph></graphml>"
    for pack in (gzip.compress, lambda content: bz2.compress(content, 1)):
        with pytest.raises(es.EpispaceError, match="EPISPACE_MAX_UNPACKED_BYTES"):
            es.Network(write("g", pack(graph)))


def test_a_crowd_whose_pairs_are_too_many_to_export(write, tmp_path):
    write("hall.csv", "".join(f"{k},hall,0,60\n" for k in range(100_000)))
    scenario = write("s.toml", '[space]\nkind = "visits"\nsource = "hall.csv"')
    es.network(es.Town(50))  # compiles
    assert "links or more" in refusal(
        "network", scenario, "--export", "csv", "--out", tmp_path / "out"
    )


def test_limits_are_adjustable(monkeypatch):
    deep = "A -> B : " + "(" * 60 + "1" + ")" * 60
    monkeypatch.setenv("EPISPACE_MAX_EXPRESSION_DEPTH", "100")
    assert es.Model([deep]).compartments == ("A", "B")
    monkeypatch.setenv("EPISPACE_MAX_OUTPUT_BYTES", "1e3")
    with pytest.raises(es.EpispaceError, match="the limit is 1,000.*EPISPACE_MAX_OUTPUT_BYTES"):
        es.simulate(sir(), es.WellMixed(9), initial={"I": 1}, until=9)
    monkeypatch.setenv("EPISPACE_MAX_UNPACKED_BYTES", "lots")
    with pytest.raises(es.EpispaceError, match="Set it to a number"):
        es.Network(np.__file__)
