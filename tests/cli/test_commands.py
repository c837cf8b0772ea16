import json
import os
import pty
import signal
import subprocess
import sys

import pytest

import epispace as es
from epispace.cli import arguments
from epispace.cli.main import main
from epispace.examples.catalogue import catalogue
from support import COMMAND, SCENARIO, command, in_process


@pytest.fixture
def call(monkeypatch, capsys):
    """The command, in this process: its exit code, output and errors."""

    def call_main(*words):
        monkeypatch.setattr(sys, "argv", ["epispace", *map(str, words)])
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call_main


def test_run_prints_json_and_writes_the_folder(call, scenario, tmp_path):
    out = tmp_path / "out"
    code, text, _ = call(
        "run", scenario, "--set", "run.runs=50", "--set", "beta=1", "--json", "--out", out
    )
    expected = es.simulate(es.read_scenario(scenario, {"beta": 1}), runs=50).final.sel(
        compartment="R"
    )
    assert code == 0
    assert json.loads(text)["final"]["R"]["mean"] == pytest.approx(float(expected.mean()))
    assert json.loads(text)["final"]["R"]["sd"] == pytest.approx(float(expected.std(ddof=1)))
    assert json.loads(text) == json.loads((out / "summary.json").read_text())
    tables = ["curves.csv", "incidence.csv", "rt.csv", "runs.csv"]
    names = sorted([*tables, "report.html", "result.nc", "summary.json"])
    assert sorted(path.name for path in out.glob("[!.]*")) == names
    assert call("compare", scenario, "--out", out)[0] == 0
    assert es.load(out).kind == "compare"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("I = 2", "Infected = 2", '[initial] names "Infected", but the compartments are S, I, R.'),
        ("I = 2", "I = 201", "[initial] places 201 people, but the population is 200."),
        ("beta = 0.6", "beta = -1", 'transition "S + I -> I + I : beta": its rate is -1'),
        ("runs", "rnus", '[run] has the unknown key "rnus"'),
        ("[run]", "[rum]", 'the scenario has the unknown key "rum"'),
        ("until = 200", "", "[run] lacks `until`."),
        ("size = 200", "", "[space] lacks `size`."),
        ("well-mixed", "wellmixed", '[space] kind is "wellmixed"'),
        (
            '"well-mixed"\nsize = 200',
            '"network"\nsource = "no.csv"',
            "no.csv: there is no such file",
        ),
        ("seed = 1", 'method = "pair"', "but a well-mixed space has only exact"),
        ("seed = 1", "seed = one", "this is not valid TOML"),
    ],
)
def test_bad_input_exits_2_with_the_place_and_the_cause(old, new, message, call, write, tmp_path):
    path = write("bad.toml", SCENARIO.replace(old, new))
    code, text, errors = call("run", path, "--out", tmp_path / "out")
    assert (code, text) == (2, "")
    assert errors.startswith(f"Error: {path}: ")
    assert message in errors
    assert not (tmp_path / "out").exists()


def test_a_foreign_folder_is_refused(call, scenario, tmp_path):
    code, _, errors = call("run", scenario, "--out", tmp_path)
    assert code == 2
    assert "did not write" in errors
    assert list(tmp_path.iterdir()) == [scenario]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.5:5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("10:1000:3:log", [10, 100, 1000]),
        ("1,2.5", [1, 2.5]),
        ("exact,deterministic", ["exact", "deterministic"]),
        ("[8,8],[16,16]", [[8, 8], [16, 16]]),
        ("7", [7]),
    ],
)
def test_vary_takes_ranges_and_lists(text, values):
    assert arguments.values_of("x", text) == values


@pytest.mark.parametrize("name", catalogue())
def test_every_example_runs_and_an_edited_copy_is_kept(name, call, tmp_path):
    assert name in call("example")[1]
    assert call("example", name, "--out", tmp_path)[0] == 0
    path = tmp_path / f"{name}.toml"
    assert json.loads(
        call("run", path, "--set", "run.runs=2", "--set", "run.until=2", "--json")[1]
    )["final"]
    label = "British Medical Journal" if name == "school" else "Synthetic"
    assert all(label in data.read_text().partition("\n")[0] for data in tmp_path.glob("*.csv"))
    path.write_text("mine")
    assert call("example", name, "--out", tmp_path)[0] == 2
    assert path.read_text() == "mine"


def test_help_loads_no_numerical_library():
    loaded = command("--help", env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    names = {line.split("|")[-1].strip() for line in loaded.splitlines()}
    assert "typer" in names
    assert not names & {"numpy", "numba", "scipy", "polars", "xarray", "matplotlib", "pydantic"}


def test_a_second_run_compiles_nothing_even_for_another_model(scenario, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert "Compiling" in command("run", scenario, env=cache).stderr
    lines = '["S + I -> E + I : beta", "E -> I : 1", "I -> : gamma"]'
    second = command("run", scenario, "--set", f"model.transitions={lines}", env=cache)
    assert (second.returncode, second.stderr) == (0, "")


def test_a_terminal_shows_progress_and_ctrl_c_stops_a_run_that_would_never_end(scenario):
    endless = ['model.transitions=["S + I -> I + I : beta", "I -> S : gamma"]', "run.until=1e11"]
    screen, terminal = pty.openpty()
    line = [*COMMAND, "run", scenario, *(word for each in endless for word in ("--set", each))]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(line, stderr=terminal, env=environment) as process:
        os.close(terminal)
        try:
            shown = b""
            while shown.count(b"of 200 runs") < 15:
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=30) == 130
        finally:
            process.kill()
            os.close(screen)


def test_each_example_is_listed_apart_from_its_text():
    lines = in_process("example").splitlines()
    assert [line.split()[0] for line in lines[: len(catalogue())]] == list(catalogue())
