"""The command ``trimmed-lasso``."""

import argparse
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from joblib import cpu_count
from rich.console import Console

from theory_checks.claims.instances import DEFAULT_COUNT
from theory_checks.files import is_stream
from theory_checks.paper import CLAIMS
from theory_checks.printing import encodable
from theory_checks.reports import terminal
from theory_checks.reports.document import Block, Table, counted, visible
from theory_checks.reports.report import Report
from theory_checks.verification import resolve, verify
from theory_checks.versions import own_version

PASSED, FAILED, WRONG_CALL, INTERRUPTED = 0, 1, 2, 130
#: A worker is slow to start, so by default one more starts only for this many claims.
CLAIMS_PER_JOB, MOST_JOBS = 10, 4
#: Each option that names an output file, with its writer and its help.
OUTPUTS = {
    "json": (Report.save, "write the report as JSON"),
    "html": (Report.save_html, "write the report as one page"),
    "latex": (Report.save_latex, "write the errors found as a note for pdflatex"),
}


def _output(text: str) -> Path:
    """Refuse a path that cannot be written before the run, not after it."""
    path = Path(text)
    try:
        if path.is_dir():
            raise argparse.ArgumentTypeError(f"{text} is a directory")
        if path.exists():
            writable = is_stream(path) or os.access(path, os.W_OK)
        else:
            folder = path.resolve().parent
            writable = folder.is_dir() and os.access(folder, os.W_OK)
    except (OSError, RuntimeError) as error:  # too long a name, or a loop of links
        raise argparse.ArgumentTypeError(f"cannot write {text}: {error}") from None
    if not writable:
        raise argparse.ArgumentTypeError(
            f"cannot write {text}: no such directory, or no permission"
        )
    return path


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="trimmed-lasso",
        description='Check the claims of "The Trimmed Lasso" (2017), or your own.',
    )
    parser.add_argument("--version", action="version", version=own_version())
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
    run.add_argument(
        "--instances", type=int, metavar="N", help=f"how many to try (default: {DEFAULT_COUNT})"
    )
    run.add_argument(
        "--falsify",
        type=int,
        default=0,
        metavar="N",
        help="also try each claim on N drawn cases, steered as by falsify (default: 0)",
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
        "--jobs",
        type=int,
        metavar="N",
        help=f"workers (default: up to {MOST_JOBS}, for many claims)",
    )
    for option, (_, purpose) in OUTPUTS.items():
        run.add_argument(f"--{option}", type=_output, metavar="FILE", help=purpose)
    return parser


def _check(arguments: argparse.Namespace) -> None:
    """Refuse numbers out of range, and an output that would overwrite another file of the call."""
    for option in ("seed", "falsify"):
        if getattr(arguments, option) < 0:
            raise ValueError(f"--{option} must be nonnegative")
    if arguments.instances is not None and arguments.instances < 1:
        raise ValueError("--instances must be at least 1")
    files = [(name, Path(name)) for name in arguments.claims if name.endswith(".py")]
    for option in OUTPUTS:
        path = getattr(arguments, option)
        if path and not is_stream(path):
            for name, other in files:
                if _same_file(path, other):
                    raise ValueError(f"{name} and --{option} name the same file")
            files.append((f"--{option}", path))


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def _send(text: str, stream: TextIO | None) -> None:
    """Write to a standard stream. If its reader has left, as `head` does, that is no failure."""
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        with open(os.devnull, "w") as nowhere:  # or Python's last flush would fail again
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise


def _say(message: str) -> None:
    with suppress(OSError):
        _send(f"{visible(message)}\n", sys.stderr)


def _show(blocks: Iterable[Block]) -> bool:
    """Print the blocks, and tell whether that worked."""
    screen = Console()
    if screen.is_terminal:
        with screen.capture() as captured:
            screen.print(terminal.render(blocks))
        text = encodable(captured.get())
    else:
        text = terminal.as_text(terminal.render(blocks)) + "\n"
    try:
        _send(text, sys.stdout)
    except OSError as error:
        _say(f"cannot write the output: {error.strerror}")
        return False
    return True


def _save(report: Report, arguments: argparse.Namespace) -> bool:
    """Write every file that can be written, and tell whether all could."""
    saved = True
    for option, (save, _) in OUTPUTS.items():
        if path := getattr(arguments, option):
            try:
                save(report, path)
            except BrokenPipeError:
                pass  # the reader has what it wanted
            except OSError as error:
                _say(f"cannot write {path}: {error.strerror}")
                saved = False
    return saved


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    parser = _parser()
    try:
        arguments = parser.parse_args(argv)
    finally:
        _send("", sys.stdout)  # flushes the text of --help
    if arguments.command == "list":
        listing = Table(["claim", "in the paper"], [(c.id, c.where) for c in CLAIMS.values()])
        return PASSED if _show([listing]) else WRONG_CALL
    try:
        _check(arguments)
        claims = resolve(arguments.claims)
    except ValueError as error:
        parser.error(visible(str(error)))

    watched = sys.stderr is not None and sys.stderr.isatty()
    if not watched:
        _say(f"Checking {counted(len(claims), 'claim')}...")
    try:
        report = verify(
            claims,
            instances=arguments.instances,
            falsify=arguments.falsify,
            seed=arguments.seed,
            solver=arguments.solver,
            n_jobs=arguments.jobs or min(cpu_count(), MOST_JOBS, 1 + len(claims) // CLAIMS_PER_JOB),
            progress=watched,
        )
    except KeyboardInterrupt:
        _say("Interrupted; no file was written.")
        return INTERRUPTED
    saved = _save(report, arguments)
    shown = _show(report.overview(in_full=bool(arguments.claims)))
    if not (saved and shown):
        return WRONG_CALL
    return PASSED if report.ok else FAILED
