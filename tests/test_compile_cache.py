"""Whatever state the cache of compiled code is in, a kernel gives its result."""

import errno
import runpy
import tempfile

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from epispace._compiling import kernel

@kernel
def half(value):
    return value / 2
"""


@pytest.fixture
def call(tmp_path, monkeypatch, write):
    """As a new process would: the result, and whether it had to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    path = write("halving.py", SOURCE)

    def call_afresh(value=3):
        half = runpy.run_path(str(path), run_name="builtins")["half"]
        with numba.core.event.install_recorder("numba:compile") as compiled:
            return half(value), bool(compiled.buffer)

    return call_afresh


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_mended(suffix, call, tmp_path):
    assert [call(), call()] == [(1.5, True), (1.5, False)]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    garbage = np.random.default_rng(0).bytes(999)
    for damage in (lambda _: b"", lambda whole: whole[:60], lambda _: garbage, flipped):
        file.write_bytes(damage(file.read_bytes()))
        assert [call(), call()] == [(1.5, True), (1.5, False)]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_cannot_be_read_or_replaced_is_passed_over(suffix, call, tmp_path):
    call()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.unlink()
    file.mkdir()
    assert call() == (1.5, True)


def test_code_for_other_arguments_is_not_run(call, tmp_path):
    call(3), call(3.5)
    for_whole, for_real = sorted(tmp_path.rglob("*.nbc"))
    for_real.write_bytes(for_whole.read_bytes())
    assert call(3.5) == (1.75, True)


def test_no_folder_that_can_be_written_is_no_error(call, tmp_path, monkeypatch):
    def read_only(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(tempfile, "TemporaryFile", read_only)  # how Numba tries each folder
    assert call() == call() == (1.5, True)


def test_a_full_cache_is_named_once(call, tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert call() == call() == (1.5, True)
    (message,) = caplog.messages
    assert message.startswith(f"{tmp_path / 'cache'}: compiled code cannot be stored there (No s")
