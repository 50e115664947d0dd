"""Complex arithmetic on separate real and imaginary arrays, which XLA vectorises well."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

Real = Any  # an array, or a Python number that is folded away while tracing


def _is(value: Real, constant: int) -> bool:
    return isinstance(value, int | float) and value == constant


def _apply(operation: str, a: Real, b: Real) -> Real:
    """`lax` traces faster than the operators do, but needs arrays of one type and rank."""
    if isinstance(a, int | float) or isinstance(b, int | float):
        return getattr(operator, operation)(a, b)
    if a.ndim and b.ndim and a.ndim != b.ndim:
        a, b = jnp.broadcast_arrays(a, b)
    return getattr(lax, operation)(a, b)


def _times(a: Real, b: Real) -> Real:
    if _is(a, 0) or _is(b, 0):
        return 0
    return b if _is(a, 1) else a if _is(b, 1) else _apply("mul", a, b)


def _plus(a: Real, b: Real) -> Real:
    return b if _is(a, 0) else a if _is(b, 0) else _apply("add", a, b)


def _minus(a: Real, b: Real) -> Real:
    return a if _is(b, 0) else -b if _is(a, 0) else _apply("sub", a, b)


@jax.tree_util.register_pytree_node_class
class Split:
    """A complex array. Parts that are a literal 0 or 1 cost nothing, so g = 0 and μ = 1 are free.

    In an expression with a real array, the `Split` goes on the left.
    """

    __slots__ = ("im", "re")

    def __init__(self, re: Real, im: Real = 0) -> None:
        self.re, self.im = re, im

    def tree_flatten(self) -> tuple[tuple[Real, Real], None]:
        return (self.re, self.im), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[Real, Real]) -> "Split":
        return cls(*parts)

    def __add__(self, other: "Split | Real") -> "Split":
        other = lift(other)
        return Split(_plus(self.re, other.re), _plus(self.im, other.im))

    def __sub__(self, other: "Split | Real") -> "Split":
        other = lift(other)
        return Split(_minus(self.re, other.re), _minus(self.im, other.im))

    def __neg__(self) -> "Split":
        return Split(-self.re, -self.im)

    def __mul__(self, other: "Split | Real") -> "Split":
        other = lift(other)
        return Split(
            _minus(_times(self.re, other.re), _times(self.im, other.im)),
            _plus(_times(self.re, other.im), _times(self.im, other.re)),
        )

    def __getitem__(self, index: Any) -> "Split":
        return Split(*(p if isinstance(p, int | float) else p[index] for p in (self.re, self.im)))

    def conj(self) -> "Split":
        return Split(self.re, -self.im)

    def times_i(self) -> "Split":
        return Split(-self.im, self.re)

    def dot(self, other: "Split") -> Real:
        """Re(self · conj(other))."""
        return _plus(_times(self.re, other.re), _times(self.im, other.im))

    def cross(self, other: "Split") -> Real:
        """Im(self · conj(other))."""
        return _minus(_times(self.im, other.re), _times(self.re, other.im))

    def norm(self) -> Real:
        """The squared modulus."""
        return self.dot(self)

    def size(self) -> Real:
        """|Re| + |Im|: the modulus to within √2, without a root or an overflow."""
        return _plus(abs(self.re), abs(self.im))

    def reciprocal(self) -> "Split":
        if _is(self.im, 0):
            return Split(1 / self.re)
        scale = 1 / lax.stop_gradient(self.size())
        scaled = self * scale
        return scaled.conj() * (scale / scaled.norm())


def lift(value: Split | Real) -> Split:
    return value if isinstance(value, Split) else Split(value)


def concatenate(*arrays: Split) -> Split:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *arrays)


def select(condition: jax.Array, chosen: Split, otherwise: Split) -> Split:
    def part(a: Real, b: Real) -> Real:
        return 0 if _is(a, 0) and _is(b, 0) else jnp.where(condition, a, b)

    return Split(part(chosen.re, otherwise.re), part(chosen.im, otherwise.im))
