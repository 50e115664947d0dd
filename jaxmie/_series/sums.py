"""Efficiencies and coefficients of one block of spheres, with their first derivatives.

Spheres arrive as a dict of real arrays: "x", "m.re", "m.im", and both parts of "g" and "mu"
unless those are 0 and 1. Results are keyed by field and then by the inputs they are derivatives
in: ("ext",) or ("ext", "m.im"). `vary` names the parameters to differentiate in, such as "m".

A layered sphere has those for its outer layer, and "inner_x.0", "inner_m.0.re", "inner_m.0.im"
and so on for the others, core first. "inner_x" and "inner_m" each vary as one parameter, whose
slopes have a row for each layer.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import orders
from .bessel import Order, fold_orders
from .loops import Loops
from .multipoles import ONE, Multipole, Sphere
from .shells import LayeredSphere
from .split import Split, lift
from .tables import Tables

Spheres = dict[str, Array]
Output = tuple[str, ...]
Results = dict[Output, Array]
Sums = dict[str, Any]

_REAL = ("x", "inner_x")  # parameters
COEFFICIENT_FIELDS = ("a.re", "a.im", "b.re", "b.im")


def inner_layers(inputs: Spheres) -> int:
    return sum(key.startswith("inner_x") for key in inputs)


def _at_least(x: Array, least: float) -> Array:
    """The larger of the two, with the derivative of x either way."""
    return jnp.where(x < least, x - lax.stop_gradient(x) + least, x)


def sphere_of(inputs: Spheres, vary: tuple[str, ...], loops: Loops) -> tuple[Sphere, Array]:
    """The block, and where it is invisible: of no size, or the same as the medium."""
    m, g, mu = (
        Split(inputs[f"{name}.re"], inputs[f"{name}.im"]) if f"{name}.re" in inputs else None
        for name in ("m", "g", "mu")
    )
    assert m is not None
    x, least = inputs["x"], orders.smallest_size(inputs["x"].dtype)
    mu = mu or ONE
    unlike = Split((m - 1).size()) + (mu - 1).size() + (g.size() if g else 0)
    if not inner_layers(inputs):
        invisible = (x < least) | (unlike.re == 0)
        return Sphere(_at_least(x, least), m, g, mu, vary, loops), invisible

    def layers(inner: str, outer: Array) -> Array:
        return jnp.stack([*(inputs[inner.format(i)] for i in range(inner_layers(inputs))), outer])

    sizes = layers("inner_x.{}", x)
    indices = Split(layers("inner_m.{}.re", m.re), layers("inner_m.{}.im", m.im))
    filled = sizes > jnp.pad(sizes[:-1], ((1, 0), (0, 0)))
    seen = (filled & ((indices - 1).size() != 0)).any(axis=0) | (g.size() != 0 if g else False)
    # A core of no size stands in as one far smaller than the smallest sphere around it.
    sizes = _at_least(layers("inner_x.{}", _at_least(x, least)), least**1.5)
    return LayeredSphere(sizes, indices, g, vary, loops), (x < least) | ~seen


def _keyed(values: dict[str, Array], slopes: dict[str, dict[str, Split]]) -> Results:
    """Values, and their partials in real inputs. A slope S means a change of Re(S dp)."""
    results: Results = {(field,): value for field, value in values.items()}
    for name, by_field in slopes.items():
        for field, slope in by_field.items():
            rows = {name: slope}
            if name.startswith("inner"):
                rows = {f"{name}.{i}": slope[i] for i in range(len(slope.re))}
            for key, row in rows.items():
                if name in _REAL:
                    results[field, key] = row.re
                else:
                    results[field, f"{key}.re"], results[field, f"{key}.im"] = row.re, -row.im
    return results


def _terms(n: Array, a: Multipole, b: Multipole, above: tuple[Split, Split]) -> Sums:
    """One order's share of each sum. `above` holds aₙ₊₁ and bₙ₊₁."""
    weight, sign, across, within = _weights(n)
    return {
        "ext": weight * (a.value.re + b.value.re),
        "sca": weight * (a.value.norm() + b.value.norm()),
        "abs": weight * (a.absorbed + b.absorbed),
        "back": (a.value - b.value) * (weight * sign),
        "asymmetry": across * (a.value.dot(above[0]) + b.value.dot(above[1]))
        + within * a.value.dot(b.value),
    }


def _slope_terms(
    name: str,
    n: Array,
    a: Multipole,
    b: Multipole,
    above: tuple[Split, Split],
    slopes_above: tuple[Split, Split],
) -> Sums:
    weight, sign, across, within = _weights(n)
    da, db = a.slopes[name], b.slopes[name]
    a_conj, b_conj = a.value.conj(), b.value.conj()
    return {
        "ext": (da + db) * weight,
        "sca": (da * a_conj + db * b_conj) * (2 * weight),
        "abs": (a.absorbed_slopes[name] + b.absorbed_slopes[name]) * weight,
        "back": (da - db) * (weight * sign),
        "asymmetry": (
            da * above[0].conj()
            + slopes_above[0] * a_conj
            + db * above[1].conj()
            + slopes_above[1] * b_conj
        )
        * across
        + (da * b_conj + db * a_conj) * within,
    }


def _needed(name: str, slopes: Sums) -> Sums:
    """Of a real sum's slope in a real parameter, only the real part. XLA would carry both."""
    return {f: s.re if name in _REAL and f != "back" else s for f, s in slopes.items()}


def _weights(n: Array) -> tuple[Array, Array, Array, Array]:
    """2n + 1, (−1)ⁿ, and the asymmetry's weights across orders and within one."""
    sign = 1 - 2 * (n - 2 * jnp.floor(n / 2))
    return 2 * n + 1, sign, n * (n + 2) / (n + 1), (2 * n + 1) / (n * (n + 1))


