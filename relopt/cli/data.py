"""`relopt fit` and `relopt profile`."""

import json
import os
import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from relopt.cli import common
from relopt.core.errors import InputError
from relopt.core.words import counted

Dates = Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="The order within dates such as 03/04/2024.")]


def fit(
    data: Annotated[
        list[str], typer.Argument(metavar="DATA...", help="Failure times, gaps, counts, or a bug tracker's export.")
    ],
    growth: Annotated[
        list[str] | None,
        typer.Option(metavar="CURVE", help="exponential, pareto, weibull or s-shaped; all by default."),
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Which sheet of a workbook.")] = None,
    times: Annotated[str | None, typer.Option(metavar="gaps|running", help="What the column of times holds.")] = None,
    dates: Dates = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME|DATE", help="When testing began; by default 0, or the first date.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME|DATE", help="When observation ended; by default the last row.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PART=HEADING",
            help="Which column is the date, component, key, type, failure_time, gap, count, cumulative, quantity, "
            "censored or failed. Repeatable.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING=A,B", help="Keep only these rows, or with != leave them out. Repeatable."),
    ] = None,
    all_rows: Annotated[bool, typer.Option("--all-rows", help="Count stories, tasks and duplicates too.")] = False,
    pages: Annotated[
        bool | None, typer.Option("--pages/--no-pages", help="Whether the files are pages of one export.")
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A modules table (.csv, .xlsx), a report (.html) or .json."),
    ] = None,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write parameters drawn by the fit's uncertainty.")
    ] = None,
    draws: Annotated[int | None, typer.Option(metavar="N", help="For --scenarios; 100 by default.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="For --scenarios; 0 by default.")] = None,
    as_json: common.AsJson = False,
) -> None:
    """Growth curves from failure data."""
    from relopt.analysis.fitting import fit
    from relopt.files.write import as_csv, check_destination, write_atomically
    from relopt.report import save, terminal

    paths = common.expanded(data)
    common.check_outputs(out or [], paths)
    if scenarios is None and (draws, seed) != (None, None):
        raise InputError("--draws and --seed go with --scenarios FILE.csv. Add that, or leave them out.")
    if scenarios is not None:
        if scenarios.suffix.lower() != ".csv" or scenarios in (out or []):
            raise InputError(f"{scenarios}: name a .csv file of their own for the scenarios.")
        check_destination(scenarios, paths)
    curves = [name.strip() for names in growth or [] for name in names.split(",")]
    fitted = fit(
        paths,
        growth=curves,
        sheet=sheet,
        times=times,
        dates=dates,
        start=start,
        end=end,
        columns=_named_columns(column),
        where=where or [],
        all_rows=all_rows,
        pages=pages,
    )
    for reading in dict.fromkeys(entry["read_as"] for entry in fitted.fits):
        common.say(f"Read {reading}.")
    common.warn(fitted.warnings)
    if not fitted.modules:
        common.say(fitted.message)
    with common.then_saving(fitted, out or []):
        if as_json:
            print(save.as_json(fitted), end="")
        elif fitted.modules:
            terminal.show_fit(fitted)
    if scenarios is not None and fitted.modules:
        rows = fitted.scenarios(100 if draws is None else draws, seed or 0)
        write_atomically(scenarios, as_csv([list(rows[0]), *(list(row.values()) for row in rows)]))
        common.say(f"Wrote {scenarios}.")
    raise typer.Exit(0 if fitted.modules else common.EXIT_NO_RESULT)


def _named_columns(given: list[str] | None) -> dict[str, str]:
    named = {}
    for each in given or []:
        role, equals, heading = (part.strip() for part in each.partition("="))
        if not (role and equals and heading) or role in named:
            raise InputError(f'--column {each}: write PART=HEADING once for each part, such as "date=Opened on".')
        named[role] = heading
    return named


def profile(
    traces: Annotated[
        list[str],
        typer.Argument(metavar="TRACES...", help="Files or folders: JSON traces, spans, an event log or sequences."),
    ],
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PART=HEADING",
            help="Which column is the trace, span, parent, service, start, duration, case, activity, time, status, "
            "error or success.",
        ),
    ] = None,
    unit: Annotated[str | None, typer.Option(metavar="ns|us|ms|s", help="Of times whose heading names none.")] = None,
    sequences: Annotated[
        bool, typer.Option("--sequences", help="Read text as a request to a line, whatever it looks like.")
    ] = False,
    dates: Dates = None,
    modules: Annotated[
        str | None, typer.Option(metavar="FILE|A,B", help="All the modules, with any that the traces may have missed.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Write the architecture to a new problem file.")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Transitions, starts and mean times from traces."""
    from relopt.analysis.profiling import profile
    from relopt.files.write import as_toml, check_destination, write_atomically
    from relopt.report import save, terminal

    paths = common.expanded(traces)
    is_file = modules is not None and (Path(modules).is_file() or re.search(r"(?i)\.(csv|tsv|txt|xlsx|ods)$", modules))
    stated = modules if is_file or modules is None else [name for name in modules.split(",") if name.strip()]
    if out:
        check_destination(out, [*paths, *([Path(modules or "")] if is_file else [])])
        ending = out.suffix.lower()
        if out.exists() and ending == ".json" and any(out.resolve().is_relative_to(path.resolve()) for path in paths):
            raise InputError(f"{out}: this is one of the inputs. Write to another name.")
        if ending not in (".toml", ".json"):
            raise InputError(f"{out}: a problem file ends in .toml or .json. Rename it.")
        if out.is_file() and re.search(rb'(?m)^\s*(\[goal\]|"?goal"?\s*[=:.])', out.read_bytes()):
            raise InputError(f"{out}: this file has a goal, which would be lost. Write to another name.")
    with terminal.activity() as progress:
        observed = profile(
            paths,
            columns=_named_columns(column),
            unit=unit,
            dates=dates,
            sequences=sequences,
            modules=stated,
            progress=progress,
        )
    common.say(
        f"Read {observed.read_as}: {counted(observed.requests, 'request')} over "
        f"{counted(sum(map(bool, observed.entries.values())), 'module')}."
    )
    common.warn(observed.warnings)
    if out:
        hint = "\n# Mean times are in seconds. To plan tests, add:\n# [goal]\n# reliability = 0.99\n# risk = 0.05\n"
        hint += '# profile = "sampled"\n'
        data = observed.architecture
        write_atomically(out, as_toml(data) + hint if ending == ".toml" else json.dumps(data, indent=2))
        goal = "--set goal.profile=sampled --set goal.reliability=0.99 --set goal.risk=0.05"
        name = f'"{out}"' if os.name == "nt" else shlex.quote(str(out))
        common.say(f"Wrote {out}. Next, with your own target and risk: relopt solve {name} {goal}")
    if as_json:
        print(save.as_json(observed), end="")
    else:
        terminal.show_rows(observed.tables()["modules"], ["name", "entries", "visits", "max_visits", "mean_time"])
