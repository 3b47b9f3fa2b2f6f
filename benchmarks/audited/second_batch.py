"""Flaws that were written after the probes were tuned on the first batch."""

import numpy as np
from scipy.optimize import isotonic_regression

from benchmarks.audited import sound
from benchmarks.audited.flaws import Batch
from benchmarks.audited.sound import best_of, soft

FLAWS = Batch()
flaw = FLAWS.flaw


@flaw("ties", sound.trimmed_2, [3, 3, 1], 1)
def finds_the_largest_again_by_their_values(v, step):
    b, sizes = soft(v, step), list(abs(v))
    for size in sorted(sizes)[-2:]:
        b[sizes.index(size)] = v[sizes.index(size)]
    return b


@flaw("ties", sound.trimmed_2, [3, 2, 2], 1)
def spares_what_is_among_the_top_values(v, step):
    return np.where(np.isin(abs(v), np.sort(abs(v))[-2:]), v, soft(v, step))


@flaw("ties", sound.trimmed_1, [2, 2], 1)
def averages_the_tied_answers(v, step):
    share = (abs(v) == abs(v).max()) / np.sum(abs(v) == abs(v).max())
    return share * v + (1 - share) * soft(v, step)


@flaw("ties", sound.trimmed_1, [2e-9, 1e-9], 1)
def takes_close_entries_for_tied(v, step):
    first = np.isclose(abs(v), abs(v).max()).nonzero()[0][-1]
    return np.where(np.arange(len(v)) == first, v, soft(v, step))


@flaw("ties", sound.huber, [2, 0.5], 1)
def both_branches_are_strict(v, step):
    inner, outer = abs(v) < 1 + step, abs(v) > 1 + step
    return inner * v / (1 + step) + outer * (v - step * np.sign(v))


@flaw("ties", sound.oscar, [3, 3], 0.5)
def tied_entries_share_the_first_weight(v, step):
    order, b = np.argsort(-abs(v)), np.zeros(len(v))
    weights = np.searchsorted(np.sort(abs(v)), abs(v)[order], side="right")
    b[order] = isotonic_regression(abs(v)[order] - step * weights, increasing=False).x.clip(0)
    return np.sign(v) * b


@flaw("zero", sound.l2_minus_l1, [0, 2], 1)
def leaves_zeros_where_they_repel(v, step):
    return sound.l2.prox(v + step * np.sign(v), step)


@flaw("zero", sound.l1_minus_l2, [0, 0], 1)
def normalises_a_zero_vector(v, step):
    if 0 < abs(v).max() <= step:
        return v * (np.arange(len(v)) == abs(v).argmax())
    z = soft(v, step)
    return z + step * z / np.linalg.norm(z)


@flaw("zero", sound.oscar, [5, 0], 1)
def drops_zeros_before_it_weighs(v, step):
    if v.any():
        v[v != 0] = sound.oscar.prox(v[v != 0], step)
    return v


@flaw("zero", sound.squared_l1, [0, 0], 1)
def takes_the_last_of_no_active_entries(v, step):
    sizes = np.sort(abs(v))[::-1]
    levels = step * np.cumsum(sizes) / (1 + step * np.arange(1, len(v) + 1))
    return soft(v, levels[sizes > levels].max())


@flaw("zero", sound.largest, [0.2, 0.1], 1)
def forgets_that_all_may_vanish(v, step):
    level = ((np.cumsum(np.sort(abs(v))[::-1]) - step) / np.arange(1, len(v) + 1)).max()
    return np.sign(v) * np.minimum(abs(v), level)


@flaw("scale", sound.elastic_net, [1e6 + 0.03, 1], 1e-12)
def computes_in_single_precision(v, step):
    return sound.elastic_net.prox(v, step).astype(np.float32)


@flaw("scale", sound.lasso, [2.4e-6, 0], 1e-6)
def rounds_to_six_decimals(v, step):
    return soft(v, step).round(6)


@flaw("scale", sound.l2, [1e-5, 1e-5], 1e-5)
def smooths_the_norm(v, step):
    return v * max(1 - step / np.sqrt(v @ v + 1e-10), 0)


@flaw("scale", sound.capped_100, [5000, 1], 1)
def searches_up_to_ten_times_the_cap(v, step):
    below, above = np.clip(abs(v) - step, 0, 100), np.clip(abs(v), 100, 1000)
    return best_of(v, step, lambda t: np.minimum(t, 100), below, above)


