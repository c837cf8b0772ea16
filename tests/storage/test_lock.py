"""One command or call at a time in a folder."""

import errno
import fcntl
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import epispace as es
from epispace.storage.folder import locked_folder
from epispace.storage.pieces import Store
from support import in_process, sir
from support.surface import commands

OPTIONS = {"initial": {"I": 2}, "until": 30, "runs": 20, "seed": 1}
HOLD = """
import os, pathlib, sys
from epispace.storage.lock import locked
with locked(pathlib.Path(sys.argv[1])):
    if sys.argv[2] == "fork" and os.fork():
        os.kill(os.getpid(), 9)
    print("held", flush=True)
    sys.stdin.read()
"""
CALLS = {
    "simulate": lambda out: es.simulate(sir(), es.WellMixed(50), **OPTIONS, checkpoint=out),
    "compare": lambda out: es.compare(sir(), es.WellMixed(50), **OPTIONS, checkpoint=out),
    "sweep": lambda out: es.sweep(
        sir(), es.WellMixed(50), vary={"beta": [1]}, **OPTIONS, checkpoint=out
    ),
    "strategies": lambda out: es.strategies(
        sir(),
        es.WellMixed(50),
        strategies={"cut": [{"action": "cut", "by": 0.5}]},
        **OPTIONS,
        checkpoint=out,
    ),
    "write_report": lambda out: es.write_report(es.inspect([(1, 2)], kind="network"), out),
}
simulate = CALLS["simulate"]


def holder(folder, how="alone"):
    line = [sys.executable, "-c", HOLD, str(folder), how]
    process = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    assert process.stdout.readline() == "held\n"
    return process


def test_a_second_process_is_refused_and_a_killed_one_leaves_no_lock(tmp_path):
    with holder(tmp_path) as process:
        for call in CALLS.values():
            with pytest.raises(es.EpispaceError, match="in use by another epispace command"):
                call(tmp_path)
        assert [path.name for path in tmp_path.iterdir()] == [".epispace.lock"]
        process.kill()
    simulate(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [".epispace.json", "pieces"]


def test_every_command_is_refused(tmp_path):
    with holder(tmp_path):
        for words, command in commands():
            needed = [each for each in command.params if each.required]
            given = [w for p in needed for w in (p.opts[:1] if p.opts[0][0] == "-" else []) + [1]]
            with pytest.raises(es.EpispaceError, match="in use"):
                in_process(*words.split()[1:], *given, "--out", tmp_path)


def test_a_forked_child_does_not_keep_its_parents_lock(tmp_path):
    with holder(tmp_path, "fork") as parent:
        parent.wait()
        assert simulate(tmp_path).sizes["run"] == 20


@pytest.mark.parametrize("name", ["simulate", "compare", "sweep", "strategies"])
def test_a_second_thread_is_refused_while_runs_are_stored(name, tmp_path, monkeypatch):
    add, errors = Store.add, []
    (tmp_path / "link").symlink_to(tmp_path / "out")

    def add_and_intrude(*arguments):
        with ThreadPoolExecutor(1) as pool:
            errors.append(pool.submit(CALLS["write_report"], tmp_path / "link").exception())
        add(*arguments)

    monkeypatch.setattr(Store, "add", add_and_intrude)
    CALLS[name](tmp_path / "out")
    assert errors and all("in use" in str(error) for error in errors)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_works(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    simulate(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [".epispace.json", "pieces"]
    with locked_folder(tmp_path), ThreadPoolExecutor(1) as pool:
        assert "in use" in str(pool.submit(simulate, tmp_path).exception())


def test_a_call_that_fails_leaves_nothing(tmp_path):
    with pytest.raises(es.EpispaceError, match="X"):
        es.simulate(sir(), es.WellMixed(9), initial={"X": 1}, until=1, checkpoint=tmp_path / "a/b")
    assert not list(tmp_path.iterdir())
