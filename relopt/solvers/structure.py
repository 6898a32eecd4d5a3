"""Whether two expressions are the same, judged by how they are built and never by their values at a few points."""

from collections.abc import Hashable, Iterable

from relopt.solvers.tape import CONSTANT, Sum, Tape

SIGNIFICANT_DIGITS = 12


class Signatures:
    """Equal signatures mean the same terms, in any order, in variables of the same names."""

    def __init__(self, tape: Tape, shared: dict[Hashable, int] | None = None) -> None:
        """Start on a tape. Signatures from several tapes can be compared if they use one `shared` table."""
        self.tape, self._table, self._numbers = tape, {} if shared is None else shared, {CONSTANT: CONSTANT}
        self._by_name = shared is not None  # within one tape, a variable's number tells it apart more quickly

    def of(self, row: Sum) -> Hashable:
        for entry in needed_entries(self.tape, row):
            if entry not in self._numbers:
                self._numbers[entry] = self._table.setdefault(self._shape(entry), len(self._table))
        return self._terms(row)

    def _shape(self, entry: int) -> Hashable:
        operation, arguments = self.tape.operations[entry], self.tape.arguments[entry]
        if operation in ("variable", "parameter"):
            leaves = self.tape.variables if operation == "variable" else self.tape.parameters
            return leaves[arguments].name if self._by_name else (operation, arguments)
        if operation == "sum":
            return self._terms(arguments)
        operands = [self._numbers[each] for each in arguments]
        return operation, *(sorted(operands) if operation == "times" else operands)

    def _terms(self, row: Sum) -> Hashable:
        weights: dict[int, float] = {}
        for entry, weight in flattened(self.tape, row).items():
            weights[self._numbers[entry]] = weights.get(self._numbers[entry], 0) + weight
        return frozenset((number, f"{weight:.{SIGNIFICANT_DIGITS}g}") for number, weight in weights.items() if weight)


def flattened(tape: Tape, row: Sum) -> Sum:
    """Return the row with the sums within it multiplied out."""
    flat: Sum = {}
    pending = list(row.items())
    while pending:
        entry, weight = pending.pop()
        if entry != CONSTANT and tape.operations[entry] == "sum":
            pending += [(inner, weight * share) for inner, share in tape.arguments[entry].items()]
        else:
            flat[entry] = flat.get(entry, 0.0) + weight
    return flat


def needed_entries(tape: Tape, entries: Iterable[int]) -> list[int]:
    """Return these entries and all that they are computed from, each after its arguments."""
    found, pending = {CONSTANT}, list(entries)
    while pending:
        if (entry := pending.pop()) not in found:
            found.add(entry)
            pending += tape.arguments[entry] if tape.depths[entry] else ()
    return sorted(found - {CONSTANT})
