"""The checker's bounds for groups hold at every point, and an altered certificate is refused."""

import copy
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy import special
from structures import Enumerated, extreme, random_groups
from support import example

import relopt
from relopt.core import tolerances as tol
from relopt.verify import boxes, groups, opponent
from relopt.verify.diagram import Diagram
from relopt.verify.intervals import Interval
from relopt.verify.subsystems import claim_on_a_line


def system(seed):
    rows, modules = random_groups(seed, 5)
    diagram = Diagram(groups.system_of(rows, modules, None), merged=False)
    return (
        diagram,
        Enumerated({"groups": rows, "modules": modules}, rows[-1]["name"]),
        np.concatenate(diagram.variables),
    )


def hazard_of(enumerated, parts, hazards):
    return -np.log1p(-enumerated.unreliability(hazards[np.argsort(parts)].T))


@pytest.mark.parametrize("seed", range(20))
def test_the_hazard_and_its_gradient_are_enclosed_over_a_box(seed):
    (diagram, enumerated, parts), random = system(seed), np.random.default_rng(seed)
    low = random.uniform(0.01, 0.5, (len(parts), 1))
    high = low + random.uniform(0, 0.05, low.shape)
    hazard, gradient = diagram.enclosures(Interval(low, high))
    points = random.uniform(low, high, (len(parts), 50))
    true = hazard_of(enumerated, parts, points)
    assert (hazard.low <= true).all() and (true <= hazard.high).all()
    for row, step in enumerate(1e-6 * np.eye(len(parts))[..., None]):
        slope = (hazard_of(enumerated, parts, points + step) - hazard_of(enumerated, parts, points - step)) / 2e-6
        assert (gradient.low[row] - 1e-7 <= slope).all() and (slope <= gradient.high[row] + 1e-7).all()


@pytest.mark.parametrize("good", [None, 100.0])
@pytest.mark.parametrize("seed", range(10))
def test_no_point_of_a_box_passes_its_bound(seed, good):
    (diagram, enumerated, parts), random = system(seed), np.random.default_rng(seed)
    ceiling = np.where(random.random(len(parts)) < 0.5, np.inf, 0.1)
    claim = claim_on_a_line(diagram, random.uniform(2, 20, len(parts)), ceiling, 2.3, (0.05, 0.01), good)
    shares = random.dirichlet(np.ones(len(parts) + 1), 4000).T
    shares = shares[:, (shares <= claim.most[:, None]).all(axis=0)]
    hazards = claim.rates[:, None] * shares
    true = claim.sign * (hazard_of(enumerated, parts, hazards[:-1]) + hazards[-1] - claim.limit)
    pending = boxes.whole_box(claim)
    for _ in range(8):
        pending = boxes.halved(pending, random.integers(len(shares), size=pending.low.shape[1]))
    is_within = ((pending.low[..., None] <= shares[:, None]) & (shares[:, None] <= pending.high[..., None])).all(axis=0)
    with np.errstate(all="ignore"):
        bounds = boxes.excess(claim, pending)[0]
    assert shares.size and is_within.any(axis=0).all()
    assert (np.where(is_within, true, -np.inf).max(axis=1) <= bounds).all()


@pytest.mark.parametrize("seed", range(25))
def test_no_system_beats_the_opponent(seed):
    (diagram, enumerated, parts), random = system(seed), np.random.default_rng(seed)
    missions = 10 ** random.uniform(-1, 2.5, len(parts)) * (random.random(len(parts)) < 0.9)
    ceiling = np.where(random.random(len(parts)) < 0.6, np.inf, 10 ** random.uniform(-2, 0, len(parts)))
    true = extreme(enumerated.unreliability, missions, 2.3, ceiling)
    with np.errstate(all="ignore"):
        claim = claim_on_a_line(diagram, missions, ceiling, 2.3, (0.0, 1.0), None)
        assert all(true <= -np.expm1(-opponent.hazard(claim, steps)) * (1 + 1e-12) for steps in (1, 2, 5, 48))


@pytest.mark.parametrize("shape", [1, 2, 5, 30, 101])
def test_the_incomplete_gamma_function_is_as_accurate_as_the_checker_takes_it(shape):
    for x in np.geomspace(1e-2 if shape > 20 else 1e-12, 300, 40).tolist():
        true = mpmath.gammainc(shape, 0, x, regularized=True)
        assert abs(special.gammainc(shape, x) - true) <= tol.QUANTILE / 10 * true + tol.TINY


