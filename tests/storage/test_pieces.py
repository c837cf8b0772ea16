"""A piece is used only for the work that it belongs to, whichever version made it."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import epispace as es
from epispace.storage import piece_files
from support import ROOT, in_process, sir

OPTIONS = {"initial": {"I": 2}, "until": 30, "seed": 1, "threads": 1}
PAIRS = [(k, (k + step) % 30) for k in range(30) for step in (1, 2)]
CUT = {"cut": [{"action": "cut", "by": 0.5}]}


def run(folder=None, beta=0.6, runs=20, **options):
    return es.simulate(
        sir(beta), es.Network(PAIRS), **OPTIONS, runs=runs, checkpoint=folder, **options
    )


def as_of_0_1_0(folder, change=dict):
    """No labels on the pieces, and nothing about them in the manifest."""
    for path in folder.glob("pieces/*.npz"):
        with np.load(path) as stored:
            arrays = change(dict(stored))
        np.savez(path, **arrays)
    manifest = json.loads((folder / ".epispace.json").read_text())
    kept = {key: manifest[key] for key in ("format", "files", "work")}
    (folder / ".epispace.json").write_text(json.dumps(kept))


@pytest.mark.parametrize("is_labelled", [True, False])
def test_a_piece_of_other_work_is_neither_used_nor_replaced(is_labelled, tmp_path):
    ours = run(tmp_path / "ours", 0.25)
    run(tmp_path / "other", 0.9)
    if not is_labelled:
        as_of_0_1_0(tmp_path / "other")
    shutil.copytree(tmp_path / "other/pieces", tmp_path / "ours/pieces", dirs_exist_ok=True)
    copied = {path: path.read_bytes() for path in tmp_path.glob("ours/pieces/*")}
    for _ in range(2):
        xr.testing.assert_identical(run(tmp_path / "ours", 0.25), ours)
    assert copied and copied == {path: path.read_bytes() for path in copied}


def test_a_piece_of_another_point_is_not_used(tmp_path):
    def sweep():
        vary = {"beta": [0.1, 2]}
        return es.sweep(sir(), es.WellMixed(99), vary=vary, **OPTIONS, checkpoint=tmp_path)

    first = sweep()
    shutil.copy(tmp_path / "pieces/0-0-1.npz", tmp_path / "pieces/1-0-1.npz")
    xr.testing.assert_identical(sweep(), first)


def test_a_piece_that_was_cut_short_is_replaced(tmp_path):
    first = run(tmp_path, runs=1)
    (piece,) = tmp_path.glob("pieces/*")
    piece.write_bytes(piece.read_bytes()[:100])
    xr.testing.assert_identical(run(tmp_path, runs=1), first)
    assert list(tmp_path.glob("pieces/*")) == [piece] and piece.stat().st_size > 100


@pytest.mark.parametrize(
    ("call", "options", "kept"),
    [
        (es.simulate, {}, 20),
        (es.sweep, {"vary": {"beta": [1, 2]}}, 40),
        (es.compare, {}, 21),
        (es.strategies, {"strategies": CUT}, 40),
    ],
)
def test_runs_of_another_version_are_kept_with_a_notice(call, options, kept, tmp_path, monkeypatch):
    def notices(runs, folder):
        result = call(sir(), es.WellMixed(50), **OPTIONS, **options, runs=runs, checkpoint=folder)
        return [each for each in es.summarize(result).notices if "made by epispace" in each]

    with monkeypatch.context() as patch:
        patch.setattr(piece_files, "__version__", "9.1")
        notices(20, tmp_path / "old")
    assert notices(30, tmp_path / "old") == [
        f"This result keeps {kept} runs made by epispace 9.1, which may differ from what this "
        f"version, {es.__version__}, gives. To start afresh, choose another folder or delete this "
        "one."
    ]
    assert notices(20, tmp_path / "new") == notices(30, tmp_path / "new") == []


def test_a_folder_of_0_1_0_keeps_its_runs_each_time_it_carries_on(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/released/format-1", tmp_path / "stored"))
    for runs in (45, 50):
        result = es.sweep("scenario.toml", vary={"beta": [2, 8]}, runs=runs, checkpoint="sweep")
        assert "keeps 80 runs made by epispace 0.1.0" in result.notices
        assert result.counts.isel(run=slice(40)).equals(es.load("sweep").counts)


def test_a_result_holds_only_the_arrays_that_every_piece_has(tmp_path):
    def change(arrays):
        del arrays["peak_time"], arrays["event_by"]
        arrays["peak"] = np.zeros((len(arrays["peak"]), 2))
        return arrays | {"speed": np.ones(len(arrays["peak"])), "event_old": arrays["event_run"]}

    run(tmp_path, record="events")
    as_of_0_1_0(tmp_path, change)
    mixed, fresh = (run(folder, runs=30, record="events") for folder in (tmp_path, None))
    assert "keeps 20 runs" in mixed.notices
    xr.testing.assert_equal(mixed, fresh.drop_vars(["peak", "peak_time", "event_by"]))


def test_a_command_removes_only_its_own_pieces(scenario, tmp_path):
    out = tmp_path / "out"
    es.simulate(scenario, checkpoint=out)
    (out / "pieces/notes.txt").write_text("mine")
    (out / "pieces/0-200-10.npz").write_text("mine")
    np.savez(out / "pieces/1-2-3.npz", mine=np.ones(1))
    (out / ".epispace-partial-notes").write_text("mine")
    (out / f".epispace-partial-{'0' * 32}").write_text("left by a kill")
    in_process("run", scenario, "--set", "run.runs=210", "--set", "run.threads=1", "--out", out)
    left = sorted(path.name for path in out.glob("pieces/*"))
    assert left == ["0-200-10.npz", "1-2-3.npz", "notes.txt"]
    assert (out / "pieces/0-200-10.npz").read_text() == "mine"
    assert [path.name for path in out.glob(".epispace-*")] == [".epispace-partial-notes"]


def test_a_command_without_runs_is_refused_a_folder_of_pieces(scenario, write, tmp_path):
    out = tmp_path / "out"
    es.sweep(scenario, vary={"beta": [0.3, 0.6]}, checkpoint=out)
    before = set(out.rglob("*"))
    for words in (["inspect", write("log.csv", "t,i,j\n0,1,2\n")], ["town", "--size", 100]):
        with pytest.raises(es.EpispaceError, match='different work: command was "sweep" and is'):
            in_process(*words, "--out", out)
    assert set(out.rglob("*")) == before