@flaw("scale", sound.trimmed_2, [3e4, 2e4, 1], 1)
def marks_an_entry_by_subtracting_a_large_number(v, step):
    b, sizes = soft(v, step), abs(v)
    for _ in range(2):
        j = sizes.argmax()
        b[j], sizes[j] = v[j], sizes[j] - 1e4
    return b


@flaw("step", sound.clipped_ridge, [2, 1], 2)
def jumps_where_the_entry_meets_the_cap(v, step):
    return np.where(abs(v) > 1, v, v / (1 + 2 * step))


@flaw("step", sound.mcp, [80, 1], 100)
def hard_threshold_at_the_step(v, step):
    return sound.mcp.prox(v, step) if step < 50 else np.where(abs(v) > step, v, 0)


@flaw("step", sound.mcp, [10, 1], 50)
def divides_by_zero_where_the_step_is_gamma(v, step):
    if step > 50:
        return sound.mcp.prox(v, step)
    return np.where(abs(v) > 50, v, soft(v, step) / (1 - step / 50))


@flaw("step", sound.scad, [3, 1], 1)
def has_no_middle_candidate(v, step):
    return best_of(v, step, sound.scad_rho, np.clip(abs(v) - step, 0, 1), abs(v).clip(3.7))


@flaw("step", sound.lasso, [2e-4, 1e-4], 5e-5)
def skips_a_tiny_step(v, step):
    return v if step < 1e-4 else soft(v, step)


@flaw("step", sound.l1_minus_l2, [1, 0.5], 2)
def all_vanish_below_the_step(v, step):
    return sound.l1_minus_l2.prox(v, step) if abs(v).max() > step else 0 * v


@flaw("size", sound.oscar, [9, 8, 7], 1)
def weights_are_written_out_for_four(v, step):
    order, b = np.argsort(-abs(v)), np.zeros(len(v))
    shifted = abs(v)[order] - step * np.linspace(4, 1, len(v))
    b[order] = isotonic_regression(shifted, increasing=False).x.clip(0)
    return np.sign(v) * b


@flaw("size", sound.trimmed_2, np.arange(9.0), 1)
def spares_the_root_of_p(v, step):
    b, spared = soft(v, step), np.argsort(-abs(v))[: round(len(v) ** 0.5)]
    b[spared] = v[spared]
    return b


@flaw("size", sound.squared_l1, np.arange(1.0, 201), 1e-3)
def counts_in_eight_bits(v, step):
    counts = np.cumsum(np.ones(len(v)), dtype=np.int8)
    return soft(v, (step * np.cumsum(np.sort(abs(v))[::-1]) / (1 + step * counts)).max())


@flaw("size", sound.lasso, np.arange(1.0, 21), 1)
def leaves_the_last_partial_block(v, step):
    if len(v) < 16:
        return soft(v, step)
    whole = len(v) // 16 * 16
    return np.r_[soft(v[:whole], step), v[whole:]]


@flaw("size", sound.largest, [3, 2, 1, 1, 1], 6)
def pools_at_most_four(v, step):
    sizes = np.sort(abs(v))[::-1]
    level = max((sizes[:n].sum() - step) / min(n, len(v)) for n in range(1, 5))
    return np.clip(v, -max(level, 0), max(level, 0))


@flaw("sign", sound.shifted, [-0.5, 3], 1)
def assumes_symmetry(v, step):
    return np.copysign(1 + soft(abs(v) - 1, step), v)


@flaw("sign", sound.trimmed_1, [2, -2], 1)
def finds_the_largest_by_its_signed_value(v, step):
    top = v.max() if v.max() > -v.min() else v.min() if v.max() < -v.min() else np.nan
    return np.where(np.cumsum(v == top) * (v == top) == 1, v, soft(v, step))


@flaw("sign", sound.capped_1, [-3, 0.2], 0.5)
def weighs_the_candidates_against_the_signed_entry(v, step):
    below, above = np.clip(abs(v) - step, 0, 1), np.maximum(abs(v), 1)
    stays = step + (above - v) ** 2 / 2 < step * below + (below - v) ** 2 / 2
    return np.sign(v) * np.where(stays, above, below)


@flaw("sign", sound.group_lasso, [3, -3], 1)
def drops_a_group_that_sums_to_zero(v, step):
    return sound.group_lasso.prox(v, step) * np.repeat(v[::2] + v[1::2] != 0, 2)


@flaw("sign", sound.dead_zone, [-0.5, 0.5], 1)
def stops_at_the_right_edge_from_both_sides(v, step):
    return np.where(abs(v) > step + 0.001, soft(v, step), np.where(abs(v) > 0.001, 0.001, v))
