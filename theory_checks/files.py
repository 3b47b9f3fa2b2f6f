"""Write files whole or not at all, and read back what any release wrote."""

import json
import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

FORMAT = 1
Stored = TypeVar("Stored")
PathLike = str | os.PathLike[str]


def write_text(path: PathLike, text: str) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was."""
    if Path(path).exists() and not Path(path).is_file():  # a device or a pipe cannot be replaced
        Path(path).write_text(text, encoding="utf-8")
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: PathLike, content: dict[str, Any]) -> None:
    """Write `content` under the current format number."""
    write_text(path, json.dumps({"format": FORMAT} | content, indent=1, allow_nan=False) + "\n")


def read_json(path: PathLike, kind: str, build: Callable[[dict[str, Any]], Stored]) -> Stored:
    """Return ``build(content)``, or say why the file is not a `kind`."""
    try:
        content = json.loads(Path(path).read_bytes())
        if content["format"] != FORMAT:
            raise ValueError(f"its format is {content['format']!r}; this release reads {FORMAT}")
        return build(content)
    except KeyError as missing:
        raise ValueError(f"cannot read {path} as a {kind}: it lacks {missing}") from None
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise ValueError(f"cannot read {path} as a {kind}: {error}") from None
