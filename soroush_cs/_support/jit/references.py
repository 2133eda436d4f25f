"""Passes a named tuple of many arrays by reference, and lets its type say which features a run does without.

Numba would pass seven words for each array to every function, which takes long to compile and to run.

A *feature* is a global constant that is True. In a function that is given `without(state, "NAME")`, and in all to which
that hands the state on, it is False instead. The code under `if NAME` is then not compiled. So such a test may only
skip code that would have done nothing, and where numba lacks what this takes, all code is kept.
"""

from typing import Any, TypeVar

from numba import extending, types

from . import internals

T = TypeVar("T")


class Reference(types.Type):
    """Numba's type for a pointer to the fields of a named tuple. It holds until the call from Python returns."""

    def __init__(self, whole: Any, absent: frozenset[str] = frozenset()) -> None:
        self.whole, self.absent = whole, absent
        super().__init__(" without ".join([f"&{whole}", *sorted(absent)]))

    def field(self, name: str) -> Any:
        """Its type. A reference within this one does without the same features."""
        own = self.whole[self.whole.fields.index(name)]
        return Reference(own.whole, self.absent) if isinstance(own, Reference) else own


def by_reference(kind: type[T]) -> type[T]:
    """For a named tuple that only Python makes, and that compiled code reads only by its fields' names."""
    if internals.HAS_PIPELINES:
        as_tuple = extending.typeof_impl.dispatch(tuple)
        extending.typeof_impl.register(kind)(lambda value, context: Reference(as_tuple(value, context)))
    return kind


def without(state: T, features: str) -> T:
    """The same state, for code that does without these features. They are a constant, with spaces between names."""
    return state


def _register() -> None:
    from numba.core import cgutils, imputils
    from numba.core.typing import templates

    @extending.register_model(Reference)
    class Model(extending.models.PrimitiveModel):
        def __init__(self, models: Any, kind: Reference) -> None:
            super().__init__(models, kind, models.lookup(kind.whole).get_value_type().as_pointer())

    @extending.unbox(Reference)
    def unbox(kind: Reference, value: Any, c: Any) -> Any:
        fields = c.unbox(kind.whole, value)

        def release() -> None:
            if c.context.enable_nrt:
                c.context.nrt.decref(c.builder, kind.whole, fields.value)

        return extending.NativeValue(cgutils.alloca_once_value(c.builder, fields.value), fields.is_error, release)

    @templates.infer_getattr
    class Fields(templates.AttributeTemplate):
        key = Reference

        def generic_resolve(self, kind: Reference, name: str) -> Any:
            return kind.field(name) if name in kind.whole.fields else None

    @extending.lower_getattr_generic(Reference)
    def read_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
        value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.whole.fields.index(name)))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return imputils.impl_ret_borrowed(context, builder, kind.field(name), value)

    @templates.infer_global(without)
    class Without(templates.AbstractTemplate):
        prefer_literal = True

        def generic(self, arguments: Any, named: Any) -> Any:
            state, features = arguments
            return Reference(state.whole, frozenset(features.literal_value.split()))(*arguments)

    extending.lower_builtin(without, Reference, types.StringLiteral)(
        lambda context, builder, signature, given: given[0]
    )


if internals.HAS_PIPELINES:
    _register()
else:
    extending.register_jitable(without)
