"""The examples that come with relopt."""

import tomllib
from pathlib import Path

from relopt.core import bundled
from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.files.write import write_atomically


def listing() -> list[dict[str, str]]:
    """Return the file, the kind and the title of each bundled problem, study and notebook."""
    rows = []
    for name in sorted(bundled.example_files(), key=lambda name: (len(name.parts), name.parts)):
        if name.suffix == ".toml":
            problem = tomllib.loads((bundled.EXAMPLES / name).read_text(encoding="utf-8"))
            kind, title = problem.get("kind", "architecture"), problem.get("title", "")
            rows.append({"file": name.as_posix(), "kind": kind, "title": title})
        elif kind := {".study": "study", ".ipynb": "notebook"}.get(name.suffix):
            rows.append({"file": name.as_posix(), "kind": kind, "title": ""})
    return rows


def copy_examples(folder: Path) -> int:
    """Copy the examples to a folder, and return how many were written. Write none if a user's file would be lost."""
    files = {folder / name: (bundled.EXAMPLES / name).read_bytes() for name in bundled.example_files()}
    try:
        there = [path for path in files if path.exists()]
        if changed := [str(path) for path in there if path.is_dir() or path.read_bytes() != files[path]]:
            raise InputError(f"{listed(changed, 3)} would be written over. Name a new folder.")
        for path in files.keys() - there:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, files[path])
    except OSError as error:
        raise InputError(f"{folder}: it cannot be used as a folder ({error.strerror}). Name another.") from None
    return len(files) - len(there)
