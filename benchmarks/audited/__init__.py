"""Audit penalties that have one flaw each, and sound ones, and count the right verdicts.

    python -m benchmarks.audited --help

`sound` holds the sound penalties, and `flaws` what a flaw is. `first_batch` was written before the
audit's probes were tuned on it, and `second_batch` afterwards.
"""
