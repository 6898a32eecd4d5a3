"""Holds what a result with no plan claims against what the checker finds: that none exists, and for which limits."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.result import StoredResult
from relopt.core.words import listed
from relopt.verify.checker import Certificate, Data, check
from relopt.verify.limits import RELAXED
from relopt.verify.plan_claims import CHECKED, within_model_limits
from relopt.verify.verification import Verification, false_labels, other_fields

# The figures beside `infeasible` that the certificate itself shows.
LEAST_FIGURES = ("least_risk", "least_residual")


@dataclass(frozen=True)
class Refutation:
    """A certificate that no plan exists, with the data that it is about."""

    data: Data
    certificate: Certificate

    @property
    def limit_keys(self) -> list[str]:
        """Return the key of every limit that could stand in a plan's way."""
        limits, parts = self.data.limits, self.data.part_keys
        sides = {"min": limits.lower > 0, "max": limits.upper < math.inf} if parts else {}
        bounds = [f"{parts[part]}.{side}" for side, given in sides.items() for part in np.flatnonzero(given).tolist()]
        return [*self.data.requirement_keys, *(key.removesuffix(RELAXED) for key in limits.keys), *bounds]

    def holds_within(self, keys: Collection[str]) -> bool:
        """Tell whether no plan exists even when only the limits with these keys are in force."""
        return self._holds(self._only(set(keys)))

    def shows(self, name: str, least: object, conflict: Sequence[str]) -> bool:
        """Tell whether the risk, or the conflict's first residual, is at least this within its other limits."""
        keys = [key for key in self.data.requirement_keys if key in conflict]
        keys = [key for key in keys if (key.endswith(".risk") if name == "least_risk" else key == conflict[0])]
        if not keys or not isinstance(least, int | float) or not 0 <= least < math.inf:
            return False
        data = self._only(set(conflict))
        for key in keys:
            data = data.with_limit(key, least * (1 - tol.SAME_CONFLICT_FIGURE))
        return least == 0 or self._holds(data)

    def _only(self, keys: set[str]) -> Data:
        data, parts = self.data, self.data.part_keys
        for key in set(data.requirement_keys) - keys:
            data = data.with_limit(key, None)
        rows = np.array([key.removesuffix(RELAXED) in keys for key in data.limits.keys], dtype=bool)
        lower, upper = (np.array([f"{part}.{side}" in keys for part in parts] or True) for side in ("min", "max"))
        return replace(data, limits=data.limits.keeping(lower, upper, rows))

    def _holds(self, data: Data) -> bool:
        return check(data, None, self.certificate).infeasible


def verification_of_conflict(saved: StoredResult, refutation: Refutation) -> Verification:
    """Return what is confirmed of a result whose status is `infeasible`."""
    data, certificate = refutation.data, refutation.certificate
    found = Verification(kind=saved.kind, arithmetic=data.arithmetic, message="That no plan exists is not proved.")
    if not (verdict := check(data, None, certificate)).infeasible:
        return replace(
            found, violations=[f"The certificate fails: {verdict.fault or 'it does not rule out every plan'}."]
        )
    claims = {"conflict": _is_conflict(saved.conflict, refutation)}
    for name in saved.metrics.keys() & LEAST_FIGURES:
        claims[f"metrics.{name}"] = refutation.shows(name, saved.metrics[name], saved.conflict)
    unshown = [name for name, is_shown in claims.items() if not is_shown]
    # An older relopt did not hold these against the certificate, so there they may be true and yet not shown.
    false = [
        *_false_claims(saved),
        *(f"The certificate does not show its {name}." for name in unshown if saved.problem),
    ]
    if false:
        return replace(found, message="NOT verified: the result claims more than is shown.", violations=false)
    which = f" {data.bound_condition}" if data.bound_condition else ""
    message = f"Proved: no plan{which} exists{within_model_limits(certificate)}."
    if claims["conflict"]:
        these = "As it records them, these" if "model" in certificate else "These"
        message += f" {these} limits cannot all hold: {listed(saved.conflict)}."
    shown = {name: saved.metrics[name] for name in LEAST_FIGURES if claims.get(f"metrics.{name}")}
    recorded = ["that the model's linear limits are as the certificate records them."] if "model" in certificate else []
    others = other_fields(vars(saved), CHECKED - set(unshown), (name for name in saved.metrics if name not in shown))
    return replace(
        found, holds=True, status="infeasible", message=message, metrics=shown, not_checked=[*recorded, others]
    )


def _is_conflict(keys: Sequence[str], refutation: Refutation) -> bool:
    """Tell whether these limits rule out every plan. Settings such as a target may be named beside them."""
    known, is_of_model = set(refutation.limit_keys), not refutation.data.part_keys
    is_each_known = all(key in known or key.startswith(("goal.", "applications.")) or is_of_model for key in keys)
    return bool(keys) and is_each_known and refutation.holds_within(keys)


def _false_claims(saved: StoredResult) -> Iterator[str]:
    if saved.checked_against == "problem":
        yield from false_labels(vars(saved))
    if saved.verified is not False:
        yield "It says that it is verified, and it has no plan."
    for key in ("objective", "bound", "gap", "verdict", "optimal_by", "assurance"):
        if getattr(saved, key) is not None:
            yield f"Its {key} is {getattr(saved, key)}, and it has no plan."
