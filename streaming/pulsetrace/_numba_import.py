"""Imports numba without the libraries that it looks for and that no kernel needs."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from pulsetrace._compile_events import before_compiling


def load_numba() -> None:
    """Call it before the estimators are imported.

    It holds for all of numba in this process, so only Pulsetrace's own commands may call it.
    """
    # numba imports scipy to check its version, and yaml in case it has to read this file.
    unneeded = ["scipy"] if Path(".numba_config.yaml").exists() else ["scipy", "yaml"]
    _import_without("numba", unneeded)
    before_compiling(_without_blas)


def _without_blas(_kernel: str) -> None:
    """Looking for BLAS would import most of scipy.linalg."""
    _import_without("numba.np.arraymath", ["scipy.linalg.cython_blas"])


def _import_without(module: str, unneeded: list[str]) -> None:
    if module in sys.modules:
        return
    hidden = [name for name in unneeded if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden, cast(Any, None)))  # makes their import fail at once
    try:
        import_module(module)
    finally:
        for name in hidden:
            del sys.modules[name]
