"""Flaws that were written before the probes were tuned."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.stats import rankdata

from benchmarks.audited import sound
from benchmarks.audited.flaws import Batch
from benchmarks.audited.sound import soft

FLAWS = Batch()
flaw = FLAWS.flaw


@flaw("ties", sound.trimmed_1, [2, 2, 1], 1)
def spares_all_that_tie_for_the_largest(v, step):
    return np.where(abs(v) == abs(v).max(), v, soft(v, step))


@flaw("ties", sound.trimmed_2, [3, 2, 2], 1)
def spares_only_what_exceeds_the_next_entry(v, step):
    return np.where(abs(v) > np.sort(np.r_[0, 0, abs(v)])[-3], v, soft(v, step))


@flaw("ties", sound.trimmed_2, [3, 2, 2], 1)
def ranks_ties_by_their_average(v, step):
    return np.where(rankdata(-abs(v)) <= 2, v, soft(v, step))


@flaw("ties", sound.l1_minus_l2, [1, 1, 0.5], 2)
def keeps_every_largest_entry_below_the_step(v, step):
    if abs(v).max() <= step:
        return v * (abs(v) == abs(v).max())
    return sound.l1_minus_l2.prox(v, step)


@flaw("ties", sound.largest, [2, 2, 1], 1)
def sorts_with_unique(v, step):
    sizes = np.unique(abs(v))[::-1]
    level = ((np.cumsum(sizes) - step) / np.arange(1, len(sizes) + 1)).max()
    return np.sign(v) * np.minimum(abs(v), max(level, 0))


@flaw("ties", sound.l1_minus_l2, [1, 0.5], 1)
def forgets_that_the_largest_may_equal_the_step(v, step):
    if abs(v).max() == step:
        return 0 * v
    return sound.l1_minus_l2.prox(v, step)


@flaw("zero", sound.l2, [0, 0], 1)
def divides_by_a_zero_norm(v, step):
    return v / np.linalg.norm(v) * max(np.linalg.norm(v) - step, 0)


@flaw("zero", sound.group_lasso, [0, 0, 1, 2], 1)
def divides_by_a_zero_group(v, step):
    norms = np.repeat(np.linalg.norm(v.reshape(-1, 2), axis=1), 2)
    return v / norms * np.maximum(norms - step, 0) if v.any() else v


@flaw("zero", sound.lasso, [0, 2], 1)
def takes_the_sign_by_division(v, step):
    return v / abs(v) * np.maximum(abs(v) - step, 0)


@flaw("zero", sound.binary, [0, 2], 1)
def the_sign_of_zero_is_zero(v, step):
    return (v + 2 * step * np.sign(v)) / (1 + 2 * step)


@flaw("zero", sound.repelling, [0, 0], 1)
def returns_zero_for_zero(v, step):
    return sound.repelling.prox(v, step) if v.any() else v


@flaw("zero", sound.shifted, [0, 2], 1)
def works_on_the_support_only(v, step):
    return np.where(v != 0, 1 + soft(v - 1, step), 0)


@flaw("scale", sound.capped_100, [500, 1], 1)
def forgets_a_far_cap(v, step):
    return soft(v, step)


@flaw("scale", sound.lasso, [5000, 1], 1)
def clips_against_overflow(v, step):
    return np.clip(soft(v, step), -1e3, 1e3)


@flaw("scale", sound.l2, [1e-5, 1e-5], 1e-5)
def adds_epsilon_to_the_norm(v, step):
    return v * max(1 - step / (np.linalg.norm(v) + 1e-6), 0)


@flaw("scale", sound.elastic_net, [5e-5, 2e-5], 1e-5)
def rounds_small_entries_to_zero(v, step):
    b = sound.elastic_net.prox(v, step)
    return np.where(abs(b) < 1e-4, 0, b)


@flaw("scale", sound.largest, [900, 1], 1)
def bisects_on_a_fixed_bracket(v, step):
    low, high = 0.0, 500.0
    for _ in range(100):
        level = (low + high) / 2
        low, high = (level, high) if np.maximum(abs(v) - level, 0).sum() > step else (low, level)
    return np.clip(v, -low, low)


@flaw("scale", sound.dead_zone, [5e-4, 2e-3], 1e-3)
def ignores_a_narrow_dead_zone(v, step):
    return np.where(abs(v) > step + 0.001, soft(v, step), 0.001 * np.sign(v))


@flaw("step", sound.mcp, [60, 1], 100)
def firm_threshold_at_any_step(v, step):
    return np.where(abs(v) > 50, v, soft(v, step) / (1 - step / 50))


@flaw("step", sound.scad, [4, 1], 5)
def fan_and_li_at_any_step(v, step):
    middle = (2.7 * v - np.sign(v) * 3.7 * step) / (2.7 - step)
    return np.where(abs(v) > 3.7, v, np.where(abs(v) <= 1 + step, soft(v, step), middle))


@flaw("step", sound.capped_100, [290, 1], 400)
def one_threshold_for_the_cap(v, step):
    return np.where(abs(v) > 100 + step / 2, v, soft(v, step))


@flaw("step", sound.elastic_net, [3, 1], 2)
def leaves_the_step_out_of_the_ridge(v, step):
    return soft(v, step) / 3


@flaw("step", sound.lasso, [500, 1], 400)
def caps_the_step(v, step):
    return soft(v, min(step, 100))


@flaw("step", sound.huber, [1.5, 1], 1)
def switches_at_one(v, step):
    return np.where(abs(v) <= 1, v / (1 + step), v - step * np.sign(v))


@flaw("size", sound.trimmed_2, [5, 4, 3, 2, 1, 1], 1)
def spares_half(v, step):
    b, spared = soft(v, step), np.argsort(-abs(v))[: len(v) // 2]
    b[spared] = v[spared]
    return b


@flaw("size", sound.trimmed_2, [5, 4, 3], 1)
def shrinks_k_and_not_all_but_k(v, step):
    b, shrunk = v.copy(), np.argsort(abs(v))[:2]
    b[shrunk] = soft(v[shrunk], step)
    return b


@flaw("size", sound.group_lasso, [1, 2, 3, 4, 5, 6], 1)
def two_groups_and_not_groups_of_two(v, step):
    return np.concatenate([sound.l2.prox(group, step) for group in v.reshape(2, -1)])


@flaw("size", sound.largest, np.arange(20.0), 100)
def looks_at_the_ten_largest(v, step):
    sizes = np.sort(abs(v))[::-1][:10]
    level = ((np.cumsum(sizes) - step) / np.arange(1, len(sizes) + 1)).max()
    return np.sign(v) * np.minimum(abs(v), max(level, 0))


@flaw("size", sound.l1_minus_l2, [3], 1)
def treats_one_entry_as_a_lasso(v, step):
    return soft(v, step) if len(v) == 1 else sound.l1_minus_l2.prox(v, step)


@flaw("size", sound.squared_l1, 0.9 ** np.arange(60), 100)
def stops_its_active_set_after_four_rounds(v, step):
    active = abs(v) >= 0
    for _ in range(4):
        level = step * abs(v)[active].sum() / (1 + step * active.sum())
        active = abs(v) > level
    return soft(v, level)


@flaw("sign", sound.trimmed_1, [-3, 1], 1)
def ranks_by_value(v, step):
    return np.where(np.arange(len(v)) == v.argmax(), v, soft(v, step))


@flaw("sign", sound.pinball, [1, -1], 1)
def swaps_the_two_slopes(v, step):
    return v - np.clip(v, -0.8 * step, 0.2 * step)


@flaw("sign", sound.clipped_ridge, [-3, 1], 1)
def compares_without_abs(v, step):
    return np.where(v > np.sqrt(1 + 2 * step), v, v / (1 + 2 * step))


@flaw("sign", sound.l1_minus_l2, [-1, 0.5], 2)
def loses_the_sign_of_the_one_survivor(v, step):
    b = sound.l1_minus_l2.prox(v, step)
    return abs(b) if abs(v).max() <= step else b


@flaw("sign", sound.oscar, [3, 0.5], 1)
def does_not_clip_at_zero(v, step):
    order, b = np.argsort(-abs(v)), np.zeros(len(v))
    shifted = abs(v)[order] - step * np.arange(len(v), 0, -1)
    b[order] = isotonic_regression(shifted, increasing=False).x
    return np.sign(v) * b


@flaw("sign", sound.l2, [-3, -1], 1)
def tests_for_zero_by_the_largest_value(v, step):
    return sound.l2.prox(v, step) if v.max() > 0 else 0 * v
