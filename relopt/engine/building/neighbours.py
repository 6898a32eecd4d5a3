"""The modules that a formulation imports from its own folder.

They are found by reading its import statements, and are then imported from what was read. So the code that runs is
the code that is hashed, here and on a worker that has no such folder.
"""

import ast
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePath, PurePosixPath
from types import ModuleType

from relopt.files.text import read_bytes


def read_neighbours(source: bytes, folder: Path) -> dict[str, bytes]:
    """Read the modules that a script imports from its folder, by their paths there. A package is taken whole."""
    found: dict[str, bytes] = {}
    pending, seen = _imported(source), set()
    while pending:
        seen.add(name := pending.pop())
        package, single = folder / name, folder / f"{name}.py"
        if not (single.is_file() or package.is_dir()) or is_library(name):
            continue
        if single.is_file() and not (package / "__init__.py").is_file():
            paths = [single]
        else:
            paths = sorted(package.rglob("*.py")) if package.is_dir() else []
        for path in paths:
            found[path.relative_to(folder).as_posix()] = content = read_bytes(path)
            pending |= _imported(content) - seen
    return dict(sorted(found.items()))


def is_library(name: str) -> bool:
    """Tell whether a worker has this top-level module of its own. A folder that is called pyomo does not hide Pyomo."""
    installed = [entry for entry in sys.path if Path(entry).name in ("site-packages", "dist-packages")]
    known = name in sys.stdlib_module_names or name == "relopt"
    return known or importlib.machinery.PathFinder.find_spec(name, installed) is not None


@contextmanager
def importable(files: Mapping[str, bytes], folder: PurePath) -> Iterator[None]:
    """Let these modules be imported for a while only, so that an edit takes effect and two folders can share a name."""
    finder = _Finder(files, folder)

    def take_out() -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in finder.modules}

    hidden = take_out() if files else {}
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        if files:
            take_out()
        sys.modules.update(hidden)


def _imported(source: bytes) -> set[str]:
    """Return the top-level names that a file imports. A syntax error is reported when the file is run."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    for call in (node for node in nodes if isinstance(node, ast.Call) and node.args):
        if getattr(call.func, "attr", getattr(call.func, "id", "")) in ("import_module", "__import__"):
            names.append(str(getattr(call.args[0], "value", "")))
    return {top for name in names if (top := name.partition(".")[0]).isidentifier()}


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, files: Mapping[str, bytes], folder: PurePath) -> None:
        self._files, self._folder = files, folder
        self.modules: dict[str, str | None] = {}  # each one's file; a package need not have any
        self._packages: set[str] = set()
        for file in files:
            *parents, stem = PurePosixPath(file).with_suffix("").parts
            self._packages |= {".".join(parents[:depth]) for depth in range(1, len(parents) + 1)}
            self.modules[".".join(parents if stem == "__init__" else [*parents, stem])] = file
        self.modules = dict.fromkeys(self._packages) | self.modules

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name not in self.modules:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=name in self._packages)

    def exec_module(self, module: ModuleType) -> None:
        if (file := self.modules[module.__name__]) is not None:
            module.__file__ = str(self._folder / file)
            exec(compile(self._files[file], module.__file__, "exec", dont_inherit=True), module.__dict__)
