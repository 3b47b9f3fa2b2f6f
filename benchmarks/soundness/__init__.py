"""A campaign of tiny solves, each judged by oracles that share no code with the solvers.

    python -m benchmarks.soundness --help

A family is a function from a random generator to some `judge.Instance`s. To add one, write that
function and give it a row in `campaign.FAMILIES`.
"""
