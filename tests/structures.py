"""Groups worked out apart from relopt: by listing every state of their parts, and by a dense search."""

import itertools
import json
import math
import re

import numpy as np
from scipy import special


class Enumerated:
    """The unreliability of one of a problem's groups, for many vectors of its types' hazards at once."""

    def __init__(self, problem, top):
        self.rows = {row["name"]: row for row in problem["groups"]}
        self.modules = {row["name"]: row for row in problem["modules"]}
        self.type_of = {each: name for name, row in self.modules.items() for each in [name, *row.get("instances", [])]}
        self.events = {}  # the type, the multiple of its hazard, and the spares
        works = self._works(top, "")
        states = np.array(list(itertools.product([False, True], repeat=len(self.events))))
        self.failing = states[~works(dict(zip(self.events, states.T, strict=True)))]

    def _part(self, key, kind, working=1, spares=0):
        share = self.modules[kind].get("common_cause", 0)
        self.events[key] = kind, (1 - share) * working, spares
        if share:
            self.events["common", kind] = kind, share, 0
        return lambda failed: ~failed[key] & ~failed.get(("common", kind), np.False_)

    def _works(self, name, copy):
        if (row := self.rows.get(name)) is None:
            return self._part((copy, name), self.type_of[name])
        count = row.get("copies") or len(row["of"])
        needs = row.get("needs", count)
        if row.get("standby"):
            return self._part((copy, name), row["of"][0], needs, count - needs)
        copies = [(row["of"][0], f"{copy}/{name}{number}") for number in range(row.get("copies", 0))]
        members = [self._works(*each) for each in copies or [(each, copy) for each in row["of"]]]
        return lambda failed: sum(member(failed).astype(int) for member in members) >= needs

    def unreliability(self, u):
        """Take a row of hazards for each system."""
        u, place = np.atleast_2d(np.minimum(u, 1e6)), {name: number for number, name in enumerate(self.modules)}
        fails = np.array(
            [special.gammainc(s + 1, factor * u[:, place[kind]]) for kind, factor, s in self.events.values()]
        )
        logs = np.log(np.maximum([fails, 1 - fails], 1e-300))
        return np.exp(self.failing @ logs[0] + ~self.failing @ logs[1]).sum(axis=0)


def extreme(unreliability, missions, failures, ceiling, sign=1, seed=0):
    """Search for the most unreliability within so many expected failures, or with sign -1 the least with that many."""
    random, size = np.random.default_rng(seed), len(missions)
    most = np.where(missions > 0, np.minimum(np.minimum(ceiling, 1e9) * missions / failures, 1), 0)
    if most.sum() < 1:
        return unreliability(ceiling).item() if sign > 0 else 1.0

    def value(weights):
        weights, low, high = (
            (weights + 1e-30) * (missions > 0),
            np.full(len(weights), -80.0),
            np.full(len(weights), 80.0),
        )
        for _ in range(50):
            middle = (low + high) / 2
            is_over = np.minimum(weights * np.exp(middle)[:, None], most).sum(axis=1) >= 1
            low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
        shares = np.minimum(weights * np.exp(low)[:, None], most)
        untested = ceiling if sign > 0 else 0
        return sign * unreliability(np.where(missions > 0, shares * failures / np.maximum(missions, 1e-300), untested))

    points = random.dirichlet(np.ones(size), 1500) * (random.random((1500, size)) < random.uniform(0.2, 1, (1500, 1)))
    for spread in 0.7 ** np.arange(16):
        best = points[np.argsort(-value(points))[:10]]
        points = np.vstack([best, np.repeat(best, 20, axis=0) * np.exp(spread * random.normal(size=(200, size)))])
    return sign * value(points).max()


