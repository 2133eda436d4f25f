"""Which of the private parts of numba that we use are there. Any release may rename or drop them.

They only save time, so each of the three groups is done without if any of its parts is missing. Without all three,
what is left is numba's public decorator. Whoever uses another private part must list it here.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba

# A later release may keep a name and change its meaning. Raise this together with the ceiling in pyproject.toml.
NEWEST_TESTED = (0, 68)

_VERSION = tuple(map(int, numba.__version__.split(".")[:2]))
_dispatcher = numba.njit(lambda: None)  # It is never compiled.


def _has(parts: Callable[[], Any]) -> bool:
    try:
        parts()
    except (AttributeError, TypeError):
        return False
    return _VERSION <= NEWEST_TESTED


def _for_the_cache() -> Any:
    result, context = numba.core.compiler.CompileResult, _dispatcher.targetctx
    return (
        (_dispatcher._cache.load_overload, _dispatcher._cache.save_overload, numba.core.serialize.dumps),
        (result._reduce, result._rebuild, result.target_context, context.codegen().magic_tuple),
        numba.core.runtime.rtsys.initialize,
    )


def _for_tuning() -> Any:
    options = _dispatcher.targetdescr.options
    return (
        (options._nrt, options.forceinline, options.no_cpython_wrapper, options.no_cfunc_wrapper),
        (_dispatcher.get_call_template, numba.types.unliteral),
        (numba.extending.type_callable, numba.extending.lower_builtin),
        (_dispatcher.typingctx.unify_pairs, _dispatcher.targetctx.cast),
    )


def _for_the_pipelines() -> Any:
    compiler, context, templates = numba.core.compiler, _dispatcher.targetctx, numba.core.typing.templates
    codegen, result = context.codegen(), compiler.CompileResult
    library = numba.core.codegen.JITCodeLibrary(codegen, "unused")
    return (
        (compiler.Compiler.compile_extra, compiler.Flags.no_compile, context.insert_user_function),
        (result._replace, result.entry_point, result.fndesc, result.library, result.target_context),
        (library._optimize_final_module, library._finalize_final_module, library.enable_object_caching),
        (library._get_module_for_linking, llvm.parse_assembly),
        (library._final_module, library._finalized, library._codegen, codegen._module_pass_manager, codegen._tm),
        (numba.core.cgutils.gep_inbounds, numba.core.cgutils.alloca_once_value, numba.core.imputils.impl_ret_borrowed),
        (templates.AbstractTemplate, templates.AttributeTemplate, templates.infer_getattr, templates.infer_global),
        (llvm.create_pipeline_tuning_options, llvm.create_pass_builder, llvm.ModulePassManager.add_refprune_pass),
    )


# Without `cache`, each process compiles for itself.
CAN_CACHE = _has(_for_the_cache)
# Without the options that drop reference counts and force inlining, and without `choice`, compiled code is slower.
CAN_TUNE = _has(_for_tuning)
# Without `pipelines` and `references`, compiling takes longer. They go deepest, and so are for one release only.
HAS_PIPELINES = CAN_TUNE and _VERSION == NEWEST_TESTED and _has(_for_the_pipelines)
