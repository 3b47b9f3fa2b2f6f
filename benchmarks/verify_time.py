"""The whole ``trimmed-lasso verify``, by the clock, with its default number of workers."""

import subprocess
import time

from common import verdict

for label in ("first run, which may compile", "second run"):
    start = time.perf_counter()
    subprocess.run(["trimmed-lasso", "verify"], check=True, capture_output=True)
    print(f"{label}: {(seconds := time.perf_counter() - start):.0f} s")
verdict("at most 90 s on two cores", f"{seconds:.0f} s", seconds <= 90)
