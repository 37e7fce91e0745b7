"""Array types, and the decorator that compiles hot loops."""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OWN_IMPORT = re.compile(r"^from (pulsetrace[\w.]*) import", re.MULTILINE)


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit`, cached on disk, free of the GIL, and keeping the function's type."""
    # Imported here so that clients, which only need the types above, do not load numba.
    import numba

    defaults = {"cache": True, "nogil": True, "error_model": "numpy"}

    def compile_lazily(function: _Function) -> _Function:
        compiled = numba.njit(**defaults | options)(function)
        # numba watches only a kernel's own file, so after an upgrade it would go on running the
        # old code of whatever the kernel calls in other files.
        with suppress(AttributeError, OSError):
            compiled._cache._cache_file._source_stamp = _stamp(function.__module__)
        return cast(_Function, compiled)

    return compile_lazily


@cache
def _stamp(module: str) -> str:
    """A digest of a module's source, and of all in this package that it draws on."""
    digest, found = hashlib.sha256(), [module]
    for name in found:
        source = _source(name)
        digest.update(source.encode())
        found += [it for it in dict.fromkeys(_OWN_IMPORT.findall(source)) if it not in found]
    return digest.hexdigest()


@cache
def _source(module: str) -> str:
    return Path(getattr(sys.modules.get(module), "__file__", __file__)).read_text("utf-8")
