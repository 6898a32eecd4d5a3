"""An analyst's code, as a file or a function: held whole, so that it can be hashed, sent to a worker and run again."""

import hashlib
import inspect
import linecache
import logging
import os
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from relopt.core.clock import OutOfTime
from relopt.core.errors import InputError
from relopt.engine.building.neighbours import importable, is_library, read_neighbours
from relopt.files.text import read_bytes
from relopt.problems.lookups import MissingData

Function = Callable[..., Any]


@dataclass(frozen=True)
class Script:
    name: str  # as results show it
    path: PurePath  # so that a worker on another system can unpickle it
    source: bytes = field(repr=False)
    neighbours: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    # For one that was given as a function: that under "main", and any `verify` that goes with it.
    functions: Mapping[str, Function] = field(default_factory=dict, repr=False)
    is_pickled: bool = False  # the source is those functions, pickled

    @classmethod
    def of(cls, given: "Code") -> "Script":
        if isinstance(given, Script):
            return given
        if callable(given):
            return cls._of_function(given)
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"{type(given).__name__} is no formulation or extension. Give a .py file or a function.")
        source = read_bytes(path := Path(given))
        return cls(os.fspath(given), PurePath(path), source, read_neighbours(source, path.parent))

    @classmethod
    def _of_function(cls, function: Function) -> "Script":
        inner, functions = inspect.unwrap(getattr(function, "func", function)), {"main": function}
        name, home = getattr(inner, "__name__", type(inner).__name__), getattr(inner, "__module__", "__main__")
        # A function that was imported from a formulation's file brings that file's check with it.
        check: Any = getattr(inner, "__globals__", {}).get("verify")
        if name in ("build", "extend") and home != "__main__" and getattr(check, "__module__", None) == home:
            functions["verify"] = check
        try:
            source = inspect.getsource(inner).encode()
        except (OSError, TypeError):
            source = getattr(getattr(inner, "__code__", None), "co_code", name.encode())
        path = getattr(getattr(inner, "__code__", None), "co_filename", name)
        return cls(f"{name}()", PurePath(path), source, functions=functions)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(self.source)
        for name, content in self.neighbours.items():
            digest.update(name.encode() + hashlib.sha256(content).digest())
        return digest.hexdigest()

    @property
    def short_name(self) -> str:
        return self.name if self.functions or self.is_pickled else self.path.name

    def portable(self) -> "Script":
        """Return the script in a form for a worker.

        A function is pickled with what it uses that a worker would lack.
        """
        if not self.functions:
            return self
        import cloudpickle

        registered = cloudpickle.list_registry_pickle_by_value()
        own = [module for module in _own_modules() if module.__name__ not in registered]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            return replace(self, source=cloudpickle.dumps(dict(self.functions)), functions={}, is_pickled=True)
        except Exception as error:
            raise InputError(f"{self.name} cannot be sent to another process ({error}). Put it in a file.") from None
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)

    def load(self, main: str) -> dict[str, Function]:
        """Return the script's `main` function and its `verify`, as far as it has them.

        Call this while it is `running`.
        """
        if self.functions or self.is_pickled:
            import pickle

            functions = self.functions or pickle.loads(self.source)
            return {main if name == "main" else name: function for name, function in functions.items()}
        # Compiled from the bytes each time: cached bytecode can miss a quick edit.
        module = types.ModuleType(f"relopt_formulation_{self.digest[:16]}")
        module.__file__ = str(self.path)
        sys.modules[module.__name__] = module
        exec(compile(self.source, str(self.path), "exec", dont_inherit=True), module.__dict__)
        found: dict[str, Any] = {name: getattr(module, name, None) for name in (main, "verify")}
        # `from relopt import verify` is no check of the analyst's.
        if getattr(found["verify"], "__module__", "").startswith("relopt."):
            del found["verify"]
        return {name: function for name, function in found.items() if callable(function)}

    @contextmanager
    def running(self, problem_name: str, warnings: list[str]) -> Iterator[None]:
        """Report the script's errors at their lines, and keep Pyomo's log off standard output, as warnings."""
        records: list[logging.LogRecord] = []
        logger, collector = logging.getLogger("pyomo"), logging.Handler(logging.WARNING)
        collector.emit = records.append  # type: ignore[assignment]
        before = logger.handlers, logger.propagate
        logger.handlers, logger.propagate = [collector], False
        try:
            with importable(self.neighbours, self.path.parent):
                yield
        except OutOfTime:
            raise
        except MissingData as error:
            raise InputError(f"{problem_name}: {error} It is read in {self._place_of(error)[0]}.") from None
        except InputError as error:
            raise InputError(f"{problem_name}: {error}") from None
        except SyntaxError as error:
            place = f"{error.filename or self.path}, line {error.lineno}"
            raise InputError(f"{place}: {error.msg}. Correct it there.") from error
        except (Exception, SystemExit) as error:
            (place, line), said = self._place_of(error), " ".join(str(error).split())[:400]
            raise InputError(f"{place}: {type(error).__name__}: {said}" + (f"\n    {line}" if line else "")) from error
        finally:
            logger.handlers, logger.propagate = before
        warnings += [f"{self.short_name}: {' '.join(record.getMessage().split())}" for record in records]

    def _place_of(self, error: BaseException) -> tuple[str, str]:
        """Return the last line of the analyst's own that the error passed through, and its text."""
        sources = {str(self.path.parent / name): content for name, content in self.neighbours.items()}
        sources[str(self.path)] = b"" if self.functions or self.is_pickled else self.source
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in sources]
        if not frames:
            return self.name, ""
        file, number = frames[-1].filename, frames[-1].lineno or 1
        lines = sources[file].decode(errors="replace").split("\n") if sources[file] else linecache.getlines(file)
        return f"{file}, line {number}", "".join(lines[number - 1 : number]).strip()


# What a user may give for a formulation or an extension.
Code = str | os.PathLike[str] | Function | Script


def scripts_of(given: Code | Iterable[Code] | None) -> tuple[Script, ...]:
    """Return one file or function, or several, as scripts."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(Script.of, given if several else ([given] if given is not None else [])))  # type: ignore[arg-type]


def _own_modules() -> list[types.ModuleType]:
    own = {top for top in {name.partition(".")[0] for name in sys.modules} - {"__main__"} if not is_library(top)}
    return [
        module
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in own and isinstance(module, types.ModuleType)
        if module.__name__ == name and str(vars(module).get("__file__")).endswith(".py")
    ]
