"""Named solver profiles: a back end and its options."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import Field, StrictBool, StrictFloat, StrictInt

from relopt.core.attempt import ANALYTIC
from relopt.core.errors import InputError
from relopt.core.words import did_you_mean, listed
from relopt.problems.fields import Positive
from relopt.problems.schema import Strict, validated
from relopt.solvers import factory
from relopt.solvers.abilities import BACKENDS, Abilities, cyipopt_has_a_wheel, find_executable, library_version

OPTIONS_FILES = {"ipopt.opt": ("ipopt", "pounce"), "bonmin.opt": ("bonmin",)}  # and the solvers that would read each


class _Entry(Strict):
    backend: str | None = None
    options: dict[str, StrictBool | StrictInt | StrictFloat | str] = Field(default_factory=dict)
    like: str | None = None
    fallback: str | None = None
    executable: str | None = None
    time_option: str | None = None
    install: str | None = None
    integer: bool | None = None
    nonlinear: bool | None = None
    options_variable: str | None = None
    name: str | None = None


class _Defaults(Strict):
    lp: str | None = None
    nlp: str | None = None
    minlp: str | None = None
    search_time_limit: Positive | None = None
    rescue: list[str] | None = None


class _File(Strict):
    defaults: _Defaults = Field(default_factory=_Defaults)
    solvers: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class SolverProfile:
    name: str
    backend: str
    source: str
    options: Mapping[str, Any] = field(default_factory=dict)
    fallback: str | None = None
    executable: str | None = None
    time_option: str | None = None
    install: str | None = None
    integer: bool | None = None
    nonlinear: bool | None = None
    options_variable: str | None = None
    pyomo_name: str | None = None
    verbose: bool = False

    @property
    def abilities(self) -> Abilities:
        known = BACKENDS[self.backend]
        if self.backend == "pyomo":
            family = factory.family_of(str(self.pyomo_name))
            # The steps that need multipliers are nonlinear, and only a local solver is sure to give some there.
            able = {"nonlinear": family.nonlinear, "integer": family.integer, "is_global": family.is_global}
            known = replace(known, **able, duals=not family.integer)  # type: ignore[arg-type]
        stated = {"integer": self.integer, "nonlinear": self.nonlinear} if self.backend in ("ampl", "pyomo") else {}
        return replace(known, **{key: able for key, able in stated.items() if able is not None})  # type: ignore[arg-type]

    @property
    def version(self) -> str | None:
        """Return the solver's version in words, or None if it is not installed."""
        if library := self.abilities.library:
            return (version := library_version(library)) and f"{library} {version}"
        if self.backend == "pyomo":
            return factory.version_of(str(self.pyomo_name), self.executable)
        return find_executable(self.executable or "") and "an AMPL executable"

    @property
    def how_to_install(self) -> str:
        return self.install or self.abilities.install

    def can_solve(self, nonlinear: bool, integer: bool) -> bool:
        return self.abilities.nonlinear >= nonlinear and self.abilities.integer >= integer


@dataclass(frozen=True)
class Choice:
    """The solvers that the user named. `lp_solver` is for the master of a cutting-plane formulation."""

    solver: str | None = None
    lp_solver: str | None = None


