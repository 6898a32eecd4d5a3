"""Growth curves from failure data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relopt.core.errors import InputError
from relopt.core.observations import FailureRecord
from relopt.core.result import FORMAT, json_ready
from relopt.core.words import counted, did_you_mean, figure, listed, look_alikes
from relopt.documents.document import Document
from relopt.estimate.growth_fit import CurveFit, constant_rate, fit_curve, laplace_trend
from relopt.estimate.profile_intervals import Range
from relopt.files.dates import ORDERS
from relopt.files.failures import Reading, read_failures
from relopt.files.text import PathLike, as_paths
from relopt.reliability.growth import BUILT_IN

PARAMETERS = ("decay", "scale", "shape")
PLAUSIBLE_AIC = 3.84  # a curve this near to the best is as likely as the ends of the best one's own interval
MAX_SCENARIOS = 100_000
WIDEST_LOG_SPREAD = 5  # past this a 95% interval spans eight decades, and the normal law says nothing


@dataclass(frozen=True, kw_only=True)
class Fit(Document):
    """Fitted growth curves. `fits` has an entry for each file or component; an allocation reads `modules`."""

    message: str
    fits: list[dict[str, Any]]
    modules: list[dict[str, Any]]
    left_out: list[str]
    warnings: list[str] = field(default_factory=list)
    records: list[FailureRecord] = field(repr=False)
    curves: list[CurveFit] = field(default_factory=list, repr=False)  # one for each of the `modules`

    def scenarios(self, count: int, seed: int = 0) -> list[dict[str, Any]]:
        """Return the `modules` for each of `count` scenarios, with parameters drawn by the fit's uncertainty."""
        if not 1 <= count <= MAX_SCENARIOS or seed < 0:
            raise InputError(f"draw 1 to {MAX_SCENARIOS:,} scenarios, with a seed of 0 or more.")
        random, rows = np.random.default_rng(seed), []
        for module, curve in zip(self.modules, self.curves, strict=True):
            if curve.covariance is None or curve.covariance.diagonal().max() > WIDEST_LOG_SPREAD**2:
                raise InputError(
                    f"{module['name']}: its {curve.growth} curve is too uncertain to draw scenarios from. Choose "
                    "another with --growth, or leave its data out."
                )
            for number, drawn in enumerate(curve.draws(count, random), 1):
                rows.append({"scenario": number, **module, "initial": drawn.pop("faults"), **drawn})
        return sorted(rows, key=lambda row: row["scenario"])

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as JSON data. With one data set, its entry is repeated at the top level."""
        own = {key: value for key, value in vars(self).items() if key not in ("records", "curves")}
        return json_ready({"format": FORMAT, **(self.fits[0] if len(self.fits) == 1 else {}), **own})

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        columns = ("growth", "faults", *PARAMETERS, "log_likelihood", "aic")
        candidates = [
            {"name": fit["name"]} | {key: curve.get(key) for key in columns}
            for fit in self.fits
            for curve in [*fit["candidates"], {"growth": "constant rate", **fit["constant_rate"]}]
        ]
        return {"modules": self.modules, "candidates": candidates}

    def headline(self) -> list[str]:
        return [self.message, *self.warnings]


def fit(
    data: PathLike | Sequence[PathLike],
    *,
    growth: str | Sequence[str] = (),
    sheet: str | None = None,
    times: str | None = None,
    dates: str | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | Sequence[str] = (),
    all_rows: bool = False,
    pages: bool | None = None,
) -> Fit:
    """Fit growth curves by maximum likelihood, and return a `Fit` that ranks them by AIC.

    `data` is one file of failure data, or several. The keywords are the flags of `relopt fit`. `growth` names the
    curves to try; by default all. `sheet` picks a workbook's sheet, and `columns` maps roles such as "date" to
    headings. `times` is "gaps" or "running", and `dates` is "dmy", "mdy" or "ymd". `start` and `end` bound the testing.
    `where` filters rows, as in "Status=Open,Closed", and `all_rows` counts stories, tasks and duplicates too. `pages`
    says whether the files are pages of one export.

    Example: `relopt.fit("examples/data/bugs.csv", growth="exponential").modules`.
    """
    curves = list(dict.fromkeys([growth] if isinstance(growth, str) else growth)) or list(BUILT_IN)
    for value, known in [*((name, BUILT_IN) for name in curves), (times, ("gaps", "running")), (dates, ORDERS)]:
        if value is not None and value not in known:
            raise InputError(f"'{value}' is not a choice. {did_you_mean(value, known)}")
    warnings: list[str] = []
    conditions = [where] if isinstance(where, str) else list(where)
    reading = Reading(sheet, times, dates, start, end, dict(columns or {}), conditions, all_rows, pages)
    records = read_failures(as_paths(data), reading, warnings)
    names = [record.name for record in records]
    if not names:
        raise InputError("there are no data. Name a file.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"two data sets are called {twice[0]}. Rename one, or merge them.")
    warnings += look_alikes(names) + [text for record in records for text in _odd_first_interval(record)]
    if len(units := {f"{record.unit}s" for record in records if record.unit}) > 1:
        warnings.append(f"These data count time in {listed(sorted(units))}. An allocation needs them in one unit.")

    tried = [{name: fit_curve(record, name) for name in curves} for record in records]
    fits = [_fit_entry(record, list(each.values()), warnings) for record, each in zip(records, tried, strict=True)]
    fitted = [entry for entry in fits if entry["growth"]]
    modules = [
        {"name": entry["name"], "growth": entry["growth"], "initial": entry["faults"]}
        | {key: entry.get(key) for key in PARAMETERS if any(key in other for other in fitted)}
        | {"elapsed": entry["elapsed"]}
        for entry in fitted
    ]
    left_out = [entry["name"] for entry in fits if not entry["growth"]]
    if fitted:
        warnings += [f"{entry['name']} is left out. {_why_no_fit(entry)}" for entry in fits if not entry["growth"]]
    return Fit(
        message=_message(fits, fitted),
        fits=fits,
        modules=modules,
        left_out=left_out,
        warnings=warnings,
        records=records,
        curves=[each[entry["growth"]] for each, entry in zip(tried, fits, strict=True) if entry["growth"]],
    )._made_from(as_paths(data))


def _odd_first_interval(record: FailureRecord) -> list[str]:
    """Return a warning if the first interval is much longer or shorter than the next ones.

    That happens when weeks are numbered by the calendar, or labelled by their first day.
    """
    lengths = [stop - start for start, stop, _ in record.intervals[:5]]
    if len(lengths) < 4 or max(lengths[1:]) > 1.2 * min(lengths[1:]) or 0.6 < lengths[0] / lengths[1] < 1.6:
        return []
    return [
        f"{record.name}: the first interval is {figure(lengths[0])} long and the next ones {figure(lengths[1])}, which "
        "bends the fit. If it was like the rest, give --start one interval before the first row."
    ]


def _fit_entry(record: FailureRecord, curves: list[CurveFit], warnings: list[str]) -> dict[str, Any]:
    steady = constant_rate(record)
    ranked = [
        {"growth": curve.growth, "faults": curve.faults, **curve.parameters, "log_likelihood": curve.log_likelihood}
        | {"aic": curve.aic, "remaining": curve.remaining, "confidence_intervals": curve.intervals}
        | {"beats_constant_rate": curve.aic < steady["aic"]}
        for curve in sorted((curve for curve in curves if not curve.reason), key=lambda curve: curve.aic)
    ]
    trend = laplace_trend(record)
    if ranked and not ranked[0]["beats_constant_rate"]:
        warnings.append(
            f"{record.name}: the {ranked[0]['growth']} curve does not beat a constant rate of failures by AIC "
            f"({ranked[0]['aic']:.1f} against {steady['aic']:.1f}). There may be no growth, so do not rely on it."
        )
    elif ranked and trend["p_value"] > 0.05:
        warnings.append(
            f"{record.name}: the trend test finds no clear growth (p = {trend['p_value']:.2g}), so treat its fit "
            "with care."
        )
    facts = {
        "read_as": record.read_as,
        "failures": record.total,
        "elapsed": record.end,
        "trend": trend,
        "constant_rate": steady,
        "remaining_under_any_curve": _remaining_range(curves) if ranked else None,
        "candidates": ranked,
    }
    no_fit = {curve.growth: curve.reason for curve in curves if curve.reason}
    return {"name": record.name, **(ranked[0] if ranked else {"growth": None}), **facts, "no_fit": no_fit}


def _remaining_range(curves: list[CurveFit]) -> Range:
    """Return the range of remaining faults over all the curves that the data cannot tell from the best."""
    most = min(curve.aic for curve in curves if not curve.reason) + PLAUSIBLE_AIC
    lows, highs = zip(
        *(each.intervals["remaining"] for each in curves if not each.reason and each.aic <= most), strict=True
    )
    has_end = None not in highs and all(curve.endless_aic > most for curve in curves)
    return min(lows), max(highs) if has_end else None


def range_in_words(ends: Sequence[Any]) -> str:
    low, high = ends
    return f"{figure(low, 3)} " + ("or more" if high is None else f"to {figure(high, 3)}")


def _why_no_fit(entry: dict[str, Any]) -> str:
    by_reason: dict[str, list[str]] = {}
    for growth, reason in entry["no_fit"].items():
        by_reason.setdefault(reason, []).append(growth)
    return " ".join(f"{listed(curves).capitalize()}: {reason}." for reason, curves in by_reason.items())


def _message(fits: list[dict[str, Any]], fitted: list[dict[str, Any]]) -> str:
    if not fitted and len(fits) == 1:
        return f"No growth curve fits. {_why_no_fit(fits[0])}"
    if not fitted:
        return f"No growth curve fits {listed((entry['name'] for entry in fits), last='or')}."
    found, left = sum(entry["failures"] for entry in fitted), figure(sum(entry["remaining"] for entry in fitted), 3)
    if len(fits) == 1:
        own, wider = fitted[0]["confidence_intervals"]["remaining"], fitted[0]["remaining_under_any_curve"]
        said = (
            f"The {fitted[0]['growth']} curve fits best. It expects {left} more faults beyond the {found} found: "
            f"with 95% confidence, {range_in_words(own)}."
        )
        if range_in_words(wider) != range_in_words(own):
            said += f" With the other curves that fit about as well, that is {range_in_words(wider)}."
        return said + (" These data put no upper end on it." if wider[1] is None else "")
    share = f"{len(fitted)} of {counted(len(fits), 'module')}"
    endless = [entry["name"] for entry in fitted if entry["remaining_under_any_curve"][1] is None]
    said = f"Curves fit {share}. They expect {left} more faults beyond the {found} found there."
    return said + (f" For {listed(endless)}, the data put no upper end on that." if endless else "")
