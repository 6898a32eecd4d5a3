"""How a formulation reads data by name. A name that is missing is an error that says where to declare it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from relopt.core.errors import InputError
from relopt.core.words import closest, column_key, listed

Explain = Callable[[str], str]


class MissingData(InputError, KeyError):
    """A KeyError too, so that a formulation can treat these mappings as it would any other."""

    def __str__(self) -> str:
        return str(self.args[0])


class Lookup(dict[str, Any]):
    """Finds `Max tests` under max_tests, as a table's headings are matched."""

    def __init__(self, entries: Mapping[str, Any], explain: Explain) -> None:
        super().__init__(entries)
        self._explain = explain

    def __missing__(self, key: object) -> Any:
        if (twin := self._twin(key)) is not None:
            return self[twin]
        guess = closest(str(key), self)
        there = f" Did you mean '{guess}'?" if guess else (f" There are {listed(self)}." if len(self) > 1 else "")
        raise MissingData(self._explain(str(key)) + there)

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or self._twin(key) is not None

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return dict, (dict(self),)

    def _twin(self, key: object) -> str | None:
        # A file's keys are text, so period 1 is found under "1".
        twins = [name for name in self if column_key(name) == column_key(key)]
        return twins[0] if len(twins) == 1 else None


class ModuleColumn(Mapping[str, Any]):
    """A column's cells by module.

    It goes over every module, so that a sum cannot pass over an empty cell unnoticed. `get` and `in` allow one.
    """

    def __init__(self, name: str, cells: Mapping[str, Any], modules: Sequence[str]) -> None:
        self._name, self._cells, self._modules = name, cells, dict.fromkeys([*modules, *cells])

    def __getitem__(self, module: str) -> Any:
        if module in self._cells:
            return self._cells[module]
        raise MissingData(
            f"{module} has no {self._name}. Give it one in its row, or give all modules one under [defaults]."
            if module in self._modules
            else f"the column {self._name} has no entry for {module!r}, which is not among the modules."
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._modules)

    def __len__(self) -> int:
        return len(self._modules)

    def __repr__(self) -> str:
        return repr(self._cells)


def parameters_lookup(parameters: Mapping[str, Any]) -> Lookup:
    """Return a copy of the parameters, so that nothing a formulation does to it changes the problem."""
    return Lookup(
        {name: _with_lookups(value, name) for name, value in parameters.items()},
        lambda name: f"there is no parameter '{name}'. Declare it under [parameters], as {name} = VALUE.",
    )


def _with_lookups(value: Any, place: str) -> Any:
    if isinstance(value, list):
        return [_with_lookups(item, f"{place} row {number}") for number, item in enumerate(value, 1)]
    if isinstance(value, dict):
        entries = {key: _with_lookups(item, f"{place}.{key}") for key, item in value.items()}
        return Lookup(entries, lambda key: f"parameters.{place} has no '{key}'. Add it there.")
    return value
