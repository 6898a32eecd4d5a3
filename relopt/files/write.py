"""Files are written whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from relopt.core.errors import InputError


def check_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Called before the work, so that a slip in the name does not cost a long run."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file to write.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
        if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
            raise InputError(f"{path}: this is one of the inputs. Write to another name.")
    except OSError as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}). Choose another place.") from None


def write_atomically(path: Path, content: str | bytes) -> None:
    draft = path.with_name(f".relopt-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
