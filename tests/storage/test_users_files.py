"""No command removes or replaces a file that it did not write."""

import json

import pytest

import epispace as es
from epispace.storage.folder import Folder
from support import in_process


@pytest.mark.parametrize("how", ["edited", "link", "dangling link", "folder"])
def test_what_took_the_place_of_our_file_stays(how, tmp_path, write):
    out, mine = tmp_path / "out", write("mine", "1")
    Folder(out).publish({"a": b"1", "b": b"1"})
    (out / "b").unlink()
    {
        "edited": lambda: (out / "b").write_text("2"),
        "link": lambda: (out / "b").symlink_to(mine),
        "dangling link": lambda: (out / "b").symlink_to(tmp_path / "gone"),
        "folder": (out / "b").mkdir,
    }[how]()
    before = (out / "b").lstat().st_ino
    with pytest.raises(es.EpispaceError, match="did not write this file as it is now"):
        Folder(out).publish({"a": b"3", "b": b"3"})
    assert (out / "a").read_text() == "1"
    Folder(out).publish({"a": b"3"})
    assert (out / "b").lstat().st_ino == before


def test_an_edited_report_is_found_before_any_work(scenario, tmp_path):
    out = tmp_path / "out"
    Folder(out).publish({"report.html": b"ours"})
    (out / "report.html").write_text("with my notes")
    with pytest.raises(es.EpispaceError, match="report.html: epispace did not write"):
        in_process("run", scenario, "--out", out)
    assert not (out / "pieces").exists()


@pytest.mark.parametrize("has_digests", [True, False])
def test_a_towns_tables_outlast_other_commands(has_digests, tmp_path):
    es.write_report(es.town(100), tmp_path)
    if not has_digests:
        manifest = json.loads((tmp_path / ".epispace.json").read_text())
        del manifest["written"]
        (tmp_path / ".epispace.json").write_text(json.dumps(manifest))
    names = ["people.csv", "places.csv", "town.toml", "visits.csv"]
    tables = [(tmp_path / name).read_bytes() for name in names]
    Folder(tmp_path).publish({"runs.csv": b""}, "run")
    with pytest.raises(es.EpispaceError, match="people.csv: `town` wrote this file"):
        Folder(tmp_path).publish({"people.csv": b""}, "inspect")
    assert tables == [(tmp_path / name).read_bytes() for name in names]
    Folder(tmp_path).publish({"people.csv": b"new"}, "town")
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["people.csv"]


def test_an_example_replaces_no_link(tmp_path):
    link = tmp_path / "lattice.toml"
    link.symlink_to(tmp_path / "elsewhere/lattice.toml")
    with pytest.raises(es.EpispaceError, match="a different file of this name"):
        es.example("lattice", tmp_path)
    es.example("lattice", tmp_path / "elsewhere")
    assert es.example("lattice", tmp_path).is_symlink()
