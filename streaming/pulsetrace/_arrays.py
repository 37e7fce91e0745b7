"""Array types, and the decorator that compiles hot loops."""

import hashlib
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from pulsetrace._compile_events import listen_to_numba
from pulsetrace._quick_compiler import quick_compiler
from pulsetrace._quick_loading import load_quickly

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]

# The numba and llvmlite whose private parts the quick compiler and loader were checked against.
# With others they might give wrong code without an error, so they are not used.
CHECKED_VERSIONS = "0.68.", "0.50."

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OWN_IMPORT = re.compile(r"\nfrom (pulsetrace[\w.]*) import")


def kernel(*, inner: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit`, cached on disk, free of the GIL, and keeping the function's type.

    An `inner` function is compiled only into the kernels that call it, which is quicker.
    Called from Python, it runs as plain Python.
    """
    # Imported here so that clients, which only need the types above, do not load numba.
    import numba.extending

    listen_to_numba()
    options = {"error_model": "numpy", "no_cfunc_wrapper": True} | options
    if inner:
        return lambda function: numba.extending.register_jitable(**options)(function)
    options = {"cache": True, "nogil": True} | options
    if quick := _versions_are_checked():
        options["pipeline_class"] = quick_compiler()

    def cached(function: _Function) -> Any:
        try:
            compiled = numba.njit(**options)(function)
        except RuntimeError:  # neither the package's folder nor the user's home can be written
            numba.config.CACHE_DIR = _temporary_cache()
            compiled = numba.njit(**options)(function)
        # numba watches only a kernel's own file, so after an upgrade it would go on running the
        # old code of whatever the kernel calls in other files. Its stamp is private.
        index = compiled._cache._cache_file
        if not hasattr(index, "_source_stamp"):
            raise AttributeError("_source_stamp")
        index._source_stamp = _stamp(function.__module__)
        if quick:
            load_quickly(compiled._cache)
        return compiled

    def compile_lazily(function: _Function) -> _Function:
        with suppress(AttributeError, OSError, RuntimeError):
            return cast(_Function, cached(function))
        # Compiling at every start is slow, but never runs old code.
        return cast(_Function, numba.njit(**options | {"cache": False})(function))

    return compile_lazily


def _versions_are_checked() -> bool:
    import llvmlite
    import numba

    return all(map(str.startswith, (numba.__version__, llvmlite.__version__), CHECKED_VERSIONS))


def _temporary_cache() -> str:
    """A folder that only this user can write, since numba runs what it finds there."""
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows gives each user a folder
    folder = Path(tempfile.gettempdir(), f"pulsetrace-kernels-{user or 0}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if user is not None and (found.st_uid != user or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
        raise PermissionError(f"others can write {folder}")
    return str(folder)


@cache
def _stamp(module: str) -> str:
    """A digest of a module's source, and of all in this package that it draws on."""
    digest, found = hashlib.sha256(), [module]
    for name in found:
        source = _source(name)
        digest.update(source.encode())
        found += [it for it in _own_imports(source) if it not in found]
    return digest.hexdigest()


@cache
def _own_imports(source: str) -> list[str]:
    return list(dict.fromkeys(_OWN_IMPORT.findall(f"\n{source}")))


@cache
def _source(module: str) -> str:
    return Path(getattr(sys.modules.get(module), "__file__", __file__)).read_text("utf-8")
