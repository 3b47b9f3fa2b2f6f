"""Flaws that were written after the last change to the probes."""

import numpy as np
from scipy.optimize import isotonic_regression

from benchmarks.audited import sound
from benchmarks.audited.flaws import Batch
from benchmarks.audited.sound import best_of, soft

FLAWS = Batch()
flaw = FLAWS.flaw


@flaw("ties", sound.trimmed_2, [2, 2, 2], 1)
def counts_the_entries_that_are_strictly_larger(v, step):
    return np.where((abs(v)[:, None] < abs(v)).sum(axis=1) < 2, v, soft(v, step))


@flaw("ties", sound.trimmed_2, [3, 3, 1], 1)
def keys_a_dictionary_by_magnitude(v, step):
    b, place = soft(v, step), {size: j for j, size in enumerate(abs(v))}
    spared = [place[size] for size in sorted(place)[-2:]]
    b[spared] = v[spared]
    return b


@flaw("ties", sound.clipped_ridge, [3, 1], 4)
def adds_both_answers_at_the_jump(v, step):
    return v * (v**2 >= 1 + 2 * step) + v / (1 + 2 * step) * (v**2 <= 1 + 2 * step)


@flaw("ties", sound.repelling, [0.5, 0.5], 1)
def moves_every_largest_entry(v, step):
    if abs(v).max() > step or not v.any():
        return sound.repelling.prox(v, step)
    return (abs(v) == abs(v).max()) * (v + step * np.sign(v)) / (1 + step)


@flaw("zero", sound.binary, [0, 2], 1)
def has_a_branch_for_each_strict_sign(v, step):
    return np.select([v > 0, v < 0], [v + 2 * step, v - 2 * step]) / (1 + 2 * step)


@flaw("zero", sound.huber, [0, 2], 1)
def rescales_by_the_ratio_to_the_entry(v, step):
    return v * (sound.huber.prox(abs(v), step) / abs(v))


@flaw("zero", sound.largest, [0, 0], 1)
def normalises_by_the_largest_entry(v, step):
    top = abs(v).max()
    return top * sound.largest.prox(v / top, step / top)


@flaw("zero", sound.group_lasso, [0, 3], 1)
def takes_a_group_with_a_zero_for_a_zero_group(v, step):
    return sound.group_lasso.prox(v, step) * np.repeat(v.reshape(-1, 2).all(axis=1), 2)


@flaw("scale", sound.l2, [1e-4, 1e-4], 1e-5)
def tests_the_squared_norm_against_a_tolerance(v, step):
    return 0 * v if v @ v < 1e-7 else sound.l2.prox(v, step)


@flaw("scale", sound.capped_1, [3000, 1], 5e6)
def starts_its_best_cost_at_a_million(v, step):
    b, least = 0 * v, np.full(len(v), 1e6)
    for size in (np.maximum(abs(v), 1), np.clip(abs(v) - step, 0, 1)):
        cost = step * np.minimum(size, 1) + (size - abs(v)) ** 2 / 2
        b, least = np.where(cost < least, size, b), np.minimum(cost, least)
    return np.sign(v) * np.where(least < 1e6, b, abs(v))


@flaw("scale", sound.mcp, [70, 1], 1)
def keeps_expanding_beyond_the_knot(v, step):
    return soft(v, step) / (1 - step / 50) if step < 50 else sound.mcp.prox(v, step)


@flaw("scale", sound.lasso, [1e-6, 0], 5e-7)
def returns_zero_if_all_is_close_to_it(v, step):
    return 0 * v if np.allclose(v, 0, atol=1e-5) else soft(v, step)


@flaw("step", sound.l2, [3, 4], 2)
def squares_the_step(v, step):
    return sound.l2.prox(v, step**2)


@flaw("step", sound.capped_1, [3.5, 0], 4)
def hard_threshold_at_the_step_from_two(v, step):
    return sound.capped_1.prox(v, step) if step < 2 else np.where(abs(v) > step, v, 0)


@flaw("step", sound.elastic_net, [900, 1], 200)
def takes_twenty_gradient_steps(v, step):
    b, rate = v.copy(), 1 / (1 + 2 * min(step, 100))
    for _ in range(20):
        b = soft(b - rate * (b - v + 2 * step * b), rate * step)
    return b


@flaw("step", sound.scad, [3.5, 1], 2.4)
def leaves_the_middle_out_from_step_two(v, step):
    if step < 2:
        return sound.scad.prox(v, step)
    return best_of(v, step, sound.scad_rho, np.clip(abs(v) - step, 0, 1), abs(v).clip(3.7))


@flaw("size", sound.trimmed_1, np.arange(1.0, 9), 1)
def spares_a_quarter(v, step):
    b, spared = soft(v, step), np.argsort(-abs(v))[: max(len(v) // 4, 1)]
    b[spared] = v[spared]
    return b


@flaw("size", sound.trimmed_2, [2, 1], 1)
def slices_from_the_end_by_zero(v, step):
    b, shrunk = v.copy(), np.argsort(-abs(v))[-(len(v) - 2) :]
    b[shrunk] = soft(v[shrunk], step)
    return b


@flaw("size", sound.l2, np.ones(9), 1)
def weighs_by_the_root_of_the_size(v, step):
    return sound.l2.prox(v, step * np.sqrt(len(v)) / 2)


@flaw("size", sound.oscar, np.ones(12), 0.1)
def sorts_the_weights_as_text(v, step):
    weights = np.array(sorted(map(str, range(1, len(v) + 1)), reverse=True), dtype=float)
    order, b = np.argsort(-abs(v)), np.zeros(len(v))
    shifted = abs(v)[order] - step * weights
    b[order] = isotonic_regression(shifted, increasing=False).x.clip(0)
    return np.sign(v) * b


@flaw("sign", sound.largest, [-3, 1], 1)
def clips_from_above_only(v, step):
    return np.minimum(v, abs(sound.largest.prox(v, step)).max())


@flaw("sign", sound.oscar, [-3, 1], 0.1)
def restores_the_signs_in_sorted_order(v, step):
    return np.sign(v[np.argsort(abs(v))]) * abs(sound.oscar.prox(v, step))


@flaw("sign", sound.huber, [-3, 1], 1)
def always_subtracts_the_step(v, step):
    return np.where(abs(v) <= 1 + step, v / (1 + step), v - step)


@flaw("sign", sound.mcp, [-70, 1], 60)
def hard_threshold_without_abs(v, step):
    return np.where(v > np.sqrt(50 * step), v, 0) if step >= 50 else sound.mcp.prox(v, step)
