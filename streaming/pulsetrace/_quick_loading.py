"""Loads kernels from numba's cache without what only the compiler needs.

This uses private parts of numba. Where one is missing, numba loads the kernel in its own way.
"""

from contextlib import suppress
from functools import cache, partial
from typing import Any


def load_quickly(kernel_cache: Any) -> None:
    """Change how one kernel's `numba.core.caching.FunctionCache` loads."""
    kernel_cache.load_overload = partial(_load, kernel_cache)


def _load(kernel_cache: Any, signature: Any, context: Any) -> Any:
    """numba would first import and register every function that it can compile."""
    with suppress(AttributeError, ImportError, OSError, TypeError, ValueError):
        from numba.core.runtime import rtsys

        if kernel_cache._enabled:
            rtsys.initialize(context)  # the allocator, which cached code calls
            key = kernel_cache._index_key(signature, context.codegen())
            saved = kernel_cache._cache_file.load(key)
            return saved and _rebuild(kernel_cache._impl, context, saved)
    return type(kernel_cache).load_overload(kernel_cache, signature, context)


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
