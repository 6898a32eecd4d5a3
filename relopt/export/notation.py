"""Patterns in LaTeX, with a name for each set and each table of numbers that they need."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from typing import Any

import pyomo.environ as pyo

from relopt.core.pyomo_types import Model
from relopt.export import terms
from relopt.export.patterns import Function, Letter, Pattern, Scope, Symbol
from relopt.problems.base import Problem

MAX_ENTRIES = 30  # of a sum that is written out, a set or a table
Names = Mapping[Letter, str]
Table = Mapping[tuple[Hashable, ...], Any]
_WORDS = {
    "\\": "textbackslash",
    "^": "textasciicircum",
    "~": "textasciitilde",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
}


def escaped(text: object) -> str:
    """Return text that is safe in LaTeX. Characters that plain LaTeX has no glyph for are shown by code point."""

    def one(character: str) -> str:
        if character in _WORDS:
            return f"\\{_WORDS[character]}{{}}"
        if character in "#$%&_{}":
            return f"\\{character}"
        plain = " " <= character <= "~" or ("\xc0" <= character <= "\xff" and character not in "\xd0\xde\xf0\xfe")
        return character if plain else f"[U+{ord(character):04X}]"

    return "".join(map(one, str(text)))


def number(value: float) -> str:
    """Return a number in LaTeX as it was typed. A computed one gets six digits, and six of its distance from 1."""
    near_one = max(0, -math.floor(math.log10(abs(abs(value) - 1) or 1))) if math.isfinite(value) else 0
    is_short = float(f"{value:.10g}") == float(f"{value:.14g}")
    digits, _, exponent = f"{value:.{min(15, (10 if is_short else 6) + near_one)}g}".partition("e")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits.replace("inf", r"\infty")


def some_of(entries: Iterable[str]) -> str:
    """Join the first MAX_ENTRIES entries with commas at which a line can break, and count the rest."""
    listed = list(entries)
    rest = [rf"\dots\ ({len(listed) - MAX_ENTRIES}\text{{ more}})"] if len(listed) > MAX_ENTRIES else []
    return r",\allowbreak\ ".join([*listed[:MAX_ENTRIES], *rest])


class Notation:
    """A writer of patterns in LaTeX. `glossary` gathers the definitions of the sets and data that they have used."""

    def __init__(self, model: Model, problem: Problem) -> None:
        kinds = (pyo.Var, pyo.Expression, pyo.Param)
        self._taken = Counter(part.local_name for part in model.component_objects(kinds, active=None))
        self._problem, self._known = problem, {}  # type: ignore[var-annotated]
        self._data_names = self._unused_letters("abcdghuvwqrs")
        self._set_names = (rf"\mathcal{{S}}_{{{each}}}" for each in count(1))
        self.glossary: list[str] = []

    def with_letters(self, scope: Scope, outer: Names) -> Names:
        free = (name for name in self._unused_letters("ijklmnp") if name not in outer.values())
        return {**outer, **{letter: next(free) for letter in scope.letters}}

    def sum(self, patterns: Sequence[Pattern], scope: Scope, names: Names) -> str:
        # After a sum, a constant could be read as a part of it.
        if any(pattern.scope is not scope for pattern in patterns):
            patterns = sorted(patterns, key=lambda pattern: bool(pattern.factors))
        written = [self._term(pattern, scope, names) for pattern in patterns[:MAX_ENTRIES]]
        return " + ".join(written + ([r"\cdots"] if len(patterns) > MAX_ENTRIES else [])).replace("+ -", "- ") or "0"

    def ranges(self, scope: Scope, names: Names) -> str:
        """Return what a scope's letters run over, such as `i \\in M`."""
        cases = list(zip(*(letter.values for letter in scope.letters), strict=True))
        members: list[list[tuple[Hashable, ...]]] = [[] for _ in (scope.parent.owners if scope.parent else [0])]
        for owner, case in zip(scope.owners, cases, strict=True):
            members[owner if scope.parent else 0].append(case)
        letters, table = scope.parent.table(list(map(frozenset, members))) if scope.parent else ((), {})
        own = [names[letter] for letter in scope.letters]
        together = own[0] if len(own) == 1 else f"({', '.join(own)})"
        if letters:
            order = {case: place for place, case in enumerate(cases)}
            sets = {key: tuple(sorted(each, key=order.__getitem__)) for key, each in table.items()}  # type: ignore[call-overload]
            return rf"{together} \in {self._sets(sets)}({', '.join(names[letter] for letter in letters)})"
        axes = [tuple((value,) for value in dict.fromkeys(letter.values)) for letter in scope.letters]
        if math.prod(map(len, axes)) == len(members[0]):
            return r",\, ".join(rf"{name} \in {self._sets({(): axis})}" for name, axis in zip(own, axes, strict=True))
        return rf"{together} \in {self._sets({(): tuple(members[0])})}"

    def symbol(self, symbol: Symbol, names: Names) -> str:
        name, owner = symbol.component.local_name, symbol.component.parent_block()
        places = [
            _index((value,)) if letter is None else names[letter] + (f"{value:+}" if value else "")
            for letter, value in symbol.subscripts
        ]
        # Two blocks may each have a variable of one name.
        is_twin = self._taken[name] > 1 and name != "plan" and owner.parent_block() is not None
        stem = _word(name) + (rf"^{{\text{{{escaped(owner.name)}}}}}" if is_twin else "")
        if symbol.component.ctype is pyo.Param and name != "plan" and id(symbol.component) not in self._known:
            self._known[id(symbol.component)] = stem
            values = ((terms.index_of(each), each(exception=False)) for each in symbol.component.values())
            self.glossary.append(
                some_of(
                    stem + (f"_{{{_index(at, '')}}}" if at else "") + f" = {number(each)}"
                    for at, each in values
                    if isinstance(each, int | float)
                )
            )
        return stem + (f"_{{{','.join(places)}}}" if places else "")

    def _term(self, pattern: Pattern, scope: Scope, names: Names) -> str:
        sigma, negative = "", max(pattern.coefficients) <= 0
        if pattern.scope is not scope:
            names = self.with_letters(pattern.scope, names)
            sigma = rf"\sum_{{{self.ranges(pattern.scope, names)}}} "
        letters, table = pattern.scope.table([_rounded(-each if negative else each) for each in pattern.coefficients])
        if letters:
            size = f"{self._data(table)}_{{{','.join(names[letter] for letter in letters)}}}"
        else:
            size = number(table[()])  # type: ignore[arg-type]
        parts = [size] if size != "1" or not pattern.factors else []
        for factor in pattern.factors:
            text = (
                self.symbol(factor, names) if isinstance(factor, Symbol) else self._call(factor, pattern.scope, names)
            )
            parts.append((r"\cdot " if parts and text.lstrip("{")[0].isdigit() else "") + text)
        return ("-" if negative else "") + sigma + r"\,".join(parts)

    def _call(self, function: Function, scope: Scope, names: Names) -> str:
        texts = [self.sum(patterns, scope, names) for patterns in function.arguments]
        match function.name:
            case terms.CUT_SHORT:
                return r"\cdots"
            case terms.BRACKETS:
                return _bracketed(texts[0])
            case terms.QUOTIENT:
                return rf"\frac{{{texts[0]}}}{{{texts[1]}}}"
            case terms.POWER:
                is_compound = any(mark in texts[0] for mark in (" ", "\\,", "-", "^", "(", "\\frac"))
                return f"{{{_bracketed(texts[0]) if is_compound else texts[0]}}}^{{{texts[1]}}}"
        name = "ln" if function.name == "log" else escaped(function.name)
        return rf"\operatorname{{{name}}}{_bracketed(', '.join(texts))}"

    def _sets(self, table: Table) -> str:
        key = "set", frozenset((index, frozenset(members)) for index, members in table.items())
        if key not in self._known:
            is_modules = list(table) == [()] and set(table[()]) == {(part,) for part in self._problem.parts}
            name = self._known[key] = r"\mathcal{M}" if is_modules else next(self._set_names)
            self.glossary.append(
                some_of(
                    name + (f"({_index(index, '')})" if index else "") + rf" = \{{{some_of(map(_index, members))}\}}"
                    for index, members in table.items()
                )
            )
        return self._known[key]

    def _data(self, table: Table) -> str:
        key = "data", frozenset(table.items())
        if key not in self._known:
            name = self._known[key] = self._name_in_problem(table) or next(self._data_names)
            self.glossary.append(some_of(f"{name}_{{{_index(at, '')}}} = {number(each)}" for at, each in table.items()))
        return self._known[key]

    def _name_in_problem(self, table: Table) -> str | None:
        """Return the name of a column that has just these numbers, P for the transition probabilities, or None."""
        known: dict[str, Table] = {
            name: {(part,): column.get(str(part)) for part, *_ in table}
            for name, column in self._problem.columns.items()
        }
        for profile in self._problem.profiles[:1]:
            known["P"] = {(i, j): share for i, row in profile.transitions.items() for j, share in row.items()}
        for name, numbers in known.items():
            if all(_rounded(numbers.get(index)) == value for index, value in table.items()):
                # A variable may have the column's name.
                return rf"\overline{{{_word(name)}}}" if name in self._taken else _word(name)
        return None

    def _unused_letters(self, letters: str) -> Iterator[str]:
        plain = [each for each in letters if each not in self._taken and each not in self._problem.columns]
        numbered = (rf"{{{each}^{{({turn})}}}}" for turn in count(2) for each in letters)
        return chain(plain, numbered)


def _rounded(value: Any) -> Any:
    """Round a float to 14 digits, so that numbers which differ only by rounding count as one."""
    return float(f"{value:.14g}") + 0.0 if isinstance(value, float) else value


def _word(name: str) -> str:
    return name if len(name) == 1 and name.isascii() and name.isalpha() else rf"\text{{{escaped(name)}}}"


def _index(values: tuple[Hashable, ...], brackets: str = "()") -> str:
    text = ",".join(str(each) if isinstance(each, int) else rf"\text{{{escaped(each)}}}" for each in values)
    return f"({text})" if len(values) > 1 and brackets else text


def _bracketed(text: str) -> str:
    """Put text in brackets, but not in \\left and \\right, between which a line cannot break."""
    return rf"\Bigl({text}\Bigr)" if r"\sum" in text or r"\frac" in text else f"({text})"
