"""How long `falsify` takes to rediscover five errata from the printed statements, and to end."""

from functools import partial

from common import timed, verdict

from penalties import L1, TrimmedLasso
from theory_checks import at_most, falsify
from theory_checks.paper import admm, clipped_lasso, exactness, structure

for printed in (
    clipped_lasso.only_if_as_printed,
    clipped_lasso.if_as_printed,
    exactness.row_threshold_as_printed,
    structure.observation_2_6_as_printed,
    admm.shift_as_printed,
):
    found, times = zip(*(timed(falsify, printed, seed) for seed in range(3)), strict=True)
    figure = ", ".join(f"{seconds:.1f} s" for seconds in times)
    verdict(f"{printed.__name__} under 30 s", figure, None not in found and max(times) < 30)


def below_l1(case):
    return at_most(TrimmedLasso(case.k)(case.b), L1()(case.b))


_, seconds = timed(partial(falsify, below_l1, quiet=True))
verdict("1000 cases of a cheap true statement under 5 s", f"{seconds:.1f} s", seconds < 5)
