"""A number for each module: by name for formulations, and as an array for the mathematics."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from relopt.core.arrays import Vector


class Column(Mapping[str, float]):
    def __init__(self, position: Mapping[str, int], values: Vector | Iterable[float]) -> None:
        self._position = position
        self.array: Vector = np.array(values if isinstance(values, np.ndarray) else list(values), dtype=float)
        self.array.flags.writeable = False

    def __getitem__(self, name: str) -> float:
        return self.array.item(self._position[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._position)

    def __len__(self) -> int:
        return len(self._position)

    def __repr__(self) -> str:
        return repr(dict(self))


def positions(names: Iterable[str]) -> dict[str, int]:
    return {name: position for position, name in enumerate(names)}


def by_name(names: Iterable[str], values: Vector) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))
