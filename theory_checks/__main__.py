"""``python -m theory_checks`` is the command, also in a clone that is not installed."""

from theory_checks.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
