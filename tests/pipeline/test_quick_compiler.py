import logging
import weakref

import numba
import numpy as np
import pytest
from numba.core import lowering

from pulsetrace._arrays import CHECKED_VERSIONS, _versions_are_checked, kernel
from tests.support import ROOT

POINT = np.dtype([("x", float), ("near", np.int32, 2)])


@pytest.fixture
def fallbacks(caplog):
    """Gives how many kernels had to be compiled again in numba's own way."""
    if not _versions_are_checked():
        pytest.skip("this numba compiles in its own way")
    caplog.set_level(logging.DEBUG, "pulsetrace")
    return lambda: sum("numba's own way" in it for it in caplog.messages)


@kernel(inner=True)
def _larger(a, b):
    return max(a, b)


def index_every_way(cube, strided, points, flags, small):
    for i in range(-2, 2):
        cube[i, -1, np.uint8(2)] += _larger(strided[i], cube[0][i, i])
        points[i]["x"] = cube[-1, i, 0]
        points[i]["near"][-1] = i
        flags[i] = cube[i, 1, 1] > 8
        small[i] = 2.7 * i
    return cube[1, 2, 3] + flags[-1] + small[-1]


def test_elements_are_read_and_written_as_in_numpy(fallbacks):
    def arguments():
        cube = np.arange(24.0).reshape(2, 3, 4)
        others = np.zeros(5, POINT), np.zeros(5, bool), np.zeros(5, np.int16)
        return cube, np.arange(20.0)[::4], *others

    ours, theirs, compiled = arguments(), arguments(), kernel(cache=False)(index_every_way)
    assert compiled(*ours) == index_every_way(*theirs)
    for got, expected in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(got, expected)
    assert fallbacks() == 0
    assert "@NRT_decref(" not in compiled.inspect_llvm(compiled.signatures[0])


@kernel(inner=True)
def _tail(x):
    return x[1:]


@pytest.mark.parametrize("function", [lambda x: x[1:], lambda x: _tail(x)])
def test_a_returned_view_keeps_its_array_for_as_long_as_it_lasts(function, fallbacks):
    array = np.arange(3.0)
    original, view = weakref.ref(array), kernel(cache=False)(function)(array)
    del array
    assert original() is not None
    del view
    assert (original(), fallbacks()) == (None, 0)


def test_a_kernel_lets_go_of_what_an_inner_function_returns(fallbacks):
    array = np.arange(3.0)
    original = weakref.ref(array)
    assert kernel(cache=False)(lambda x: _tail(x)[0])(array) == 1
    del array
    assert (original(), fallbacks()) == (None, 0)


def test_a_kernel_compiles_if_numba_lacks_what_a_shortcut_needs(monkeypatch, fallbacks):
    monkeypatch.delattr("llvmlite.binding.create_new_function_pass_manager")
    assert kernel(cache=False)(lambda x: x[0] + 1)(np.ones(1)) == 2
    assert fallbacks() == 1


def test_the_pinned_versions_are_those_that_were_checked():
    pins = (ROOT / ".ci" / "constraints.txt").read_text()
    for name, version in zip(("numba", "llvmlite"), CHECKED_VERSIONS, strict=True):
        assert f"\n{name}=={version}" in pins


def test_another_numba_compiles_and_loads_in_its_own_way(monkeypatch):
    monkeypatch.setattr(numba, "__version__", "0.680.0")
    never_called = kernel()(index_every_way)
    assert never_called._compiler.pipeline_class is numba.core.compiler.Compiler
    assert "load_overload" not in vars(never_called._cache)


def test_numba_is_left_as_it_was_even_after_an_error():
    before = dict(vars(lowering.Lower))
    with pytest.raises(numba.TypingError, match="missing"):
        kernel(cache=False)(lambda x: x.missing)(1)
    assert dict(vars(lowering.Lower)) == before
