"""Questions about the architecture alone: its reliability in figures, and in closed form."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from relopt.analysis.gate_facts import LISTED, gate_facts
from relopt.analysis.structure import StructureAnalysis, analyze_structure, has_structure, structure_of
from relopt.core.errors import InputError
from relopt.core.result import FORMAT, json_ready
from relopt.core.words import did_you_mean, listed
from relopt.files.problem import Source, load
from relopt.problems.base import Problem
from relopt.problems.column import by_name
from relopt.problems.groups import gates_of
from relopt.problems.profile import Profile
from relopt.reliability import closed_form, structure_polynomial
from relopt.reliability.notation import written, written_product
from relopt.verify.time_shares import time_fractions

if TYPE_CHECKING:
    from sympy import Expr
    from sympy.polys.rings import PolyElement


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """An architecture's reliability, visits and sensitivities.

    If the modules give no reliabilities, those here are None, and the sensitivities are those of a perfect system.
    """

    application: str
    reliability: float | None
    unreliability: float | None
    visit_weighted_reliability: float | None
    visits: dict[str, float]
    sensitivity: dict[str, float]
    time_fraction: dict[str, float] | None = None
    warnings: list[str] = field(default_factory=list)
    single_points_of_failure: list[str] | None = None  # only where the transitions name groups

    def to_dict(self) -> dict[str, Any]:
        shown = asdict(self)
        if self.single_points_of_failure is None:
            del shown["single_points_of_failure"]
        return {"format": FORMAT, **json_ready(shown)}


@dataclass(frozen=True, kw_only=True)
class Derivation:
    """A system's reliability in closed form: R = numerator / denominator, in the symbols of `legend`.

    Common causes and cold spares need further symbols, which `definitions` gives in terms of those.
    """

    application: str
    numerator: str
    denominator: str
    latex: str
    legend: dict[str, str]
    terms: int
    warnings: list[str] = field(default_factory=list)
    definitions: dict[str, str] = field(default_factory=dict)
    _factors: Sequence["PolyElement"] = field(repr=False, compare=False)  # of the numerator
    _divisor: "PolyElement" = field(repr=False, compare=False)

    @property
    def expression(self) -> "Expr":
        """Return the system's reliability R as a SymPy expression in the symbols of `legend`."""
        from sympy import Mul, Symbol, sympify

        ratio = Mul(*(factor.as_expr() for factor in self._factors)) / self._divisor.as_expr()
        return ratio.xreplace({Symbol(name): sympify(meaning) for name, meaning in self.definitions.items()})

    def to_dict(self) -> dict[str, Any]:
        shown = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        if not self.definitions:
            del shown["definitions"]
        return {"format": FORMAT, **shown}


def analyze(problem: Source, application: str | None = None, cut_sets: int = LISTED) -> Analysis | StructureAnalysis:
    """Return an `Analysis`: the exact and visit-weighted reliability, and each module's expected visits and dR/dr.

    `problem` is anything that `load` takes. `application` names an operational profile; by default the first.
    For a system of blocks or groups, return a `StructureAnalysis`, which lists at most `cut_sets` of its cut sets.

    Example: `relopt.analyze("examples/cheung.toml").reliability`.
    """
    problem = load(problem)
    if has_structure(problem):
        return analyze_structure(problem, application, cut_sets)
    stated, problem = problem, problem.as_a_chain()
    profile, warnings = choose_profile(problem, application)
    size = len(problem.modules)
    mean_time, shares = problem.column("mean_time").array[profile.index], None
    if not np.isnan(mean_time).any():
        shares = by_name(problem.modules, profile.spread(time_fractions(profile.chain.graph, mean_time), size))
    if not profile.chain.ends:
        warnings.append("Runs of this service never end, so it has only its shares of time.")
        nothing: Any = dict.fromkeys(("reliability", "unreliability", "visit_weighted_reliability"))
        return Analysis(
            application=profile.name, visits={}, sensitivity={}, time_fraction=shares, warnings=warnings, **nothing
        )
    reliability = problem.column("reliability").array[profile.index]
    unknown = np.isnan(reliability)
    if unknown.any() and not unknown.all():
        missing = listed(name for name, absent in zip(profile.modules, unknown, strict=True) if absent)
        raise InputError(
            f"{problem.source}: modules: there is no reliability for {missing}. Add it there or under [defaults]."
        )
    if unknown.all():
        warnings.append(
            "No module has a `reliability`, so there are only visits, and the sensitivities of a perfect system."
        )
    with np.errstate(divide="ignore"):
        system = profile.chain.at(np.abs(np.log(np.nan_to_num(reliability, nan=1))))
    known, visited = not unknown.all(), profile.chain.visits > 0
    weighted_hazard = profile.chain.visits[visited] @ system.hazard[visited]
    return Analysis(
        application=profile.name,
        reliability=system.reliability if known else None,
        unreliability=system.unreliability if known else None,
        visit_weighted_reliability=math.exp(-weighted_hazard) if known else None,
        visits=by_name(problem.modules, profile.spread(profile.chain.visits, size)),
        sensitivity=by_name(problem.modules, profile.spread(system.sensitivity, size)),
        time_fraction=shares,
        warnings=warnings,
        single_points_of_failure=_single_points(stated, profile) if stated.groups else None,
    )


