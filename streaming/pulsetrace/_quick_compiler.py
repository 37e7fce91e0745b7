"""numba's compiler, without the work that it repeats or that a kernel does not need.

While a kernel compiles, some of numba's private methods are replaced. They are put back
afterwards, so a program's own numba functions compile as usual. If anything goes wrong, the
kernel is compiled again without them. Only `_arrays.CHECKED_VERSIONS` of numba get this far.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

_Method = Callable[..., Any]

# Expressions that may give an array, but never allocate one.
_VIEWS = {"getitem", "static_getitem", "getattr", "build_tuple", "exhaust_iter", "cast"}
_VIEWS |= {"getiter", "iternext", "pair_first", "null", "undef"}

_log = logging.getLogger("pulsetrace")
_signatures: dict[tuple[Any, ...], Any] = {}


@cache
def quick_compiler() -> type:
    """A `pipeline_class` for `numba.njit`. numba's lock lets one thread compile at a time."""
    from numba.core.compiler import Compiler

    class QuickCompiler(Compiler):  # type: ignore[misc]
        running = False

        def __init__(self, *arguments: Any, **named: Any) -> None:
            super().__init__(*arguments, **named)
            self._usual = partial(Compiler, *arguments, **named)

        def compile_extra(self, function: _Method) -> Any:
            if QuickCompiler.running:  # for a kernel that calls this one
                return super().compile_extra(function)
            try:
                with replaced(QuickCompiler, "running", True), _shortcuts():
                    return super().compile_extra(function)
            except Exception:
                _log.debug("compiling %s in numba's own way", function.__name__, exc_info=True)
            return self._usual().compile_extra(function)

    return QuickCompiler


@contextmanager
def _shortcuts() -> Iterator[None]:
    from llvmlite import binding
    from numba.core import codegen, cpu, lowering, postproc, targetconfig, types
    from numba.core import typed_passes as typed
    from numba.core import untyped_passes as untyped

    # Each gets the method's object, then the method that it replaces, then the other arguments.
    replacements: list[tuple[type, str, _Method]] = [
        (types.BaseFunction, "get_call_type", _type_once),
        (targetconfig.TargetConfig, "values", _flag_values),
        (postproc.PostProcessor, "run", _find_lifetimes_if_needed),
        (untyped.InlineClosureLikes, "run_pass", _skip_for_kernels),
        (typed.NopythonRewrites, "run_pass", _skip_for_kernels),  # fuses array expressions
        (typed.IRLegalization, "run_pass", _count_references_if_needed),
        (lowering.Lower, "delvar", _delete_if_counted),
        (lowering.Lower, "lower_getitem", _read_element),
        (lowering.Lower, "lower_setitem", _write_element),
        (cpu.CPUContext, "create_cfunc_wrapper", lambda *_: None),  # C calls none of them
        (cpu.CPUContext, "get_executable", _make_executable_if_called_from_python),
        (codegen.CPUCodeLibrary, "_optimize_functions", _simplify),
    ]
    with ExitStack() as stack:
        # Those listed time each call to LLVM.
        stack.enter_context(replaced(binding.ffi.lib._lock, "_cblist", []))
        for owner, name, replacement in replacements:
            stack.enter_context(replaced(owner, name, _method(replacement, getattr(owner, name))))
        yield


def _method(replacement: _Method, usual: _Method) -> _Method:
    return lambda self, *arguments, **named: replacement(self, usual, *arguments, **named)


@contextmanager
def replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Set an attribute, which must exist, for a while."""
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def _type_once(function: Any, usual: _Method, context: Any, args: Any, kws: Any) -> Any:
    """numba tries every known form of `a + b` or `a[i]` each time that it meets one."""
    key = id(function), *args
    if not kws and key in _signatures:
        return _signatures[key][0]
    signature = usual(function, context, args, kws)
    # Any other is a compiled function, of which there is one for each caller's flags.
    if not kws and function.get_impl_key(signature) is function.typing_key:
        _signatures[key] = signature, function  # which keeps its id in use
    return signature


def _flag_values(flags: Any, _: _Method) -> Any:
    return _default_flags(flags.__class__) | flags._values


@cache
def _default_flags(kind: Any) -> dict[str, Any]:
    return {name: option.default for name, option in kind.options.items()}


def _find_lifetimes_if_needed(
    step: Any, usual: _Method, emit_dels: bool = False, **kw: Any
) -> None:
    """numba works out where each variable is live after most passes, and reads it after one."""
    from numba.core import postproc, transforms

    function = step.func_ir
    if emit_dels or function.is_generator:
        usual(step, emit_dels, **kw)
    else:
        function.blocks = transforms.canonicalize_cfg(function.blocks)
        function.variable_lifetime = postproc.VariableLifetime(function.blocks)
        function.generator_info = None


def _is_kernel(state: Any) -> bool:
    """As opposed to one of numba's own functions, which a kernel calls."""
    return not state.func_id.modname.startswith("numba.")


