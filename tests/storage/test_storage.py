import pytest
import xarray as xr

import epispace as es
from epispace.storage.folder import Folder
from support import random_log, sir

OPTIONS = {"initial": {"I": 1}, "until": 20, "runs": 30, "seed": 2**63 - 1}
NAMED = [("Zoë", "Ann"), ("Ann", "007")]

RESULTS = {
    "curves": lambda: es.simulate(sir(), random_log(), **OPTIONS, record=["fields", "events"]),
    "names": lambda: es.simulate(sir(), es.Network(NAMED), **OPTIONS, record="events"),
    "no events": lambda: es.simulate(sir(0, 0), es.Network(NAMED), **OPTIONS, record="events"),
    "summaries": lambda: es.simulate(sir(), es.WellMixed(50), **OPTIONS, keep="summaries"),
    "comparison": lambda: es.compare(sir(), random_log(), **OPTIONS).data,
    "sweep": lambda: es.sweep(sir(), es.WellMixed(50), vary={"beta": [-1, 1, 2]}, **OPTIONS),
    "inspection": lambda: es.inspect(NAMED, kind="network").data,
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_saved_result_loads_back_whole_and_gives_the_same_answer(kind, tmp_path):
    result = RESULTS[kind]()
    es.write_report(result, tmp_path / "out")
    loaded = es.load(tmp_path / "out")
    xr.testing.assert_identical(loaded, result)
    assert {k: v.dtype.kind for k, v in loaded.items()} == {
        k: v.dtype.kind for k, v in result.items()
    }
    assert es.summarize(loaded).summary == es.summarize(result).summary
    es.save(loaded, tmp_path / "again.nc")
    xr.testing.assert_identical(es.load(tmp_path / "again.nc"), result)


def test_other_files_are_not_taken_for_results(tmp_path, write):
    xr.Dataset(attrs={"format": 99}).to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    with pytest.raises(es.EpispaceError, match="Upgrade epispace"):
        es.load(tmp_path / "newer.nc")
    with pytest.raises(es.EpispaceError, match="not a whole netCDF file"):
        es.load(write("text.nc", "hello"))


def test_a_folder_of_other_files_is_refused(tmp_path, write):
    write("thesis.tex", "mine")
    with pytest.raises(es.EpispaceError, match="files that epispace did not write"):
        Folder(tmp_path)


def test_only_our_own_files_are_replaced_or_removed(tmp_path, write):
    Folder(tmp_path).publish({"a": b"1", "b": b"1"})
    write("notes", "mine")
    Folder(tmp_path).publish({"a": b"2"})
    with pytest.raises(es.EpispaceError, match="did not write this file"):
        Folder(tmp_path).publish({"a": b"3", "notes": b"3"})
    kept = {path.name: path.read_text() for path in tmp_path.glob("[!.]*")}
    assert kept == {"a": "2", "notes": "mine"}


def test_a_failed_write_leaves_the_earlier_output_whole(tmp_path):
    Folder(tmp_path).publish({"a": b"1"})
    with pytest.raises(es.EpispaceError, match="cannot write there"):
        Folder(tmp_path).publish({"a": b"2", "no/such": b"2"})
    assert sorted(path.name for path in tmp_path.iterdir()) == [".epispace.json", "a"]
    assert (tmp_path / "a").read_text() == "1"