def random_groups(seed, types=5, life_test=True):
    """Return the groups and the modules of a small random system, whose top group is the last."""
    random = np.random.default_rng(seed)
    modules = [
        {"name": f"t{n}", "cost": round(random.uniform(0.5, 5), 1)} for n in range(random.integers(2, types + 1))
    ]
    groups, unused = [], []
    for row in modules:
        name, draw = row["name"], random.random()
        if draw < 0.15:
            row["instances"] = [f"{name}a", f"{name}b"]
        elif draw < 0.3:
            copies = int(random.integers(2, 4))
            standby = {"standby": True} if life_test and random.random() < 0.4 else {}
            groups.append(
                {
                    "name": f"{name}s",
                    "of": [name],
                    "copies": copies,
                    "needs": int(random.integers(1, copies)),
                    **standby,
                }
            )
        if draw < 0.3 and random.random() < 0.4:
            row["common_cause"] = 0.05
        unused += row.get("instances", [f"{name}s" if draw < 0.3 else name])
    used = []
    random.shuffle(unused)
    while len(unused) > 1:
        taken = int(random.integers(2, min(len(unused), 3) + 1))
        of, unused = unused[:taken], unused[taken:]
        shared = [str(random.choice(used))] if used and random.random() < 0.3 else []
        used += of
        needs = (
            len(of + shared) if not unused and random.random() < 0.5 else int(random.integers(1, len(of + shared) + 1))
        )
        groups.append({"name": f"g{len(groups)}", "of": of + shared, "needs": needs})
        unused.append(groups[-1]["name"])
    return groups, modules


def random_series(seed, count, types=3, life_test=True):
    """Return the groups and the modules of some random systems in series, which the last group names."""
    groups, modules, tops = [], [], []
    for number in range(count):
        text = re.sub(
            r'"([tg]\d)', rf'"s{number}\1', json.dumps(random_groups(seed * count + number, types, life_test))
        )
        own, their_modules = json.loads(text)
        groups, modules, tops = groups + own, modules + their_modules, [*tops, own[-1]["name"]]
    return [*groups, {"name": "series", "of": tops}], modules


def unreliability_of(problem):
    top = problem["groups"][-1]
    systems = [Enumerated(problem, name) for name in (top["of"] if top["name"] == "series" else [top["name"]])]
    return lambda u: -np.expm1(sum(np.log1p(-np.minimum(each.unreliability(u), 1 - 1e-16)) for each in systems))


def true_risks(problem, result):
    """Return the most unreliability that the plan's limit on a bad system allows, and the least for a good one."""
    goal, unreliability = problem["goal"], unreliability_of(problem)
    missions = np.array([result.plan[row["name"]] for row in problem["modules"]]) / goal["mission_time"]
    ceiling = np.array([row.get("max_failure_rate", math.inf) for row in problem["modules"]]) * goal["mission_time"]
    allowed = result.metrics["allowed_failures"]
    bad = extreme(unreliability, missions, special.gammainccinv(allowed + 1, result.metrics["risk"]), ceiling)
    if not (risk := result.metrics.get("producer_risk")) or risk == 1:
        return bad, 1.0
    return bad, extreme(unreliability, missions, special.gammaincinv(allowed + 1, risk) * (1 + 1e-7), ceiling, -1)


def random_service(seed, nodes=3):
    """Return a test plan whose chain visits some random groups and two modules, one of which may be in a group too."""
    random = np.random.default_rng(seed)
    groups, modules = random_series(seed, nodes - 1, life_test=False)
    names = [
        *groups.pop()["of"],
        "front",
        modules[0].get("instances", ["s0t0"])[0] if random.random() < 0.3 else "back",
    ]
    modules += [
        {"name": name, "cost": round(random.uniform(0.5, 5), 1)} for name in names[-2:] if name in ("front", "back")
    ]
    transitions = [
        {"from": source, "to": target, "probability": share}
        for number, source in enumerate(names)
        for target, share in zip(
            [names[number - 1], names[number - 2], "exit"], random.dirichlet([1, 1, 2]).tolist(), strict=True
        )
    ]
    goal = {"reliability": float(random.choice([0.9, 0.99, 0.9999])), "risk": 0.05}
    return {
        "kind": "test-plan",
        "start": "front",
        "transitions": transitions,
        "groups": groups,
        "modules": modules,
        "goal": goal,
    }


def chain_unreliability(problem):
    """Return the function from rows of the modules' hazards to how often a run fails."""
    names = list(dict.fromkeys(row["from"] for row in problem["transitions"]))
    nodes, steps = [Enumerated(problem, name) for name in names], np.zeros((len(names), len(names) + 1))
    for row in problem["transitions"]:
        steps[names.index(row["from"]), [*names, "exit"].index(row["to"])] = row["probability"]

    def unreliability(u):
        fails = np.array([node.unreliability(u) for node in nodes]).T[..., None]
        return np.linalg.solve(np.eye(len(names)) - (1 - fails) * steps[:, :-1], fails)[
            :, names.index(problem["start"]), 0
        ]

    return unreliability
