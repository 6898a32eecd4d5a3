"""The one formula behind many rows or terms: what they share is kept, and what differs becomes an index or data.

Pyomo's `latex_printer` gets its sums by running a rule on a symbolic index. That fails on a rule that looks up a dict
or loops over a plain tuple, as nearly all do. So the pattern is found here from the finished expressions.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import pyomo.environ as pyo

from relopt.export.terms import Call, Leaf, Term

MAX_LETTERS = 4  # that one sum runs over


class NoPattern(Exception):
    pass


@dataclass(eq=False)
class Letter:
    """An index, with its value in each case of the scope that it belongs to."""

    values: Sequence[Hashable]


@dataclass(eq=False)
class Scope:
    """The cases that one formula stands for: the rows of a family, or the terms of a sum within those of its parent."""

    owners: Sequence[int]  # for each case, the parent's case that it is part of
    parent: "Scope | None" = None
    letters: list[Letter] = field(default_factory=list)

    def visible(self) -> dict[Letter, Sequence[Hashable]]:
        """Return the parents' letters and then this scope's own, each with its value in every case."""
        outer = self.parent.visible() if self.parent else {}
        inherited = {letter: [values[owner] for owner in self.owners] for letter, values in outer.items()}
        return inherited | {letter: letter.values for letter in self.letters}

    def table(self, entries: Sequence[Hashable]) -> tuple[tuple[Letter, ...], dict[tuple[Hashable, ...], Hashable]]:
        """Return the fewest letters that tell which entry a case has, and the entries by those letters' values."""
        visible = self.visible()
        for count in range(len(visible) + 1):
            for letters in combinations(visible, count):
                keys = zip(*(visible[letter] for letter in letters), strict=True) if letters else [()] * len(entries)
                table: dict[tuple[Hashable, ...], Hashable] = {}
                if all(table.setdefault(key, entry) == entry for key, entry in zip(keys, entries, strict=True)):
                    return letters, table
        raise NoPattern


@dataclass(frozen=True)
class Symbol:
    component: pyo.Component
    subscripts: Sequence[tuple[Letter | None, Hashable]]  # a letter and its offset, or else a fixed index


@dataclass(frozen=True)
class Function:
    name: str
    arguments: Sequence[Sequence["Pattern"]]


@dataclass(frozen=True)
class Pattern:
    """A term. If its scope is not that of the formula around it, it is summed over that scope's letters."""

    scope: Scope
    coefficients: Sequence[float]
    factors: Sequence[Symbol | Function]


def family_scope(indices: Sequence[tuple[Hashable, ...]]) -> Scope:
    if len(set(map(len, indices))) > 1:
        raise NoPattern
    varying = [values for values in zip(*indices, strict=True) if len(set(values)) > 1]
    return Scope(range(len(indices)), None, list(map(Letter, varying)))


def patterns_of(sums: Sequence[list[Term]], scope: Scope) -> list[Pattern]:
    """Return the patterns common to `sums`, which has a sum for each case, all with the same shapes of term.

    With only one case, this cannot fail.
    """
    by_shape: dict[Hashable, list[list[Term]]] = {}
    for case, terms in enumerate(sums):
        for term in terms:
            if term.shape not in by_shape:
                by_shape[term.shape] = [[] for _ in sums]
            by_shape[term.shape][case].append(term)
    found = []
    for shape, alike in by_shape.items():
        if not shape:
            found.append(Pattern(scope, [terms[0].coefficient if terms else 0.0 for terms in alike], ()))
        else:
            found += _shape_patterns(alike, scope)
    return found


def _shape_patterns(alike: list[list[Term]], scope: Scope) -> list[Pattern]:
    """Return the patterns for terms of one shape.

    One or two go term by term, and more as a sum. If that way fails, the other is tried.
    """
    leaf, count, known = next(_leaves(alike[0][0]), None), len(alike[0]), len(scope.letters)
    is_short = count == 1 or (count == 2 and not (leaf and len(leaf.component) == 2))
    for method in (_term_by_term, _as_sum) if is_short else (_as_sum, _term_by_term):
        try:
            return method(alike, scope)
        except NoPattern:
            del scope.letters[known:]
    raise NoPattern


def _term_by_term(alike: list[list[Term]], scope: Scope) -> list[Pattern]:
    if len(set(map(len, alike))) > 1:
        raise NoPattern
    return [_pattern(terms, scope) for terms in zip(*alike, strict=True)]


def _as_sum(alike: list[list[Term]], parent: Scope) -> list[Pattern]:
    terms = [term for terms in alike for term in terms]
    scope = Scope([case for case, terms in enumerate(alike) for _ in terms], parent)
    # An index that is the same all through each term is this sum's, even if it stands within a further sum.
    within: dict[Hashable, list[set[Hashable]]] = {}
    for case, term in enumerate(terms):
        for leaf in _leaves(term):
            for place, value in enumerate(leaf.index):
                if (leaf.shape, place) not in within:
                    within[leaf.shape, place] = [set() for _ in terms]
                within[leaf.shape, place][case].add(value)
    for seen in within.values():
        if all(len(values) == 1 for values in seen):
            _subscript([next(iter(values)) for values in seen], scope)
    pattern = _pattern(terms, scope)
    cases = set(zip(scope.owners, *(letter.values for letter in scope.letters), strict=True))
    if not scope.letters or len(cases) < len(terms) or len(terms) == len(alike):
        raise NoPattern
    return [pattern]


def _pattern(terms: Sequence[Term], scope: Scope) -> Pattern:
    factors: list[Symbol | Function] = []
    for place, first in enumerate(terms[0].factors):
        twins = [term.factors[place] for term in terms]
        if isinstance(first, Leaf):
            indices = zip(*(twin.index for twin in twins if isinstance(twin, Leaf)), strict=True)
            factors.append(Symbol(first.component, [_subscript(values, scope) for values in indices]))
        else:
            arguments = zip(*(twin.arguments for twin in twins if isinstance(twin, Call)), strict=True)
            factors.append(Function(first.name, [patterns_of(sums, scope) for sums in arguments]))
    return Pattern(scope, [term.coefficient for term in terms], factors)


def _subscript(values: Sequence[Hashable], scope: Scope) -> tuple[Letter | None, Hashable]:
    if len(set(values)) == 1:
        return None, values[0]
    visible = scope.visible()
    for letter, own in visible.items():
        if list(own) == list(values):
            return letter, 0
    for letter, own in visible.items():
        pairs = zip(values, own, strict=True)
        offsets = {a - b if isinstance(a, int) and isinstance(b, int) else None for a, b in pairs}
        if len(offsets) == 1 and None not in offsets:
            return letter, offsets.pop()
    # A family's letters are its own indices. Only a sum can take on more.
    if scope.parent is None or len(scope.letters) == MAX_LETTERS:
        raise NoPattern
    scope.letters.append(Letter(values))
    return scope.letters[-1], 0


def _leaves(term: Term) -> Iterator[Leaf]:
    for factor in term.factors:
        if isinstance(factor, Leaf):
            yield factor
        else:
            yield from (leaf for terms in factor.arguments for each in terms for leaf in _leaves(each))
