"""The share of its time that a service spends in each module, in double precision. An exit restarts it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from relopt.core.arrays import Vector
from relopt.verify.chain import Graph, expected_visits
from relopt.verify.profiles import trapped
from relopt.verify.untrusted.equations import Steps
from relopt.verify.untrusted.visits import visits_proof


def time_fractions(graph: Graph, mean_time: Vector) -> Vector:
    """Return each module's long-run share of the time. A service may settle in any of several closed sets of them."""
    if not len(trapped(graph)):
        with np.errstate(all="ignore"):
            visits = expected_visits(graph, visits_proof(Steps(graph)))
        time = (visits.low + visits.high) * mean_time
        return time / time.sum()
    size, shares = graph.size, graph.steps()
    steps = shares[:size, :size] + shares[:size, [size]] @ shares[[size], :size]
    start = shares[[size], :size].toarray().ravel()
    count, label = connected_components(steps, connection="strong")
    edges = steps.tocoo()
    passing = np.isin(label, label[edges.row[label[edges.row] != label[edges.col]]])
    arriving, shares = start.copy(), np.zeros(size)
    if passing.any():
        transient = np.flatnonzero(passing)
        arriving += _visits(steps[transient][:, transient], start[transient]) @ steps[transient]
    for closed in (np.flatnonzero((label == group) & ~passing) for group in range(count)):
        if len(closed):
            rest = closed[1:]
            between_returns = (
                _visits(steps[rest][:, rest], steps[closed[:1]][:, rest].toarray().ravel())
                if len(rest)
                else np.zeros(0)
            )
            time = np.append(1, between_returns) * mean_time[closed]
            shares[closed] = arriving[closed].sum() * time / time.sum()
    return shares


def _visits(steps: sparse.csr_array, start: Vector) -> Vector:
    return np.atleast_1d(spsolve(sparse.csc_array((sparse.eye_array(len(start)) - steps).T), start))
