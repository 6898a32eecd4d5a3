"""Where the built-in formulations, examples and solver profiles are: inside a wheel, or at the root of a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
FORMULATIONS = ROOT / "formulations"
EXAMPLES = ROOT / "examples"
SOLVERS = ROOT / "solvers.toml"
