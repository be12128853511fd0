"""Tell whether a user's function still computes what a compiled program was made from."""

import hashlib
import os
import pickle
import re
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from rankjax.errors import DataError
from rankjax.jax_internals import has_fixed_derivative

_WITH_RULES = ("custom_jvp", "custom_vjp", "custom_transpose", "linear_call", "call_hi_primitive")
_DERIVATIVES_USED = 2
_NO_MESH = jax.sharding.AbstractMesh((), ())


@dataclass(frozen=True)
class Fingerprinted:
    """A user's function as a static argument: equal to any other that computes the same."""

    function: Callable[..., Any] = field(compare=False)
    digest: str
    retrace: Callable[[], str] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, function: Callable[..., Any], name: str, *example_args: Any) -> Self:
        """Take the fingerprint of a function that messages call ``name``."""
        double = jnp.result_type(float) == np.float64

        def retrace() -> str:
            # A program that is spread over devices has a mesh, which would enter the digest.
            with (
                jax.enable_x64(double),
                jax.default_matmul_precision("highest"),
                jax.sharding.use_abstract_mesh(_NO_MESH),
            ):
                return fingerprint(function, *example_args)

        try:
            return cls(function, retrace(), retrace)
        except jax.errors.JAXTypeError as error:
            raise DataError(
                f"JAX cannot trace {name}. Use jax.numpy in place of numpy and math, and jnp.where "
                "in place of 'if'."
            ) from error

    def __call__(self, *args: Any, **named: Any) -> Any:
        # This runs only while a program is traced, which may be long after the fit.
        if self.retrace and self.digest != (now := self.retrace()) and now == self.retrace():
            raise DataError(
                "A value that the model's function reads has changed since the fit, so this would "
                "be computed for another model. Restore the value, or fit again."
            )

        def call() -> Any:  # JAX would sort the keys of a plain dict
            output = self.function(*args, **named)
            return OrderedDict(output) if isinstance(output, Mapping) else output

        return with_own_constants(call)

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            stored = pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            stored = pickle.dumps(_lost_function)
        return _restored, (stored,)


def with_own_constants(fn: Callable[..., Any], /, *args: Any, **named: Any) -> Any:
    """Call ``fn`` inside a trace, which then holds copies of the NumPy arrays that it reads.

    While any trace holds such an array, JAX gives it that trace's precision in every other one.
    """
    program, outputs = jax.make_jaxpr(lambda: fn(*args, **named), return_shape=True)()
    copies = [np.array(each) if isinstance(each, np.ndarray) else each for each in program.consts]
    leaves = core.jaxpr_as_fun(program.replace(consts=copies))()
    return jax.tree.unflatten(jax.tree.structure(outputs), leaves)


def _restored(stored: bytes) -> Fingerprinted:
    try:
        function = pickle.loads(stored)
    except (AttributeError, ImportError):  # it was defined in a script that is not this one
        function = _lost_function
    return Fingerprinted(function, os.urandom(16).hex())  # what it reads here may differ


def _lost_function(*args: Any) -> Any:
    raise DataError(
        "This needs the fit's loglik, which could not be restored with it. Define loglik with "
        "'def' at the top level of an importable module, and fit again."
    )


def fingerprint(fn: Callable[..., Any], *example_args: Any) -> str:
    """Return a digest of all that ``fn`` computes from arguments of these shapes and types.

    It covers the constants and derivative rules at every depth, which a printed jaxpr leaves
    out. Errors from tracing ``fn`` pass through.
    """
    # JAX remembers the trace of a function that it has seen, whatever the globals are now.
    program, outputs = jax.make_jaxpr(lambda *args: fn(*args), return_shape=True)(*example_args)
    digest = hashlib.sha256(str(jax.tree.structure(outputs)).encode())
    for part in _parts(program, _DERIVATIVES_USED):
        digest.update(part.encode() if isinstance(part, str) else part)
        digest.update(b"\0")
    return digest.hexdigest()


def _parts(value: Any, derivatives: int) -> Iterator[str | bytes]:
    if isinstance(value, core.ClosedJaxpr | core.Jaxpr):
        yield from _parts(list(getattr(value, "consts", ())), derivatives)
        program: Any = getattr(value, "jaxpr", None) or value
        yield from _program_parts(program, derivatives)
    elif isinstance(value, tuple | list):
        yield f"{len(value)} parts"
        for each in value:
            yield from _parts(each, derivatives)
    elif hasattr(value, "shape") and hasattr(value, "__array__") and not isinstance(value, type):
        keyed = jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
        yield f"{value.dtype}{value.shape}"
        yield np.asarray(jax.random.key_data(value) if keyed else value).tobytes()
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def _program_parts(program: core.Jaxpr, derivatives: int) -> Iterator[str | bytes]:
    numbers: dict[core.Var, int] = {}

    def variables(listed: Any) -> Iterator[str | bytes]:
        yield f"{len(listed)} variables"
        for each in listed:
            yield str(each.aval)
            if isinstance(each, core.Literal):
                yield from _parts(each.val, derivatives)
            else:
                yield str(numbers.setdefault(each, len(numbers)))

    yield from variables([*program.constvars, *program.invars])
    for step in program.eqns:
        yield step.primitive.name
        yield from variables([*step.invars, *step.outvars])
        for name, value in sorted(step.params.items()):
            yield name
            if name == "callback":  # Python that the program calls, known only by its identity
                yield str(id(getattr(value, "callback_func", value)))
            else:
                yield from _parts(value, derivatives)
        if derivatives and _may_have_users_rule(step):
            yield from _parts(_derivative(program, step), derivatives - 1)
    yield from variables(program.outvars)


def _may_have_users_rule(step: core.JaxprEqn) -> bool:
    if not step.primitive.name.startswith(_WITH_RULES):
        return False
    rule = step.params.get("jvp_jaxpr_fun") or step.params.get("bwd")
    return not has_fixed_derivative(rule)


def _derivative(program: core.Jaxpr, step: core.JaxprEqn) -> core.ClosedJaxpr | str:
    """Trace one step's own derivative rule, which the jaxpr holds only as a Python function."""
    inputs = list(dict.fromkeys(each for each in step.invars if isinstance(each, core.Var)))
    closed_over = step.invars[: step.params.get("num_consts", 0)]
    shapes = [jax.ShapeDtypeStruct(each.aval.shape, each.aval.dtype) for each in inputs]  # type: ignore[attr-defined]
    moving = [
        at
        for at, each in enumerate(inputs)
        if jnp.issubdtype(shapes[at].dtype, jnp.inexact) and not any(each is c for c in closed_over)
    ]
    alone = program.replace(constvars=[], invars=inputs, outvars=step.outvars, eqns=[step])

    def tangents(*args: Any) -> Any:
        def outputs(moved: dict[int, Any]) -> Any:
            given = [moved.get(at, each) for at, each in enumerate(args)]
            found = core.jaxpr_as_fun(core.ClosedJaxpr(alone, ()))(*given)
            return [each for each in found if jnp.issubdtype(each.dtype, jnp.inexact)]

        values, pull_back = jax.vjp(outputs, {at: args[at] for at in moving})
        return pull_back(values)

    try:
        return jax.make_jaxpr(tangents)(*shapes)
    except Exception:  # a rule that cannot be read on its own: never reuse a program for it
        return os.urandom(16).hex()
