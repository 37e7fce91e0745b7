"""Loads kernels from numba's cache without what only the compiler needs.

This uses private parts of numba. Where one is missing, numba loads the kernel in its own way.
"""

import sys
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

from pulsetrace._quick_compiler import replaced


def load_quickly(kernel_cache: Any) -> None:
    """Change how one kernel's `numba.core.caching.FunctionCache` loads."""
    kernel_cache.load_overload = partial(_load, kernel_cache)


def _load(kernel_cache: Any, signature: Any, context: Any) -> Any:
    """numba would first import and register every function that it can compile."""
    with suppress(AttributeError, ImportError, OSError, TypeError, ValueError):
        from numba.core import environment

        if kernel_cache._enabled:
            _link_allocator()
            key = kernel_cache._index_key(signature, context.codegen())
            with replaced(environment, "importlib", SimpleNamespace(import_module=_if_imported)):
                saved = kernel_cache._cache_file.load(key)
            return saved and _rebuild(kernel_cache._impl, context, saved)
    return type(kernel_cache).load_overload(kernel_cache, signature, context)


@cache
def _link_allocator() -> None:
    """numba would also compile its reference counting, of which each kernel has a copy."""
    from llvmlite import binding
    from numba.core.runtime import _nrt_python

    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _if_imported(name: str) -> ModuleType:
    """numba imports the module of each of its own functions in a kernel, such as `np.empty`.

    That is only to hold on to the module's globals, which machine code does not read.
    """
    if name.startswith("numba.") and name not in sys.modules:
        return ModuleType(name)
    return import_module(name)


def _rebuild(loader: Any, context: Any, saved: Any) -> Any:
    """A kernel's LLVM bitcode is read only when a kernel that calls it has to be compiled."""
    from llvmlite import binding

    (name, kind, (machine_code, bitcode)), function, *rest = saved
    generator = context.codegen()
    if not hasattr(generator._library_class, "_get_module_for_linking"):
        raise AttributeError("_get_module_for_linking")
    generator._engine._defined_symbols.add(function.llvm_cpython_wrapper_name)
    library = name, kind, (machine_code, _no_bitcode())
    loaded = loader.rebuild(context, (library, function, *rest))
    loaded.library._get_module_for_linking = cache(partial(binding.parse_bitcode, bitcode))
    return loaded


@cache
def _no_bitcode() -> bytes:
    from llvmlite import binding

    return bytes(binding.parse_assembly("").as_bitcode())
