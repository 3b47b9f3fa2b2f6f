"""Penalties at a fixed dimension, in the form that methods consume.

A `Penalty` is a declaration. Given p it expands to a short sum of terms, and each family's
mathematics is written once, on its term.
"""
