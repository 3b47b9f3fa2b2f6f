"""The command ``trimmed-lasso``."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from joblib import cpu_count
from rich.console import Console

from theory_checks.paper import CLAIMS
from theory_checks.reports import terminal
from theory_checks.verification import resolve, verify


def _output(text: str) -> Path:
    """Refuse a path that cannot be written before the run, not after it."""
    path = Path(text)
    if path.is_dir():
        raise argparse.ArgumentTypeError(f"{text} is a directory")
    if not os.access(path if path.exists() else path.parent, os.W_OK) or path.parent.is_file():
        raise argparse.ArgumentTypeError(
            f"cannot write {text}: no such directory, or no permission"
        )
    return path


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="trimmed-lasso",
        description='Check the claims of "The Trimmed Lasso" (2017), or your own.',
    )
    parser.add_argument("--version", action="version", version=version("trimmed-lasso"))
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("list", help="list the paper's claims")
    run = commands.add_parser(
        "verify",
        help="check claims",
        epilog="Exit status: 0 if every claim holds or is corrected, 1 if not, 2 for a wrong call.",
    )
    run.add_argument(
        "claims", nargs="*", metavar="ID", help="an id or a .py file of claims (default: all ids)"
    )
    run.add_argument("--seed", type=int, default=0, metavar="N", help="for the random instances")
    run.add_argument(
        "--solver",
        type=str.upper,
        choices=["CLARABEL", "SCS"],
        metavar="NAME",
        help="CLARABEL (default) or SCS",
    )
    run.add_argument(
        "--jobs", type=int, metavar="N", help="workers (default: up to 4, for many claims)"
    )
    run.add_argument("--json", type=_output, metavar="FILE", help="write the report as JSON")
    run.add_argument("--html", type=_output, metavar="FILE", help="write the report as one page")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    console = Console()
    if arguments.command == "list":
        console.print(
            terminal.table(["claim", "in the paper"], [(c.id, c.where) for c in CLAIMS.values()])
        )
        return 0
    if arguments.seed < 0:
        parser.error("--seed must be nonnegative")
    if arguments.json and arguments.json == arguments.html:
        parser.error("--json and --html name the same file")
    try:
        claims = resolve(arguments.claims)
    except ValueError as error:
        parser.error(terminal.plain(str(error)).plain)
    if not sys.stderr.isatty():
        print(
            f"Checking {len(claims)} of the claims..."
            if arguments.claims
            else "Checking every claim...",
            file=sys.stderr,
        )
    try:
        report = verify(
            claims,
            seed=arguments.seed,
            solver=arguments.solver,
            n_jobs=arguments.jobs or min(cpu_count(), 4, 1 + len(claims) // 10),
            progress=sys.stderr.isatty(),
        )
    except KeyboardInterrupt:
        print("Interrupted; no file was written.", file=sys.stderr)
        return 130
    status = 0 if report.ok else 1
    for path, save in ((arguments.json, report.save), (arguments.html, report.save_html)):
        try:
            if path:
                save(path)
        except OSError as error:
            print(f"cannot write {path}: {error.strerror}", file=sys.stderr)
            status = 2
    for result in report:
        if arguments.claims or result.verdict == "refuted":
            console.print(terminal.details(result), "")
    console.print(terminal.overview(report))
    return status