def _normalise(
    sphere: Sphere, invisible: Array, sums: Sums, sum_slopes: dict[str, Sums]
) -> tuple[Sums, dict[str, Sums]]:
    """From the sums over orders to efficiencies, and likewise for their slopes."""
    linear = 2 * sphere.sigma * (sphere.sigma / sphere.x) ** 2  # 2σ³/x²
    quadratic = linear * sphere.sigma_cubed
    values: Sums = {}
    slopes: dict[str, Sums] = {p: {} for p in sum_slopes}
    for field, total in sums.items():
        if field == "asymmetry":
            per_sca = jnp.where(invisible | (sums["sca"] == 0), 0, 1 / sums["sca"])
            values[field] = 2 * total * per_sca
            for p, slope in sum_slopes.items():
                slopes[p][field] = (slope[field] * 2 - slope["sca"] * values[field]) * per_sca
            continue
        if field == "back":
            values[field], scale = total.norm() * quadratic / 2, total.conj() * quadratic
        else:
            scale = quadratic if field == "sca" else linear
            values[field] = total * scale
        for p, slope in sum_slopes.items():
            from_area = 2 * values[field] / sphere.x if p == "x" else 0
            slopes[p][field] = slope[field] * scale - from_area
    return values, slopes


def efficiency_block(
    inputs: Spheres, tables: Tables, loops: Loops, vary: tuple[str, ...], fields: list[str]
) -> tuple[Results, Tables]:
    """The efficiencies named in `fields`, and the working tables."""
    if "asymmetry" in fields and "sca" not in fields:
        fields = [*fields, "sca"]
    sphere, invisible = sphere_of(inputs, vary, loops)
    x, zero = sphere.x, jnp.zeros_like(sphere.x)
    nothing = Split(zero, zero)

    def no_slope(name: str) -> Split:
        if not name.startswith("inner"):
            return nothing
        rows = jnp.broadcast_to(zero, (inner_layers(inputs), x.size))
        return Split(rows, rows)

    def accumulate(sums: Sums, terms: Sums) -> Sums:
        return {field: sums[field] + terms[field] for field in fields}

    def add(total: Any, order: Order) -> Any:
        sums, slopes, above, slopes_above = total
        a, b = sphere.multipoles(order)
        if not neighbours:  # unused, and XLA would not see that through the loops
            above, slopes_above = none_above
        return (
            accumulate(sums, _terms(order.n, a, b, above)),
            {
                p: accumulate(
                    slopes[p], _needed(p, _slope_terms(p, order.n, a, b, above, slopes_above[p]))
                )
                for p in vary
            },
            (a.value, b.value) if neighbours else None,
            {p: (a.slopes[p], b.slopes[p]) for p in vary} if neighbours else None,
        )

    neighbours = "asymmetry" in fields
    none_above = (nothing, nothing), {p: (no_slope(p), no_slope(p)) for p in vary}
    empty: Any = (
        {field: nothing if field == "back" else zero for field in fields},
        {p: _needed(p, dict.fromkeys(fields, no_slope(p))) for p in vary},
        *(none_above if neighbours else (None, None)),
    )
    terms = orders.summed_terms(x)
    z, beside = sphere.inside()
    total, tables = fold_orders(x, z, terms, tables, loops, add, empty, beside=beside)
    sum_slopes = {p: {field: lift(s) for field, s in total[1][p].items()} for p in vary}
    values, slopes = _normalise(sphere, invisible, total[0], sum_slopes)
    values = {field: jnp.where(invisible, 0, value) for field, value in values.items()}
    return _keyed(values, slopes), tables


def coefficient_block(
    inputs: Spheres, tables: Tables, loops: Loops, vary: tuple[str, ...], n_max: int
) -> tuple[Results, Tables]:
    """The `COEFFICIENT_FIELDS`, with a row for each order up to `n_max`, and the working table."""
    sphere, invisible = sphere_of(inputs, vary, loops)
    x = sphere.x
    exact = x.dtype == jnp.float64  # float32 has no range for orders that do not count
    wanted = orders.full_terms(x) if exact else orders.summed_terms(x)

    def store(total: Any, order: Order) -> Any:
        a, b = sphere.multipoles(order)
        new = ((a.value, b.value), {p: (a.slopes[p], b.slopes[p]) for p in vary})
        row = jnp.minimum(order.n.astype(jnp.int32), n_max) - 1  # rows run downward, so n_max wins
        return jax.tree.map(
            lambda rows, part: lax.dynamic_update_index_in_dim(
                rows, jnp.where(order.n <= wanted, part * sphere.sigma_cubed, 0), row, 0
            ),
            total,
            new,
        )

    zero = jnp.broadcast_to(jnp.zeros_like(x), (n_max, x.size))
    pair = (Split(zero, zero), Split(zero, zero))
    terms = orders.padded_terms(x) if exact else wanted
    empty = (pair, dict.fromkeys(vary, pair))
    z, beside = sphere.inside()
    (values, slopes), tables = fold_orders(x, z, terms, tables, loops, store, empty, beside=beside)

    def parts(a: Split, b: Split) -> dict[str, Split]:
        """Each field as the real part of something: Im c = Re(−ic)."""
        return dict(zip(COEFFICIENT_FIELDS, (a, -a.times_i(), b, -b.times_i()), strict=True))

    shown = {field: jnp.where(invisible[None], 0, c.re) for field, c in parts(*values).items()}
    return _keyed(shown, {p: parts(*slopes[p]) for p in vary}), tables
