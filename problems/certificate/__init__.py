"""What may be claimed, and why.

`checkpoint` alone gives a status. It takes points that `original` has checked and `breach` has
settled, and bounds that `duality`, `box` or a kernel vouches for, to the figures in `tolerances`.
"""
