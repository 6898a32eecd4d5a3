"""Which requests failed, where, and which errors a caller masked."""

from dataclasses import dataclass

import numpy as np

from relopt.core.arrays import Indices, Mask
from relopt.core.observations import NO_TIME, SpanBatch
from relopt.estimate.span_tree import ROOT


@dataclass(frozen=True)
class Errors:
    failed: Mask  # by request
    too_late: Mask  # by span: it came after its request had failed
    masked: Mask  # by span: an error began in it, and its request succeeded


def errors_in(
    spans: SpanBatch, request: Indices, parent: Indices, is_orphan: Mask, place: Indices, size: Indices
) -> Errors:
    """Find the requests whose root ends in an error. `place` and `size` give each span's stretch of the walk.

    A request fails at its last error, since it went on after any earlier one. The calls under that span came first,
    and so did any that began while it ran.
    """
    has_error, count = spans.has_error, request.item(-1) + 1
    # Where there are several roots, as in an event log, the last has the outcome. An orphan's is only that of a call.
    roots = np.flatnonzero(parent == ROOT)
    roots = roots[
        np.lexsort((np.where(is_orphan[roots], -place[roots], place[roots]), ~is_orphan[roots], request[roots]))
    ]
    failed = has_error[roots[np.append(np.diff(request[roots]) != 0, True)]]

    errors, last_error = np.flatnonzero(has_error), np.full(count, -1)
    np.maximum.at(last_error, request[errors], place[errors])
    culprits = errors[(place[errors] == last_error[request[errors]]) & failed[request[errors]]]
    end = np.full(count, len(parent))
    end[request[culprits]] = place[culprits] + size[culprits]
    timed = culprits[(spans.start[culprits] != NO_TIME) & (spans.duration[culprits] > 0)]
    failed_at = np.full(count, NO_TIME)
    failed_at[request[timed]] = spans.start[timed] + spans.duration[timed]
    beside = np.flatnonzero((spans.start != NO_TIME) & (spans.start < failed_at[request]))
    np.maximum.at(end, request[beside], place[beside] + 1)

    passed_on = np.zeros(len(parent), dtype=bool)
    passed_on[parent[errors[parent[errors] != ROOT]]] = True
    return Errors(failed, place >= end[request], has_error & ~passed_on & ~failed[request])
