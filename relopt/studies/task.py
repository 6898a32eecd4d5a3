"""One run, with everything that it needs, so that it can go to a machine with no shared disk."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from relopt.core import bundled
from relopt.core.attempt import ANALYTIC
from relopt.core.errors import InputError
from relopt.core.outcomes import Batch
from relopt.core.result import json_ready
from relopt.core.start import Start
from relopt.core.version import __version__
from relopt.engine.building.catalogue import SolversSource, formulations_of, load_solvers, solver_files
from relopt.engine.building.scripts import Code, Script, scripts_of
from relopt.files.text import read_bytes
from relopt.problems.base import Problem

# A file's name and its content.
FileCopy = tuple[str, bytes]
TIME_LIMIT, MEMORY_LIMIT = 60.0, 4096.0


@dataclass(frozen=True)
class Settings:
    """What all the runs of a batch share."""

    time_limit: float
    memory_limit: float  # in MB
    extensions: tuple[Script, ...] = ()
    profiles: FileCopy | None = None
    built_in_profiles: bytes = b""

    @property
    def hard_time_limit(self) -> float:
        """Return the time after which a run's process is killed. The solver is asked to stop earlier, at the limit."""
        return self.time_limit * 1.2 + 3


@dataclass(frozen=True)
class Task:
    label: str
    problem: dict[str, Any] = field(repr=False)
    problem_hash: str
    formulation: str | Script | None
    formulations: tuple[FileCopy, ...] = field(repr=False)  # the built-in one named, or all that the default may choose
    solver: str | None
    repeat: int
    settings: Settings = field(repr=False)
    modules: int
    lp_solver: str | None = None
    start: Start = field(default_factory=Start)
    only_names: bool = False  # build the model, and answer with the names of its values
    batches: tuple[Batch, ...] | None = field(default=None, repr=False)  # decide on these results, and do not solve

    @classmethod
    def of(
        cls,
        label: str,
        problem: Problem,
        formulation: str | Script | None,
        solver: str | None,
        repeat: int,
        settings: Settings,
        lp_solver: str | None = None,
        start: Start | None = None,
    ) -> "Task":
        built_in = formulations_of(str(problem.kind))
        paths = [path for name, path in built_in.items() if formulation in (None, name) and solver != ANALYTIC]
        return cls(
            label,
            problem.to_dict(),
            problem.fingerprint,
            formulation,
            tuple(map(_copy_of, paths)),
            solver,
            repeat,
            settings,
            len(problem.modules),
            lp_solver,
            (start or Start()).for_repeat(repeat),
        )

    @property
    def runs_own_code(self) -> bool:
        return isinstance(self.formulation, Script) or bool(self.settings.extensions)

    @property
    def formulation_name(self) -> str | None:
        return self.formulation.name if isinstance(self.formulation, Script) else self.formulation

    @cached_property
    def key(self) -> str:
        """Return a hash for the run, which changes with the content of anything that could change the answer."""
        content: list[object] = [
            __version__,
            self.label,
            self.problem_hash,
            self.formulation,
            self.formulations,
            self.solver,
            self.repeat,
            vars(self.settings),
        ]
        # These join the key only when they are not the defaults, so that a batch saved without them still resumes.
        if self.lp_solver or not self.start.is_informed:
            content += [self.lp_solver, vars(self.start)]
        return hashlib.sha256(json.dumps(content, default=_content_of).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class Finished:
    """A result's stored form, or else the status and the reason that there is none."""

    result: dict[str, Any] | None = None
    status: str = "error"
    note: str = ""
    seconds: float = 0.0
    megabytes: float | None = None
    log: str = ""
    lost: bool = False  # to the machines, through no fault of the run's, so it is worth another try


def checked_settings(
    time_limit: float, memory_limit: float, extend: Code | Sequence[Code], solvers_file: SolversSource
) -> Settings:
    if not (0 < time_limit < 1e9 and 0 < memory_limit < 1e9):
        raise InputError("the limits on time and memory must be finite and above 0. Correct them.")
    load_solvers(solvers_file)
    extensions = tuple(script.portable() for script in scripts_of(extend))
    if isinstance(solvers_file, Mapping):
        built_in, own = _copy_of(bundled.SOLVERS), [("solvers.json", json.dumps(json_ready(solvers_file)).encode())]
    else:
        built_in, *own = map(_copy_of, solver_files(solvers_file))
    return Settings(float(time_limit), float(memory_limit), extensions, own[0] if own else None, built_in[1])


def _content_of(part: bytes | Script) -> object:
    return [part.name, part.digest] if isinstance(part, Script) else part.hex()


def _copy_of(path: Path) -> FileCopy:
    return path.name, read_bytes(path)
