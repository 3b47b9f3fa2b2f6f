"""Audit penalties that have one flaw each, and sound ones, and count the right verdicts.

    python -m benchmarks.audited --help

`sound` holds the sound penalties, and `flaws` what a flaw is. The audit's probes were tuned on the
first two batches of flaws. The third came afterwards; if it is ever tuned on, write a fourth.
"""
