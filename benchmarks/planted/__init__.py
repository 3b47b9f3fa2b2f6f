"""Plant small errors, one at a time, and list those that `verify` misses.

    python -m benchmarks.planted --help

`mutations` makes the errors, `targets` says where, and `hunt` runs the claims against each.
"""
