"""The cache of compiled code, and each of Numba's private parts that we rely on.

When these pass on a newer Numba, its upper bound in pyproject.toml can rise.
"""

import gc
import os
import subprocess
import sys
import tomllib
from typing import NamedTuple

import numba
import numpy as np
import pytest

from epispace._compiling import (
    bits_of,
    by_reference,
    float_of,
    inlined,
    interpreted,
    is_raised,
    kernel,
    prefetch,
    seldom,
)
from epispace._compiling.fingerprint import fingerprint
from support import ROOT

FILES = {
    "main.py": """
import numba.core.event as event
import helper
from shape import Pair
from epispace._compiling import kernel

@kernel
def answer(pair: Pair) -> int:
    return helper.outer(pair.one)

with event.install_recorder("numba:compile") as compiled:
    print(answer(Pair(one=1, other=2)), bool(compiled.buffer))
""",
    "helper.py": """
from deep import made
from epispace._compiling import inlined

@inlined
def outer(value):
    return made(value)

def unused():
    return 0
""",
    "deep.py": """
import numpy as np
from epispace._compiling import inlined, seldom

TABLE = np.array([0, 10, 20])

@inlined
def look_up(value):
    return TABLE[value] + 100

def making(inner):
    @seldom
    def calls(value):
        return inner(value)
    return calls

made = making(look_up)
""",
    "shape.py": """
from typing import NamedTuple

class Pair(NamedTuple):
    one: int
    other: int
""",
}


def test_a_kernel_is_compiled_again_just_when_something_that_it_uses_changes(tmp_path):
    def after(name, old, new):
        path = tmp_path / name
        assert old in path.read_text()
        if old:
            path.write_text(path.read_text().replace(old, new))
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        line = [sys.executable, "-B", "main.py"]
        return subprocess.check_output(line, cwd=tmp_path, env=env, text=True).strip()

    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert after("main.py", "", "") == "110 True"
    assert after("helper.py", "return 0", "# a comment\n    return 1") == "110 False"
    assert after("deep.py", "+ 100", "+ 200") == "210 True"
    assert after("deep.py", "10, 20", "11, 20") == "211 True"
    assert after("shape.py", "one: int\n    other: int", "other: int\n    one: int") == "211 True"


def test_a_fingerprint_sees_a_helpers_options():
    def double(value):
        return 2 * value

    assert (
        fingerprint(inlined(double)) == fingerprint(inlined(double)) != fingerprint(seldom(double))
    )


@seldom
def triple(value):
    return 3 * value


@inlined
def nine_times(value):
    return triple(triple(value))


def test_a_helper_is_linked_into_its_kernel():
    assert kernel(lambda value: nine_times(value))(2) == 18
    assert gc.isenabled()


@pytest.mark.parametrize(("decorate", "is_loaded"), [(numba.njit, True), (seldom, False)])
def test_a_helper_has_no_machine_code_or_wrappers_of_its_own(decorate, is_loaded):
    helper = decorate(lambda value: 3 * value)
    helper.compile((numba.int64,))
    (compiled,) = helper.overloads.values()
    names = [each.name for each in compiled.library.get_defined_functions()]
    engine = compiled.library.codegen._engine  # noqa: SLF001
    assert engine.is_symbol_defined(compiled.fndesc.mangled_name) == is_loaded
    assert (compiled.fndesc.llvm_cpython_wrapper_name in names) == is_loaded
    assert (compiled.fndesc.llvm_cfunc_wrapper_name in names) == is_loaded


def test_an_interpreted_helper_compiles_nothing():
    with numba.core.event.install_recorder("numba:compile") as compiled:
        assert interpreted(nine_times)("a") == "aaaaaaaaa"
    assert not compiled.buffer


def test_a_kernel_has_no_runtime_and_so_cannot_allocate():
    def allocates(size):
        return np.ones(size).sum()

    with pytest.raises(numba.TypingError, match="ones"):
        kernel(allocates)(3)
    assert numba.njit(allocates)(3) == 3


def test_a_branch_on_none_is_compiled_away():
    @kernel
    def first(values):
        if values is None:
            return 0.0
        return values[0]

    assert (first(None), first(np.ones(1))) == (0, 1)


def test_the_machine_instructions():
    @kernel
    def use(flag, values):
        prefetch(values, 10**9)
        return is_raised(flag), bits_of(values[0]), float_of(bits_of(values[0]) + np.uint64(1))

    assert use(np.ones(1, np.uint8), np.ones(1)) == (True, 0x3FF << 52, np.nextafter(1, 2))
    assert not use(np.zeros(1, np.uint8), np.ones(1))[0]


def test_numba_has_an_upper_bound():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    assert "<" in next(each for each in needed if each.startswith("numba"))


@by_reference
class Inner(NamedTuple):
    values: np.ndarray
    scale: float


@by_reference
class Outer(NamedTuple):
    inner: Inner | None
    out: np.ndarray


@seldom
def scaled_first(inner):
    if inner is None:
        return -1.0
    return inner.values[0] * inner.scale


def test_a_tuple_by_reference_is_one_argument_and_is_read_afresh_in_each_call():
    @kernel
    def fill(outer):
        outer.out[0] = scaled_first(outer.inner)

    out = np.zeros(1)
    for inner, wanted in (
        (Inner(np.ones(2), 3.0), 3),
        (Inner(np.full(1, 2.0), 5.0), 10),
        (None, -1),
    ):
        fill(Outer(inner, out))
        assert out[0] == wanted
    assert len(scaled_first.signatures) == 2