class Solvers:
    """The profiles of one or more solvers.toml files, each laid over those before it."""

    def __init__(self, verbose: bool = False) -> None:
        self.verbose = verbose
        self.defaults: dict[str, Any] = {}
        self.warnings: list[str] = []
        self._entries: dict[str, dict[str, Any]] = {}

    def update(self, data: Mapping[str, Any], source: str) -> None:
        file = validated(_File, data)
        for name, table in file.solvers.items():
            at = ("solvers", name)
            given, known = validated(_Entry, table, at).model_dump(exclude_unset=True), self._entries.get(name, {})
            if name == ANALYTIC:
                raise InputError(f"'{ANALYTIC}' is relopt's own method. Give the profile another name.", at)
            known = known if given.get("backend", known.get("backend")) == known.get("backend") else {}
            options = known.get("options", {}) | given.get("options", {})
            self._entries[name] = known | given | {"options": options, "source": source}
        self.defaults |= file.defaults.model_dump(exclude_none=True)
        for name in self._entries:
            self._resolve(name, ())
        for role in ("lp", "nlp", "minlp"):
            self._require_known(self.defaults[role], ("defaults", role))
        for name in self.defaults["rescue"]:
            self._require_known(name, ("defaults", "rescue"))

    def all(self) -> list[SolverProfile]:
        return [self._resolve(name, ()) for name in self._entries]

    def from_pyomo(self) -> list[SolverProfile]:
        """Return a profile for each solver of Pyomo's SolverFactory that is installed."""
        profiles = (self._resolve(factory.PREFIX + name, ()) for name in factory.registered())
        return [profile for profile in profiles if profile.version]

    def named(self, name: str) -> SolverProfile:
        """Return the profile of this name, installed or not.

        A name that Pyomo does not know is there only if it is an executable's.
        """
        self._require_known(name, (), ANALYTIC)
        profile = self._resolve(name, ())
        if name not in self._entries and not profile.version and profile.pyomo_name not in factory.registered():
            known = [each.name for each in self.from_pyomo()]
            raise InputError(f"there is no solver '{name}' in Pyomo's SolverFactory. {did_you_mean(name, known)}")
        return profile

    def installed(self, name: str) -> SolverProfile:
        """Return the profile of this name, or its stand-in if only that is installed. Refuse it if neither is."""
        profile = self.named(name)
        if (usable := self.usable(profile)) is None:
            raise InputError(f"the solver {name} is not installed. To get it: {profile.how_to_install}.")
        if usable is not profile and (profile.backend != "cyipopt" or cyipopt_has_a_wheel()):
            self._warn(f"{name} cannot be loaded, so {profile.fallback or 'ipopt-casadi'} stands in for it.")
        self._warn_of_options_file(usable)
        return usable

    def usable(self, profile: SolverProfile) -> SolverProfile | None:
        if profile.version:
            return profile
        if profile.fallback:
            other = self._resolve(profile.fallback, ())
        else:  # CasADi's is the same solver, so it takes the same options
            other = replace(profile, backend="casadi-ipopt") if profile.backend == "cyipopt" else profile
        return other if other.version else None

    def choose(self, name: str | None, *, nonlinear: bool, integer: bool, what: str, flag: str) -> SolverProfile:
        """Return the named profile, or with no name the default for such a model. Refuse one that cannot solve it."""
        role = "lp" if not nonlinear else "minlp" if integer else "nlp"
        profile = self.installed(name or self.defaults[role])
        if not profile.can_solve(nonlinear, integer):
            lack = "is nonlinear" if nonlinear and not profile.abilities.nonlinear else "has integer variables"
            others = listed(
                (other.name for other in self.all() if other.can_solve(nonlinear, integer) and other.version), last="or"
            )
            key = "nonlinear" if lack == "is nonlinear" else "integer"
            doubt = f" If it can, say {key} = true in a profile." if profile.backend in ("pyomo", "ampl") else ""
            raise InputError(f"{what} {lack}, which {profile.name} cannot handle. Use {flag} {others}.{doubt}")
        return profile

    def rescuers(self, failed: str, *, nonlinear: bool, integer: bool) -> list[SolverProfile]:
        """Return the installed profiles to turn to when a default solver has failed."""
        profiles = (self._resolve(name, ()) for name in self.defaults["rescue"] if name != failed)
        return [profile for profile in profiles if profile.can_solve(nonlinear, integer) and profile.version]

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _warn_of_options_file(self, profile: SolverProfile) -> None:
        for name, readers in OPTIONS_FILES.items():
            is_reader = any(each in f"{profile.backend} {profile.pyomo_name} {profile.executable}" for each in readers)
            if is_reader and "option_file_name" not in profile.options and Path(name).is_file():
                self._warn(f"The {name} in this folder is not read. Put its options in a profile, in solvers.toml.")

    def _require_known(self, name: str, at: tuple[str, ...], *others: str) -> None:
        if name not in self._entries and not name.startswith(factory.PREFIX):
            advice = did_you_mean(name, [*self._entries, *others])
            raise InputError(f"there is no solver '{name}'. {advice} One of Pyomo's is pyomo:NAME.", at)

    def _resolve(self, name: str, heirs: tuple[str, ...]) -> SolverProfile:
        short_form = {"backend": "pyomo", "name": name.removeprefix(factory.PREFIX), "options": {}, "source": name}
        entry, at = dict(self._entries.get(name, short_form)), ("solvers", name) if name in self._entries else ()
        if "name" in entry:
            entry["pyomo_name"] = entry.pop("name")
            if not factory.NAME.fullmatch(entry["pyomo_name"]):
                raise InputError(f"'{entry['pyomo_name']}' is no name of a solver. Write one such as appsi_highs.", at)
        for key in ("like", "fallback"):
            if key in entry:
                self._require_known(entry[key], (*at, key))
        if name in heirs:
            raise InputError("`like` leads round in a circle. Remove one of them.", at)
        if like := entry.pop("like", None):
            parent = self._resolve(like, (*heirs, name))
            own: Any = {"fallback": None} | entry | {"name": name, "options": {**parent.options, **entry["options"]}}
            return _checked(replace(parent, **own), at)
        if entry.get("backend") not in BACKENDS:
            raise InputError(f"it needs a known `backend`. {did_you_mean(entry.get('backend', ''), BACKENDS)}", at)
        if entry["backend"] == "pyomo":
            family = factory.family_of(entry.get("pyomo_name", ""))
            entry = {"time_option": family.time_option} | entry | {"options": {**family.options, **entry["options"]}}
        elif (entry["backend"] == "ampl") != ("executable" in entry):
            raise InputError('`executable` and backend = "ampl" go together. Give both or neither.', at)
        return _checked(SolverProfile(name=name, verbose=self.verbose, **entry), at)


def _checked(profile: SolverProfile, at: tuple[str, ...]) -> SolverProfile:
    if (profile.backend == "pyomo") != bool(profile.pyomo_name):
        raise InputError('`name` and backend = "pyomo" go together. Give both or neither.', at)
    if profile.options_variable is not None and not (
        profile.backend == "ampl" and re.fullmatch(r"[\w.-]+", profile.options_variable)
    ):
        raise InputError('`options_variable` is for backend = "ampl", and is a name such as "ipopt_options".', at)
    return profile
