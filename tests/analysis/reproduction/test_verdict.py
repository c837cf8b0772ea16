"""What the answer says, and how many runs it makes for that."""

import json

import networkx as nx
import pytest

import epispace as es
from epispace.analysis.reproduction import following
from epispace.analysis.reproduction.by_runs import _on_precision
from epispace.analysis.reproduction.spread import Measured, Spread
from support import in_process, sir

FILE = """
[model]
transitions = ["S + I -> I + I : 1", "I -> R : 0.2"]
[space]
{}
[initial]
I = 1
[run]
until = 10
runs = 3000
seed = 1
"""


def written(folder, space):
    (path := folder / "scenario.toml").write_text(FILE.format(space))
    return path


@pytest.mark.parametrize("options", [{"runs": 2000, "seed": 1}, {"method": "pair"}])
def test_a_lattice_has_no_doubling_time(options):
    answer = es.reproduction(sir(1.0), es.Lattice([30, 30]), **options)
    assert answer.growth_rate > 0 and answer.doubling_time is None
    assert "double" not in answer.verdict and "a lattice" in answer.verdict


def test_growth_that_slows_has_no_doubling_time():
    answer = es.reproduction(sir(0.6), es.Network(nx.complete_graph(30)), runs=5000, seed=1)
    assert answer.doubling_time is None and "double" not in answer.verdict
    assert "over the first two generations, but" in answer.verdict
    assert "A case of the third generation causes" in answer.verdict


def test_growth_below_an_r0_of_1_is_explained():
    model = es.Model(["S + I -> I + I : 0.046", "I -> S : 0.2"], incidence="density")
    space = es.RandomNetwork(20_000, graph="configuration", degrees=[6] * 20_000)
    answer = es.reproduction(model, space, runs=10_000, seed=1)
    assert answer.r0 < 1 and answer.growth_rate > 0
    assert "with reinfection, a case causes 1.1" in answer.verdict


def test_whole_numbers_and_short_times():
    answer = es.reproduction(sir(200, 100, time_unit="year"), es.WellMixed(1024))
    assert answer.verdict == (
        "R₀ is 2.000, and a generation takes 0.01000 years (3.65 days). The growth rate is 100.0 "
        "per year, at which cases double every 0.00693 years (2.53 days)."
    )


def test_an_interval_of_1_percent_is_not_called_wider():
    def notices(error):
        return _on_precision(Spread(Measured(1, error), Measured(1), Measured(1)), is_given=True)

    assert not notices(0.0052)
    assert "R₀ (± 1.1%)" in notices(0.0055)[0]


def test_the_runs_of_a_file_are_the_fewest(tmp_path, monkeypatch):
    path = written(tmp_path, 'kind = "lattice"\nshape = [20, 20]')
    monkeypatch.setattr(following, "WANTED_ERROR", 0.01)
    assert es.reproduction(path).runs > 3000
    monkeypatch.setattr(following, "WANTED_ERROR", 1.0)
    assert es.reproduction(path).runs == 3000


def test_runs_that_are_asked_for_are_exact(tmp_path):
    path = written(tmp_path, 'kind = "lattice"\nshape = [20, 20]')
    printed = in_process("analyze", "reproduction", path, "--set", "run.runs=3000", "--json")
    assert json.loads(printed)["runs"] == 3000
    assert es.reproduction(path, runs=200).runs == 200
    changed = es.read_scenario(path).replace({"run.runs": 300}).replace({"run.seed": 2})
    assert es.reproduction(changed).runs == 300


def test_only_runs_that_are_asked_for_are_said_to_be_unused(tmp_path):
    path = written(tmp_path, 'kind = "well-mixed"\nsize = 100')
    assert not es.reproduction(path).notices
    assert "no use for `runs`" in es.reproduction(path, runs=5).notices[0]


def test_an_answer_is_saved_as_its_data(tmp_path):
    answer = es.reproduction(sir(), es.WellMixed(100))
    es.save(answer, tmp_path / "answer.nc")
    assert es.summarize(es.load(tmp_path / "answer.nc")).summary == answer.summary
    with pytest.raises(es.EpispaceError, match="Give a result or an answer"):
        es.save(answer.summary, tmp_path / "summary.nc")
