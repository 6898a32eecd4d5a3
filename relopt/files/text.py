"""Reads a whole file within a size limit, decodes it, and parses TOML or JSON. `traces/` streams its own files."""

import codecs
import glob
import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from relopt.core.bundled import advice_for_missing
from relopt.core.errors import InputError
from relopt.core.json_text import unique_keys

PathLike = str | os.PathLike[str]
MAX_BYTES = 256 * 2**20
MAX_NESTING = 100
_BLANK = re.compile(r"\s*")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp1257",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
]


def matching(pattern: str, folder: Path = Path()) -> list[str]:
    """Return the files that match a pattern, or else the pattern itself. Windows shells do not expand one."""
    if os.path.lexists(folder / pattern):
        return [pattern]
    return sorted(glob.glob(pattern, root_dir=folder, recursive=True)) or [pattern]  # noqa: PTH207


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file.")
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1) if not path.is_file() or path.stat().st_size <= MAX_BYTES else None
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {advice_for_missing(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: it cannot be read ({getattr(error, 'strerror', error)}). Check the file.") from None
    if content is None or len(content) > MAX_BYTES:
        raise InputError(f"{path}: it is larger than the {MAX_BYTES >> 20} MB that relopt reads. Split or trim it.")
    return content


def marked_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zeros of UTF-16, show. Return None if there is no sign."""
    encoding, head = next((name for mark, name in _MARKS if content.startswith(mark)), None), content[:2000]
    if encoding is None and head.count(0) > len(head) / 5:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def decode(content: bytes, source: str, warnings: list[str]) -> str:
    encoding = marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = _from_code_page(content, source, warnings) if encoding is None and b"\0" not in content else "\0"
    # Joined files keep their marks, and old programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file, or it is damaged. Save it again as UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _from_code_page(content: bytes, source: str, warnings: list[str]) -> str:
    from charset_normalizer import from_bytes

    matches = from_bytes(content, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # Short files fit many code pages about equally. The Western one is then the likeliest.
    western = best is None or any(
        "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos for match in matches
    )
    encoding = "cp1252" if western or best is None else best.encoding
    warnings.append(f"{source} is not UTF-8, and was read as {encoding}. If a name looks wrong, save it as UTF-8.")
    return content.decode(encoding, errors="replace")


def read_document(path: Path, warnings: list[str]) -> dict[str, Any]:
    return parse_document(decode(read_bytes(path), str(path), warnings), str(path))


def parse_document(text: str, source: str) -> dict[str, Any]:
    """Parse a text as TOML, or as JSON if its name or its first character says so."""
    is_json = source.lower().endswith(".json") or text.lstrip().startswith("{")
    if not text.strip():
        raise InputError(f"{source}: the file is empty. `relopt new test-plan` prints one to start from.")
    try:
        data = json.loads(text, object_pairs_hook=unique_keys) if is_json else tomllib.loads(text)
    except ValueError as error:
        hint = " Use straight quotes." if "\u201c" in text or "\u201d" in text else " Correct it there."
        raise InputError(
            f"{source}: this is not valid {'JSON' if is_json else 'TOML'}: {str(error)[:200]}.{hint}"
        ) from None
    except RecursionError:
        data = None
    if data is None or _depth(data) > MAX_NESTING:
        raise InputError(f"{source}: it is nested more than {MAX_NESTING} deep, or empty. Check its brackets.")
    if not isinstance(data, dict):
        raise InputError(f"{source}: it must hold one object of keys and values, in braces.")
    return data


def json_documents(text: str, source: str) -> Iterator[Any]:
    """Yield the JSON values in a text: one, or one after another as in JSON Lines."""
    decoder, at = json.JSONDecoder(), 0
    while (at := _BLANK.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{source}: this is not valid JSON: {str(error)[:100]}. If it was cut short, remove its last line."
            ) from None
        yield document


def _depth(data: object) -> int:
    depth, level = 0, [data]
    while level and depth <= MAX_NESTING:
        members = (item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list))
        level = [member for group in members for member in group if isinstance(member, dict | list)]
        depth += 1
    return depth


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Return one path, or several, as a list."""
    return [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
