"""Write files whole or not at all, and read back what any release wrote."""

import errno
import json
import os
import secrets
import stat
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

Content = dict[str, Any]
#: Turns the content of one format into that of the next. A kind of file with n of them is at
#: format n + 1.
Migration = Callable[[Content], Content]
Stored = TypeVar("Stored")
PathLike = str | os.PathLike[str]


def write_text(path: PathLike, text: str) -> None:
    """Write to a file, which a failure leaves as it was, or to a stream, which loses nothing."""
    path = Path(path)
    text = text.encode("utf-8", "backslashreplace").decode("utf-8")  # spells out lone surrogates
    descriptor = _descriptor_behind(path)
    if descriptor is not None:
        _write_to_descriptor(descriptor, text)
    elif _is_replaceable(path):
        _replace(path.resolve(), text)
    else:
        path.write_text(text, encoding="utf-8")


def is_stream(path: Path) -> bool:
    """Tell whether a second write to `path` would follow the first, and not take its place."""
    return _descriptor_behind(path) is not None or (path.exists() and not path.is_file())


def _descriptor_behind(path: Path) -> int | None:
    """Return the descriptor if this process already writes to `path`, as to /dev/stdout."""
    if not path.exists():
        return None
    link = path
    while not _names_a_descriptor(link) and link.is_symlink():
        link = link.parent / link.readlink()
    if _names_a_descriptor(link):
        return int(link.name)
    for descriptor in (1, 2):  # the output may be redirected to this very file
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _names_a_descriptor(path: Path) -> bool:
    return path.name.isdigit() and path.parent.resolve() == Path("/dev/fd").resolve()


def _write_to_descriptor(descriptor: int, text: str) -> None:
    """Go on where the descriptor stands. To open its file again would empty it."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # missing, broken or closed
            stream.flush()
    with open(descriptor, "w", encoding="utf-8", closefd=False) as output:
        output.write(text)


def _is_replaceable(path: Path) -> bool:
    """Tell whether a new file can stand in for the old: not for a pipe, or one of two links."""
    if not path.exists():
        return True
    if not path.is_file() or path.stat().st_nlink > 1:
        return False
    return os.access(path.resolve().parent, os.W_OK)


def _replace(target: Path, text: str) -> None:
    """Write a draft beside the target, with its owner and mode, and swap it in."""
    draft = target.with_name(f".draft-{secrets.token_hex(8)}")
    old = target.stat() if target.exists() else None
    if old and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(target))
    try:
        draft.touch(0o600 if old else 0o666, exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    try:
        draft.write_text(text, encoding="utf-8")
        if old:
            _inherit(draft, old)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Copy the group, the owner and the mode, as far as the user and the file system allow."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))


def write_json(path: PathLike, content: Content, migrations: Sequence[Migration] = ()) -> None:
    """Write `content` under the number of the format that `migrations` lead to."""
    numbered = {"format": len(migrations) + 1} | content
    write_text(path, json.dumps(numbered, indent=1, allow_nan=False) + "\n")


def read_json(
    path: PathLike,
    kind: str,
    build: Callable[[Content], Stored],
    migrations: Sequence[Migration] = (),
) -> Stored:
    """Bring a file up to the latest format and `build` it, or say why it is not a `kind`."""
    latest = len(migrations) + 1
    try:
        content = json.loads(Path(path).read_bytes())
        number = content["format"]
        if number not in range(1, latest + 1):
            raise ValueError(f"its format is {number!r}; this release reads up to {latest}")
        for migrate in migrations[number - 1 :]:
            content = migrate(content)
        return build(content)
    except KeyError as missing:
        raise ValueError(f"cannot read {path} as a {kind}: it lacks {missing}") from None
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ValueError(f"cannot read {path} as a {kind}: {error}") from None
