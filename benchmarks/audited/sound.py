"""Sound penalties: pairs with a closed-form prox, and some of the library's own."""

import cvxpy as cp
import numpy as np
import sympy
from scipy.optimize import isotonic_regression

from penalties import (
    L0,
    L1,
    MCP,
    SCAD,
    DifferenceOfConvex,
    Log,
    Lq,
    Separable,
    Slope,
    TopK,
    TrimmedLasso,
)


def pair(name, f1, f2=lambda b: cp.Constant(0)):
    """Turn the decorated prox into a penalty."""
    return lambda prox: DifferenceOfConvex(f1, f2, prox=prox, name=name)


def soft(v, step):
    return np.sign(v) * np.maximum(abs(v) - step, 0)


def best_of(v, step, rho, *candidates):
    """Return, entry by entry, the best of some magnitudes, with the sign of v."""
    sizes = np.array(np.broadcast_arrays(*candidates))
    costs = step * rho(sizes) + (sizes - abs(v)) ** 2 / 2
    return np.sign(v) * sizes[costs.argmin(axis=0), np.arange(len(v))]


def in_twos(b):
    return cp.norm(cp.reshape(b, (2, -1), order="F"), axis=0)


@pair("Lasso", cp.norm1)
def lasso(v, step):
    return soft(v, step)


@pair("elastic net", lambda b: cp.norm1(b) + cp.sum_squares(b))
def elastic_net(v, step):
    return soft(v, step) / (1 + 2 * step)


@pair("l2", cp.norm2)
def l2(v, step):
    length = np.linalg.norm(v)
    return v * (1 - step / length) if length > step else 0 * v


@pair("max", cp.norm_inf)
def largest(v, step):
    level = ((np.cumsum(np.sort(abs(v))[::-1]) - step) / np.arange(1, len(v) + 1)).max()
    return np.sign(v) * np.minimum(abs(v), max(level, 0))


@pair("squared l1", lambda b: cp.square(cp.norm1(b)) / 2)
def squared_l1(v, step):
    sums = np.cumsum(np.sort(abs(v))[::-1])
    return soft(v, (step * sums / (1 + step * np.arange(1, len(v) + 1))).max())


@pair("group Lasso", lambda b: cp.sum(in_twos(b)))
def group_lasso(v, step):
    return np.concatenate([l2.prox(group, step) for group in v.reshape(-1, 2)])


@pair("OSCAR", lambda b: cp.dotsort(cp.abs(b), np.arange(1.0, b.size + 1)))
def oscar(v, step):
    order, b = np.argsort(-abs(v)), np.zeros(len(v))
    shifted = abs(v)[order] - step * np.arange(len(v), 0, -1)
    b[order] = isotonic_regression(shifted, increasing=False).x.clip(0)
    return np.sign(v) * b


@pair("pinball", lambda b: cp.sum(cp.maximum(0.8 * b, -0.2 * b)))
def pinball(v, step):
    return v - np.clip(v, -0.2 * step, 0.8 * step)


@pair("Huber", lambda b: cp.sum(cp.huber(b)) / 2)
def huber(v, step):
    return np.where(abs(v) <= 1 + step, v / (1 + step), v - step * np.sign(v))


@pair("dead zone", lambda b: cp.sum(cp.pos(cp.abs(b) - 0.001)))
def dead_zone(v, step):
    return np.sign(v) * np.minimum(abs(v), np.maximum(abs(v) - step, 0.001))


def _trimmed(k):
    @pair(f"trimmed Lasso, k = {k}", cp.norm1, lambda b: cp.sum_largest(cp.abs(b), k))
    def trimmed(v, step):
        b, spared = soft(v, step), np.argsort(abs(v))[-k:]  # of tied entries, the last
        b[spared] = v[spared]
        return b

    return trimmed


def _capped(cap):
    @pair(f"Lasso capped at {cap:g}", cp.norm1, lambda b: cp.sum(cp.pos(cp.abs(b) - cap)))
    def capped(v, step):
        below, above = np.clip(abs(v) - step, 0, cap), np.maximum(abs(v), cap)
        return best_of(v, step, lambda t: np.minimum(t, cap), below, above)

    return capped


trimmed_1, trimmed_2, capped_1, capped_100 = _trimmed(1), _trimmed(2), _capped(1), _capped(100)


@pair("clipped ridge", cp.sum_squares, lambda b: cp.sum(cp.pos(cp.square(b) - 1)))
def clipped_ridge(v, step):
    return np.where(v**2 > 1 + 2 * step, v, v / (1 + 2 * step))


@pair("MCP", cp.norm1, lambda b: cp.sum(cp.huber(b, 50)) / 100)
def mcp(v, step):
    if step >= 50:
        return np.where(v**2 > 50 * step, v, 0)
    return np.where(abs(v) > 50, v, soft(v, step) / (1 - step / 50))


def scad_rho(t):
    return np.minimum(t, 3.7) - (np.clip(t, 1, 3.7) - 1) ** 2 / 5.4


@pair("SCAD", cp.norm1, lambda b: cp.sum(cp.huber(cp.pos(cp.abs(b) - 1), 2.7)) / 5.4)
def scad(v, step):
    middle = np.clip((2.7 * abs(v) - 3.7 * step) / (2.7 - step), 1, 3.7) if step < 2.7 else 1
    return best_of(v, step, scad_rho, np.clip(abs(v) - step, 0, 1), middle, abs(v).clip(3.7))


@pair("l1 - l2", cp.norm1, cp.norm2)
def l1_minus_l2(v, step):
    """Lou and Yan (2018), Fast L1-L2 minimization via a proximal operator."""
    if abs(v).max() <= step:
        return v * (np.arange(len(v)) == abs(v).argmax())
    z = soft(v, step)
    return z * (1 + step / np.linalg.norm(z))


@pair("l1 - 2 l2 + ridge", lambda b: cp.norm1(b) + cp.sum_squares(b) / 2, lambda b: 2 * cp.norm2(b))
def repelling(v, step):
    """Zero is a local maximum, so the prox of zero is not zero."""
    z, j = soft(v, step), abs(v).argmax()
    if z.any():
        return z * (1 + 2 * step / np.linalg.norm(z)) / (1 + step)
    z[j] = np.copysign(abs(v[j]) + step, v[j])
    return z / (1 + step)


@pair("l2 - l1", cp.norm2, cp.norm1)
def l2_minus_l1(v, step):
    return l2.prox(v + np.copysign(step, v), step)


@pair("distance to the signs", lambda b: cp.sum_squares(b) + b.size, lambda b: 2 * cp.norm1(b))
def binary(v, step):
    return (v + np.copysign(2 * step, v)) / (1 + 2 * step)


@pair("shifted Lasso", lambda b: cp.norm1(b - 1))
def shifted(v, step):
    return 1 + soft(v - 1, step)


PAIRS = [value for value in list(globals().values()) if isinstance(value, DifferenceOfConvex)]
SOUND = [
    *PAIRS,
    1e6 * l1_minus_l2,
    1e-6 * capped_100,
    L0(),
    MCP(1, 0.5),
    SCAD(1, 3.7),
    Lq(1, 2),
    Log(1, 10),
    TopK(2),
    Slope([3, 2, 2, 0]),
    TrimmedLasso(2) + 0.1 * L1(),
    TrimmedLasso(1).weighted([0, 1, 2, 3]),
    TrimmedLasso(1).grouped([0, 0, 1, 1, 2]),
    TrimmedLasso(1).spectral(),
    Separable(lambda t: 1 - sympy.exp(-t)).trimmed(2),
]
