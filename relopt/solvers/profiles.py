"""Named solver profiles: a back end and its options."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import Field, StrictBool, StrictFloat, StrictInt

from relopt.core.errors import InputError
from relopt.core.words import did_you_mean, listed
from relopt.problems.fields import Positive
from relopt.problems.schema import Strict, validated
from relopt.solvers.abilities import BACKENDS, Abilities, find_executable, library_version

ANALYTIC = "analytic"


class _Entry(Strict):
    backend: str | None = None
    options: dict[str, StrictBool | StrictInt | StrictFloat | str] = Field(default_factory=dict)
    like: str | None = None
    fallback: str | None = None
    executable: str | None = None
    time_option: str | None = None
    install: str | None = None
    integer: bool | None = None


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
    integer: bool = False
    verbose: bool = False

    @property
    def abilities(self) -> Abilities:
        known = BACKENDS[self.backend]
        return replace(known, integer=self.integer) if self.backend == "ampl" else known

    @property
    def version(self) -> str | None:
        """None if the solver is not installed."""
        if library := self.abilities.library:
            return (version := library_version(library)) and f"{library} {version}"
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

    def installed(self, name: str) -> SolverProfile:
        """The profile, or its stand-in if only that is installed."""
        if name not in self._entries:
            raise InputError(f"there is no solver '{name}'. {did_you_mean(name, [*self._entries, ANALYTIC])}")
        profile = self._resolve(name, ())
        if profile.version:
            return profile
        if profile.fallback and (other := self._resolve(profile.fallback, ())).version:
            if (warning := f"{name} cannot be loaded, so {other.name} stands in for it.") not in self.warnings:
                self.warnings.append(warning)
            return other
        raise InputError(f"the solver {name} is not installed. To get it: {profile.how_to_install}.")

    def choose(self, name: str | None, *, nonlinear: bool, integer: bool, what: str, flag: str) -> SolverProfile:
        """The named profile if it can solve such a model, or else the default for it."""
        role = "lp" if not nonlinear else "minlp" if integer else "nlp"
        profile = self.installed(name or self.defaults[role])
        if not profile.can_solve(nonlinear, integer):
            lack = "is nonlinear" if nonlinear and not profile.abilities.nonlinear else "has integer variables"
            others = listed(
                (other.name for other in self.all() if other.can_solve(nonlinear, integer) and other.version), last="or"
            )
            raise InputError(f"{what} {lack}, which {profile.name} cannot handle. Use {flag} {others}.")
        return profile

    def rescuers(self, failed: str, *, nonlinear: bool, integer: bool) -> list[SolverProfile]:
        """The installed profiles to turn to when a default solver has failed."""
        profiles = (self._resolve(name, ()) for name in self.defaults["rescue"] if name != failed)
        return [profile for profile in profiles if profile.can_solve(nonlinear, integer) and profile.version]

    def _require_known(self, name: str, at: tuple[str, ...]) -> None:
        if name not in self._entries:
            raise InputError(f"there is no solver '{name}'. {did_you_mean(name, self._entries)}", at)

    def _resolve(self, name: str, heirs: tuple[str, ...]) -> SolverProfile:
        entry, at = dict(self._entries[name]), ("solvers", name)
        for key in ("like", "fallback"):
            if key in entry:
                self._require_known(entry[key], (*at, key))
        if name in heirs:
            raise InputError("`like` leads round in a circle. Remove one of them.", at)
        if like := entry.pop("like", None):
            parent = self._resolve(like, (*heirs, name))
            own: Any = {"fallback": None} | entry | {"name": name, "options": {**parent.options, **entry["options"]}}
            return replace(parent, **own)
        if entry.get("backend") not in BACKENDS:
            raise InputError(f"it needs a known `backend`. {did_you_mean(entry.get('backend', ''), BACKENDS)}", at)
        if (entry["backend"] == "ampl") != ("executable" in entry):
            raise InputError('`executable` and backend = "ampl" go together. Give both or neither.', at)
        return SolverProfile(name=name, verbose=self.verbose, **entry)
