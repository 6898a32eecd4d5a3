"""The files that a user's paths stand for, each as one that can be read straight through, whatever its size."""

import gzip
import shutil
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from relopt.core.errors import InputError
from relopt.core.words import counted, listed
from relopt.files.tables.workbook import WORKBOOK_MARKS
from relopt.files.text import decode, marked_encoding, read_bytes
from relopt.files.unpacking import unpacked_limit, unpacks_too_far

ENDINGS = (".json", ".jsonl", ".ndjson", ".csv", ".tsv", ".txt", ".xlsx", ".parquet")
PARQUET_MARK, _GZIP_MARK = b"PAR1", b"\x1f\x8b"
_OTHER_PACKING = {b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7-Zip"}
# A file up to this size is read whole, which lets its code page be guessed.
SMALL_BYTES = 16 * 2**20


def files_in(paths: Sequence[Path], warnings: list[str]) -> Iterator[Path]:
    """Yield each file once. A folder stands for the files in it and below it."""
    seen: set[Path] = set()
    for path in paths:
        found = [path]
        if path.is_dir():
            files = [each for each in sorted(path.rglob("*")) if each.is_file()]
            inside = [each for each in files if not _is_hidden(each.relative_to(path))]
            found = list(filter(_has_known_ending, inside))
            if hidden := [str(each) for each in sorted(set(files) - set(inside)) if _has_known_ending(each)]:
                warnings.append(f"Hidden files are not read: {listed(hidden, 3)}. If they hold traces, name them.")
            if not found:
                raise InputError(
                    f"{path}: no file in this folder ends in {listed(ENDINGS, last='or')}. Name the files."
                )
            if others := [each.name for each in sorted(set(inside) - set(found))]:
                warnings.append(
                    f"{path}: {counted(len(others), 'file')} went unread for their endings: {listed(others, 3)}."
                )
        for each in found:
            if (real := each.resolve()) not in seen:
                seen.add(real)
                yield each


def head_of(path: Path, size: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def plain_file(path: Path, scratch: Path, warnings: list[str]) -> Path:
    """Return the file itself, or a copy in `scratch` that is unpacked and, if it is text, in UTF-8."""
    name, unpacked, recoded = str(path), scratch / "unpacked", scratch / "recoded"
    try:
        is_usual = path.is_file() and head_of(path, 1) is not None
    except OSError:
        is_usual = False
    if not is_usual:
        # That reads a pipe, and has the right words for a file that is missing or locked.
        (path := scratch / "piped").write_bytes(read_bytes(Path(name)))
    if head_of(path, 2) == _GZIP_MARK:
        _unpack(path, name, path := unpacked)
    head = head_of(path, 2000)
    for packing in (packing for mark, packing in _OTHER_PACKING.items() if head.startswith(mark)):
        raise InputError(f"{name}: this is packed with {packing}. Unpack it, or pack it with gzip.")
    if head.startswith((PARQUET_MARK, *WORKBOOK_MARKS)):
        return path
    if path.stat().st_size <= SMALL_BYTES:
        recoded.write_bytes(decode(path.read_bytes(), name, warnings).encode())
    elif (encoding := marked_encoding(head)) is not None:
        with path.open(encoding=encoding) as source, recoded.open("w", encoding="utf-8", newline="") as target:
            shutil.copyfileobj(source, target)
    else:
        return path
    return recoded


def _unpack(path: Path, name: str, target: Path) -> None:
    limit = unpacked_limit(path.stat().st_size)
    try:
        with gzip.open(path) as source, target.open("wb") as stream:
            while piece := source.read(2**20):
                if stream.tell() + len(piece) > limit:
                    raise unpacks_too_far(name, "If it is sound, unpack it yourself, and give the plain file.")
                stream.write(piece)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{name}: this gzip file is damaged or cut short ({error}). Copy it again.") from None


def _has_known_ending(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(ENDINGS)


def _is_hidden(path: Path) -> bool:
    return any(part.startswith((".", "_")) for part in path.parts)
