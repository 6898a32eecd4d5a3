"""Random systems of groups, and what enumeration and SCRAM say of them. Nothing here shares code with relopt."""

import itertools
import math
import random
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

needs_scram = pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")


def random_system(seed):
    """Votes over shared parts, with copies of a part and of a group, instances, and a common cause."""
    draw = random.Random(seed)
    modules = [{"name": name, "reliability": round(draw.uniform(0.5, 0.99), 2)} for name in "abcpqv"]
    modules[-1] |= {"instances": ["v1", "v2"], "common_cause": draw.choice([0, 0.2])}
    modules[-2] |= {"common_cause": draw.choice([0, 0.1])}
    groups = [
        {"name": "ps", "of": ["p"], "copies": 3, "needs": draw.randint(1, 3)},
        {"name": "train", "of": ["q"]},
        {"name": "trains", "of": ["train"], "copies": 2, "needs": draw.randint(1, 2)},
    ]
    things = ["a", "b", "c", "v1", "v2", "ps", "trains"]
    unused = set(things)
    for name in ("g1", "g2", "g3", "top"):
        of = draw.sample(things, draw.randint(2, 3))
        of = sorted({*of, *unused}) if name == "top" else of
        groups.append({"name": name, "of": of, "needs": draw.randint(1, len(of))})
        things, unused = [*things, name], unused - set(of) | {name}
    return {"groups": groups, "modules": modules}


class Enumerated:
    """Every state of a system from `random_system`."""

    def __init__(self, data):
        self.groups = {row["name"]: row for row in data["groups"]}
        self.reliabilities = {row["name"]: row["reliability"] for row in data["modules"]}
        self.betas = {row["name"]: row["common_cause"] for row in data["modules"] if row.get("common_cause")}
        self.copies = {"ps": ["ps.1", "ps.2", "ps.3"], "trains": ["trains.1.q", "trains.2.q"]}
        self.types = {name: name[0] for name in ("a", "b", "c", "v1", "v2", *self.copies["ps"])}
        self.types |= dict.fromkeys(self.copies["trains"], "q")
        self.events = [*self.types, *(f"{name} (common cause)" for name in self.betas)]
        states = (
            frozenset(each) for n in range(len(self.events) + 1) for each in itertools.combinations(self.events, n)
        )
        self.failing = {state for state in states if not self._works("top", state)}
        self.cut_sets = {state for state in self.failing if all(state - {each} not in self.failing for each in state)}

    def _works(self, name, failed):
        if name in self.types:
            return not {name, f"{self.types[name]} (common cause)"} & failed
        members = self.copies.get(name, self.groups[name]["of"])
        return sum(self._works(each, failed) for each in members) >= self.groups[name]["needs"]

    def unreliability(self, **changed):
        r = self.reliabilities | changed
        works = {name: r[kind] ** (1 - self.betas.get(kind, 0)) for name, kind in self.types.items()}
        works |= {f"{name} (common cause)": r[name] ** beta for name, beta in self.betas.items()}
        return sum(math.prod(1 - p if name in state else p for name, p in works.items()) for state in self.failing)


def scram_report(path):
    """The top event's probability, to six digits, and the minimal cut sets."""
    done = subprocess.run(["scram", "--bdd", "--probability", "true", str(path)], capture_output=True, timeout=100)
    assert done.returncode == 0, done.stderr
    (found,) = ElementTree.fromstring(done.stdout).iter("sum-of-products")
    cut_sets = {frozenset(event.get("name") for event in product) for product in found.iter("product")}
    return float(found.get("probability")), cut_sets
