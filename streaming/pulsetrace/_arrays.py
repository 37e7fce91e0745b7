"""Array types, and the decorator that compiles hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit`, cached on disk, free of the GIL, and keeping the function's type."""
    # Imported here so that clients, which only need the types above, do not load numba.
    import numba

    defaults = {"cache": True, "nogil": True, "error_model": "numpy"}
    return cast(Callable[[_Function], _Function], numba.njit(**defaults | options))