def _skip_for_kernels(step: Any, usual: _Method, state: Any) -> Any:
    return not _is_kernel(state) and usual(step, state)


def _count_references_if_needed(step: Any, usual: _Method, state: Any) -> Any:
    """A function whose arrays all belong to its caller has nothing to free."""
    if not (_is_kernel(state) and _only_borrows(state)):
        return usual(step, state)
    state.targetctx = state.targetctx.subtarget(enable_nrt=False)
    return False


def _only_borrows(state: Any) -> bool:
    from numba.core import ir

    def counted(variable: Any) -> bool:
        return _is_counted(state.targetctx, state.typemap[variable.name])

    def may_allocate(line: Any) -> bool:
        if isinstance(line, ir.SetItem | ir.StaticSetItem):
            return counted(line.value)
        if not (isinstance(line, ir.Assign) and isinstance(line.value, ir.Expr)):
            return False
        if line.value.op == "getitem" and counted(line.value.index):
            return True
        return line.value.op not in _VIEWS and counted(line.target)

    lines = (line for block in state.func_ir.blocks.values() for line in block.body)
    return not (_is_counted(state.targetctx, state.return_type) or any(map(may_allocate, lines)))


def _is_counted(context: Any, kind: Any) -> bool:
    return bool(context.data_model_manager[kind].contains_nrt_meminfo())


def _delete_if_counted(lower: Any, usual: _Method, name: str) -> None:
    if lower.context.enable_nrt and _is_counted(lower.context, lower.typeof(name)):
        usual(lower, name)


def _read_element(lower: Any, usual: _Method, *arguments: Any) -> Any:
    wanted, _, array, index, signature = arguments
    if (address := _address(lower, array, index)) is None:
        return usual(lower, *arguments)
    kind = signature.args[0].dtype
    value = lower.context.unpack_value(lower.builder, kind, address)
    return lower.context.cast(lower.builder, value, kind, wanted)


def _write_element(lower: Any, usual: _Method, *arguments: Any) -> Any:
    array, index, variable, signature = arguments
    if (address := _address(lower, array, index)) is None:
        return usual(lower, *arguments)
    cast, kind = partial(lower.context.cast, lower.builder), signature.args[0].dtype
    value = cast(lower.loadvar(variable.name), lower.typeof(variable.name), signature.args[2])
    value = cast(value, signature.args[2], kind)
    return lower.context.pack_value(lower.builder, kind, value, address)


def _address(lower: Any, array: Any, index: Any) -> Any:
    """Of one element of a contiguous array, in fewer instructions. None for anything else."""
    from numba.core.types import Array, Integer, intp, uintp
    from numba.core.types.containers import BaseTuple

    context, builder = lower.context, lower.builder
    kind, index_kind = lower.typeof(array.name), lower.typeof(index.name)
    several = isinstance(index_kind, BaseTuple)
    axes = tuple(index_kind) if several else (index_kind,)
    if not (
        type(kind) is Array
        and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(axes))
        and all(isinstance(it, Integer) for it in axes)
        and not context.enable_boundscheck
    ):
        return None
    field = partial(context.data_model_manager[kind].get, builder, lower.loadvar(array.name))
    shape, places, offset = field("shape"), lower.loadvar(index.name), None
    for axis, integer in enumerate(axes):
        size = builder.extract_value(shape, axis)
        place = builder.extract_value(places, axis) if several else places
        place = context.cast(builder, place, integer, intp if integer.signed else uintp)
        if integer.signed:
            from_end = builder.icmp_signed("<", place, place.type(0))
            place = builder.select(from_end, builder.add(place, size), place)
        offset = place if offset is None else builder.add(builder.mul(offset, size), place)
    return builder.gep(field("data"), [offset])


def _make_executable_if_called_from_python(context: Any, usual: _Method, *arguments: Any) -> Any:
    """Any other function is optimised and turned into machine code as part of its callers."""
    from numba import _dynfunc
    from numba.core.targetconfig import ConfigStack

    library, function, environment = arguments
    if library._finalized or not ConfigStack().top().no_cpython_wrapper:
        return usual(context, *arguments)
    library._optimize_final_module = library._finalize_final_module = lambda: None
    library.finalize()  # which now only links what the function calls
    library._finalize_dynamic_globals()
    library._finalized = True
    module, name = function.lookup_module(), function.qualname
    return _dynfunc.make_function(module, name, "", 0, environment, (library,))


def _simplify(library: Any, _: _Method, module: Any) -> None:
    """numba optimises each function in full, and then the whole kernel again."""
    from llvmlite import binding

    module.data_layout = library.codegen._data_layout
    for function in module.functions:
        if not function.is_declaration:
            passes = binding.create_new_function_pass_manager()
            passes.add_sroa_pass()
            passes.add_simplify_cfg_pass()
            passes.add_instruction_combine_pass()
            passes.add_refprune_pass()
            passes.run(function, library.codegen._pass_builder())