def _single_points(problem: Problem, profile: Profile) -> list[str]:
    """Return the modules and common causes whose failure alone fails a visit to some node."""
    gates = gates_of(problem.groups, problem.rows[: len(problem.modules)])
    return list(
        dict.fromkeys(name for node in profile.modules for name in gate_facts(gates[node], listed=0).single_points)
    )


def derive(problem: Source, application: str | None = None) -> Derivation:
    """Return a `Derivation`: the exact reliability as a ratio of polynomials in the module reliabilities r1, r2, ...

    `problem` is anything that `load` takes. `application` names an operational profile; by default the first.
    For a system of blocks or groups the numerator has a factor for each subsystem in series, and the denominator is 1.

    Example: `relopt.derive("examples/cheung.toml").latex`.
    """
    problem = load(problem)
    if has_structure(problem):
        return _derive_structure(problem, application)
    profile, warnings = choose_profile(problem := problem.as_a_chain(), application)
    if not profile.chain.ends:
        raise InputError(f"{problem.source}: runs of this service never end, so no run has a reliability. Add an exit.")
    if closed_form.expansion_size(profile.chain) is None:
        raise InputError(
            f"{problem.source}: the closed form of these {len(profile.modules)} modules is past the limits of "
            f"{closed_form.MAX_TERMS:,} terms and {closed_form.MAX_MODULES} modules. The lifted form needs none: "
            "use `relopt solve --formulation lifted`, or `relopt analyze` for figures."
        )
    numerator, denominator = closed_form.reliability_polynomials(profile.chain, [f"r{n + 1}" for n in profile.index])
    top, bottom = written(numerator), written(denominator)
    return Derivation(
        application=profile.name,
        numerator=top.text,
        denominator=bottom.text,
        latex=f"R = {top.latex}" if denominator == 1 else rf"R = \frac{{{top.latex}}}{{{bottom.latex}}}",
        legend={f"r{number}": name for number, name in enumerate(problem.modules, 1)},
        terms=len(numerator) + len(denominator),
        warnings=warnings,
        _factors=[numerator],
        _divisor=denominator,
    )


def _derive_structure(problem: Problem, application: str | None) -> Derivation:
    from sympy import latex

    with structure_of(problem, application) as system:
        if (factors := structure_polynomial.reliability_factors(system)) is None:
            raise InputError(
                f"the polynomial of this system is past the limit of {structure_polynomial.MAX_TERMS:,} terms. State "
                "a part of it as one module, or use `relopt analyze` for figures."
            )
    product, definitions = written_product(factors), structure_polynomial.definitions(system)
    where = "".join(rf", \quad {name[0]}_{{{name[1:]}}} = {latex(meaning)}" for name, meaning in definitions.items())
    return Derivation(
        application="system",
        numerator=product.text,
        denominator="1",
        latex=f"R = {product.latex}{where}",
        legend={f"r{number}": name for number, name in enumerate(problem.modules, 1)},
        terms=sum(map(len, factors)) + 1,
        warnings=list(problem.warnings),
        definitions={name: str(meaning) for name, meaning in definitions.items()},
        _factors=factors,
        _divisor=factors[0].ring.one,
    )


def choose_profile(problem: Problem, name: str | None) -> tuple[Profile, list[str]]:
    profiles, warnings = {profile.name: profile for profile in problem.profiles}, list(problem.warnings)
    if not profiles:
        raise InputError(
            f"{problem.source}: this command needs `start` and `transitions`, and there are none here. Give a file "
            "with them."
        )
    if name is None:
        name, *others = profiles
        if others:
            warnings.append(f"This is for {name}. Add --application for {listed(others, last='or')}.")
    if name not in profiles:
        raise InputError(f"{problem.source}: there is no application '{name}'. {did_you_mean(name, profiles)}")
    return profiles[name], warnings
