"""Spares numba work that our functions do not need, and suits its optimiser to their short loops."""

import gc
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler

from .references import Reference


class _Unbuilt(codegen.JITCodeLibrary):
    """Holds a function's LLVM code, without optimising it or making machine code of it."""

    def _optimize_final_module(self) -> None:
        """Its callers optimise their copies."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):
    """Holds a function that Python calls, with its copies of all the parts that it is made of."""

    def _get_module_for_linking(self) -> Any:
        """No compiled code calls it, so only the names of its functions need to be stored beside the machine code."""
        names = (own.name for own in self._final_module.functions if not own.is_declaration)
        return llvm.parse_assembly("".join(f'define void @"{name}"() {{ ret void }}\n' for name in names))

    def _optimize_final_module(self) -> None:
        """Most of our loops run a few times each, so unrolling them costs more than it saves."""
        for function in self._final_module.functions:
            # Once a copy is private, it is passed only what it reads.
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling, tuning.loop_vectorization, tuning.slp_vectorization = False, True, False
        inliner, inliners_builder = self._codegen._module_pass_manager(loop_vectorize=False, opt=0, cost="cheap")
        inliner.run(self._final_module, inliners_builder)
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


def _for_features(function: Any, arguments: Any) -> Any:
    """A copy of the function in which the features that its arguments do without are False: see `references`."""
    absent = {name: False for own in arguments if isinstance(own, Reference) for name in own.absent}
    return FunctionType(function.__code__, function.__globals__ | absent) if absent else function


class Part(compiler.Compiler):
    """For a function that only compiled code calls. Callers get copies, so its own machine code would never run."""

    def compile_extra(self, function: Any) -> Any:
        """Stop at LLVM code, and tell numba where callers find that."""
        self.state.flags.no_compile = True
        self.state.library = _Unbuilt(self.state.targetctx.codegen(), function.__qualname__)
        result = super().compile_extra(_for_features(function, self.state.args))
        key = object().__sizeof__  # Callers find it by its entry point, which need only be a built-in and unique.
        result.target_context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class Entry(compiler.Compiler):
    """For a function that Python calls."""

    def compile_extra(self, function: Any) -> Any:
        """Compiling makes millions of small objects, and searching them for garbage is time lost."""
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()
