import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rankjax as rj
from rankjax.runtime.tracing import fingerprint

X = np.ones(3, np.float32)


def with_jvp(c, inner=jnp.cos):
    f = jax.custom_jvp(lambda x: jnp.sin(x))
    f.defjvp(lambda x, t: (f(*x), t[0] * inner(*x) * c))
    return f


def with_vjp(c):
    f = jax.custom_vjp(lambda x: jnp.sin(x))
    f.defvjp(lambda x: (f(x), x), lambda x, g: (g * jnp.cos(x) * c,))
    return f


def with_jvps(c):
    f = jax.custom_jvp(jnp.sin)
    f.defjvps(lambda t, _, x: t * jnp.cos(x) * c)
    return f


def with_gradient(c):
    return jax.custom_gradient(lambda x: (jnp.sin(x), lambda g: g * jnp.cos(x) * c))


def with_root(c):
    return lambda x: jax.lax.custom_root(lambda y: y - x, x, lambda _, y: y, lambda _, y: y * c)


def with_constant(c):
    f = jax.custom_jvp(lambda x: x * c)
    f.defjvp(lambda x, t: (f(*x), t[0]))
    return f


MAKERS = {
    "plain": lambda c: lambda x: x * c,
    "jit": lambda c: jax.jit(lambda x: x * c),
    "jit in jit": lambda c: jax.jit(lambda x: jax.jit(lambda y: y * c)(x) + 1),
    "device array": lambda c: (lambda d: jax.jit(lambda x: x * d))(jnp.asarray(c)),
    "scan": lambda c: lambda x: jax.lax.scan(lambda s, _: (s * c, None), x, length=2)[0],
    "cond": lambda c: lambda x: jax.lax.cond(x[0] > 0, jax.jit(lambda: x * c), lambda: x),
    "checkpoint": lambda c: jax.checkpoint(jax.jit(lambda x: x * c)),
    "value of a custom_jvp": with_constant,
    "jvp rule": with_jvp,
    "vjp rule": with_vjp,
    "defjvps": with_jvps,
    "custom_gradient": with_gradient,
    "custom_root": with_root,
    "jvp rule in jit": lambda c: jax.jit(with_jvp(c)),
    "second derivative": lambda c: with_jvp(1.0, with_jvp(c)),
    "beside JAX's rules": lambda c: lambda x: jax.nn.log_sigmoid(x * c) + jax.nn.relu(x),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
@pytest.mark.parametrize("shape", [(), (3,)])
def test_a_fingerprint_changes_with_a_constant_and_with_nothing_else(make, shape):
    def digest(value):
        return fingerprint(make(np.full(shape, value, np.float32)), X)

    assert digest(2) == digest(2) != digest(2.000001)


def test_globals_random_keys_long_arrays_and_callbacks_count():
    state = {"key": jax.random.key(0), "table": np.zeros(5000, np.float32), "call": np.sin}

    def fn(x):
        x = jax.pure_callback(state["call"], jax.ShapeDtypeStruct(x.shape, x.dtype), x)
        return x + jax.random.normal(state["key"]) + jnp.sum(state["table"])

    seen = [fingerprint(fn, X)]
    assert fingerprint(fn, X) == seen[0]
    table = np.float32(np.arange(5000) == 2500)
    for change in ({"key": jax.random.key(1)}, {"table": table}, {"call": np.cos}):
        state.update(change)
        seen.append(fingerprint(fn, X))
    assert len(set(seen)) == 4


def test_a_corrected_derivative_rule_is_used_in_the_next_fit():
    y = np.random.default_rng(0).normal(0, np.sqrt(2), 100)

    def standard_error(slope):
        loss = jax.custom_jvp(lambda z: z**2 / 4)
        loss.defjvps(lambda tangent, _, z: slope * z * tangent)
        return rj.fit_custom(lambda mean, row: -loss(row - mean), 0.0, y).se.iloc[0]

    assert standard_error(0.6) == pytest.approx(np.sqrt(1 / 60))
    assert standard_error(0.5) == pytest.approx(np.sqrt(1 / 50))
