"""Where the built-in formulations, examples and solver profiles are: inside a wheel, or at the root of a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
FORMULATIONS = ROOT / "formulations"
EXAMPLES = ROOT / "examples"
SOLVERS = ROOT / "solvers.toml"


def example_files() -> list[Path]:
    """Return the examples' files, relative to their folder."""
    names = (path.relative_to(EXAMPLES) for path in sorted(EXAMPLES.rglob("*")) if path.is_file())
    return [name for name in names if not any(part.startswith((".", "__")) for part in name.parts)]


def advice_for_missing(path: Path) -> str:
    """Return the remedy for a missing file. It may be an example, which an installed copy keeps out of sight."""
    if "examples" in path.parts[:-1]:
        last = len(path.parts) - path.parts[::-1].index("examples")
        folder, name = Path(*path.parts[:last]), Path(*path.parts[last:])
        if not folder.exists() or (EXAMPLES / name).exists():
            return f"To get the manual's examples, run: relopt examples {folder.as_posix()}"
    return "Check the name and the folder."
