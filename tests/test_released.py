"""What was released stays. The files in released/ are added to, and never changed."""

import json
import re
import shutil

import pytest

import epispace as es
from support import ROOT, in_process
from support.surface import surface

RELEASED = ROOT / "tests" / "released"
PINNED = (RELEASED / "surface.txt").read_text("utf-8").splitlines()
# Defaults that are now worked out, and give what they gave wherever that was right.
WORKED_OUT = {"kind='contacts'": "kind=None"}
# Arguments that were required, and have gained a default.
NOW_OPTIONAL = {"town(size,": "town(size=None,", "data, free,": "data, free=None,"}


def test_the_public_surface_is_pinned():
    assert [line for line in surface() if line not in PINNED] == []


def test_what_was_pinned_is_still_there_in_its_order():
    def words(line):
        for required, optional in NOW_OPTIONAL.items():
            line = line.replace(required, optional)
        return [WORKED_OUT.get(word, word) for word in re.split(r"[(), ]+", line) if word]

    now = [words(line) for line in surface()]
    for then in map(words, PINNED):
        assert any([word for word in line if word in then] == then for line in now), then


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASED / "format-1", tmp_path / "stored"))
    return tmp_path / "stored"


@pytest.mark.parametrize("name", ["run", "compare", "strategies", "sweep"])
def test_a_stored_result_opens_whole(name, stored):
    result, then = es.load(name), json.loads((stored / name / "summary.json").read_text())
    now = es.summarize(result).summary
    assert {key: now[key] for key in ("assumptions", "seed", "version")}.items() <= then.items()
    assert numbers(now, then) == pytest.approx(numbers(then, then))
    assert es.write_report(result, "again").stat().st_size > 10_000


def numbers(value, like):
    if isinstance(like, dict):
        return [number for key in like for number in numbers(value[key], like[key])]
    if isinstance(like, list):
        return [number for pair in zip(value, like, strict=True) for number in numbers(*pair)]
    return [value] if isinstance(like, int | float) else []


def test_a_stored_scenario_runs(stored):
    then, now = es.load("run"), es.simulate("scenario.toml", runs=2000)
    assert now.attrs["mean_contacts"] == pytest.approx(then.attrs["mean_contacts"])
    assert (
        abs(now.cases.mean() - then.cases.mean()) < 4 * now.cases.std() / then.sizes["run"] ** 0.5
    )
    assert es.event_table(then).columns == ["run", "time", "transition", "person", "by", "place"]


def test_a_stored_sweep_carries_on_with_its_runs(stored):
    then, pieces = es.load("sweep"), set((stored / "sweep/pieces").iterdir())
    in_process(
        "sweep", "scenario.toml", "--vary", "beta=2,8", "--set", "run.runs=45", "--out", "sweep"
    )
    assert es.load("sweep").counts.isel(run=slice(40)).equals(then.counts)
    new = set((stored / "sweep/pieces").iterdir()) - pieces
    assert new and all(int(piece.name.split("-")[1]) >= 40 for piece in new)