def vote(size, **goal):
    rows = [{"name": "vote", "needs": size - 1, "of": [f"m{number}" for number in range(size)]}]
    return {"kind": "life-test", "groups": rows, "goal": {"mission_time": 1, "reliability": 0.99, "risk": 0.1} | goal}


PROBLEMS = {
    "boxes": vote(3),
    "opponent": vote(10),
    "both": vote(3, good_reliability=0.9999, producer_risk=0.2) | {"defaults": {"max_failure_rate": 0.1}},
    "nodes": example("fallback"),
    "dependent": example("fallback", failures="dependent"),
}


@cache
def record_of(name):
    return relopt.solve(PROBLEMS[name]).to_dict()


def node(record, name="scoring"):
    names = list(dict.fromkeys(row["from"] for row in record["problem"]["transitions"]))
    return record["certificate"]["nodes"]["proofs"][names.index(name)]


def first(record, side="fewest"):
    return record["certificate"][side]["subsystems"][0]


def scale(table, key, factor):
    table[key] = (np.array(table[key]) * factor).tolist()


@pytest.mark.parametrize(
    ("name", "alter"),
    [
        ("boxes", lambda record: scale(record["certificate"]["fewest"], "failures", 1.01)),
        ("boxes", lambda record: first(record).update(splits=["."])),
        ("boxes", lambda record: first(record).update(splits=[])),
        ("boxes", lambda record: first(record)["splits"].pop()),
        ("boxes", lambda record: first(record).update(splits=["9", ".."])),
        ("boxes", lambda record: record["certificate"]["fewest"].update(subsystems=[])),
        ("boxes", lambda record: first(record).update(excess=-1)),
        ("boxes", lambda record: record["problem"]["groups"][0].update(needs=3)),
        ("boxes", lambda record: scale(record["certificate"]["bounds"][0]["bad_systems"][0], "u", 0.99)),
        ("opponent", lambda record: scale(record["certificate"]["fewest"], "failures", 1.01)),
        ("boxes", lambda record: record["problem"]["groups"][0].update(needs=0)),
        ("opponent", lambda record: first(record).update(steps=0)),
        ("opponent", lambda record: first(record).update(steps=2)),
        ("both", lambda record: scale(record["certificate"]["most"], "failures", 0.98)),
        ("both", lambda record: scale(first(record, "most"), "excess", -1)),
        ("both", lambda record: first(record, "most").pop("excess")),
        ("both", lambda record: record["problem"]["defaults"].update(max_failure_rate=0.3)),
        ("nodes", lambda record: scale(node(record), "hazard", 0.9)),
        ("nodes", lambda record: scale(record["certificate"]["nodes"], "failures", 0.9)),
        ("nodes", lambda record: node(record).update(enough=[0])),
        ("nodes", lambda record: record["problem"]["goal"].update(failures="dependent")),
        ("nodes", lambda record: scale(record["certificate"]["bounds"][0]["bad_systems"][0], "u", 0.99)),
        ("dependent", lambda record: node(record)["enough"].pop()),
    ],
)
def test_an_altered_certificate_is_refused(name, alter):
    record = copy.deepcopy(record_of(name))
    assert relopt.verify(record).holds
    alter(record)
    assert not relopt.verify(record).holds


def test_a_piece_of_a_blocks_range_has_two_prices_at_most():
    # With a price at each end the line has to ignore the prior bounds, which a third price must not bring back.
    record = relopt.solve(example("series-parallel")).to_dict()
    piece = next(
        piece for block in record["certificate"]["fewest"]["pieces"] for piece in block if len(piece["prices"]) == 2
    )
    piece["prices"].insert(1, 0)
    assert "more prices than ends" in " ".join(relopt.verify(record).violations)


def test_a_proof_for_no_failure_demonstrates_nothing_after_some():
    plan = record_of("nodes")["plan"]
    record = relopt.check(PROBLEMS["nodes"], plan, {"gateway": 100}).to_dict()
    record["certificate"]["after_failures"] = copy.deepcopy(record["certificate"])
    assert relopt.verify(record).metrics["demonstrated_reliability"] == 0
