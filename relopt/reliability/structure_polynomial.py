"""The reliability of blocks or groups as a product of exact polynomials, one for each subsystem.

Type i has the reliability ri. With a common cause, ci is the chance that this does not strike, and si that a part
does not fail on its own. Cold spares need the hazard ui as well.
"""

import math
from typing import TYPE_CHECKING

from relopt.verify.diagram import Diagram
from relopt.verify.groups import Event, Node, events_of, subsystems_of
from relopt.verify.intervals import decimal

if TYPE_CHECKING:
    from sympy import Expr
    from sympy.polys.rings import PolyElement

MAX_TERMS = 200_000  # in all the steps of the expansion together


def reliability_factors(system: Node) -> list["PolyElement"] | None:
    """Return the reliability of each subsystem in series, or None past the limit on terms."""
    from sympy import QQ, ring

    factors, room = [], MAX_TERMS
    for subsystem in subsystems_of(system):
        diagram = Diagram(subsystem, merged=False)
        names = list(dict.fromkeys(n for each in sorted(diagram.events, key=lambda e: e.part) for n in _symbols(each)))
        polynomials, *generators = ring(names, QQ)
        symbols = dict(zip(names, generators, strict=True))
        survivals = [_survival(event, symbols) for event in diagram.events]
        values = [polynomials.one, polynomials.zero]
        for event, works, failed in zip(diagram.event[2:], diagram.works[2:], diagram.failed[2:], strict=True):
            values.append(values[failed] + survivals[event] * (values[works] - values[failed]))
            if (room := room - len(values[-1])) < 0:
                return None
        factors.append(values[-1])
    return factors


def definitions(system: Node) -> dict[str, "Expr"]:
    """Return each symbol that is not a type's reliability, in terms of one."""
    from sympy import Rational, Symbol, log

    found: dict[str, Expr] = {}
    for event in sorted(events_of(system), key=lambda each: each.part):
        r, share = Symbol(f"r{event.part + 1}"), Rational(decimal(event.share))
        meanings = {"c": r**share, "s": r ** (1 - share), "u": -log(r)}
        found |= {name: meanings[name[0]] for name in _symbols(event) if name[0] in meanings}
    return found


def _symbols(event: Event) -> list[str]:
    letter = "c" if event.is_common else "s" if event.share else "r"
    return [f"{each}{event.part + 1}" for each in ([letter, "u"] if event.spares else [letter])]


def _survival(event: Event, symbols: dict[str, "PolyElement"]) -> "PolyElement":
    """Return the probability that an event does not happen: that no more parts fail than there are spares."""
    survives, *hazard = (symbols[name] for name in _symbols(event))
    if not event.spares:
        return survives**event.working
    rate = (1 - decimal(event.share)) * event.working
    expected = hazard[0] * rate.numerator / rate.denominator
    return survives**event.working * (1 + sum(expected**n / math.factorial(n) for n in range(1, event.spares + 1)))
