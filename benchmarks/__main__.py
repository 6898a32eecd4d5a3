"""python -m benchmarks [GROUP ...]: each row's two sides, their ratio, and whether their answers agree."""

import compileall
import math
import sys
from functools import cache
from typing import Any

import relopt
from benchmarks import coverage, ours, peers, soak, structures, traces
from benchmarks.measure import measure
from relopt.core.bundled import EXAMPLES

GRAPHS = ("banded", "hubs", "long-range")
METHODS = (("analytic", "informed"), ("ipopt", "informed"), ("ipopt", "cold"))
PYOMO = (ours.command, 0, "-c", "import pyomo.environ")
SIZES = {"test-plan": 200, "allocation": 1000, "release": 20, "life-test": 30}
Row = tuple[str, tuple[Any, ...], tuple[Any, ...] | None]
GROUPS: dict[str, list[Row]] = {
    "closed-form": [
        ("12 modules, Storm", (ours.closed_form, 12), (peers.storm, 12)),
        ("12 modules, Matrix.inv", (ours.closed_form, 12), (peers.sympy_inverse, 12)),
        ("24 modules", (ours.closed_form, 24), None),
    ],
    "poisson": [
        (
            f"100 modules, {graph}, {start}, plain loop",
            (ours.plan, 100, graph, "poisson", None, start),
            (peers.plain_cutting_planes, 100, graph),
        )
        for graph in GRAPHS[::2]
        for start in ("informed", "cold")
    ],
    "limits": [
        (
            f"3,000 modules, {graph}, {solver}, {start}, CVXPY",
            (ours.plan, 3000, graph, "limits", solver, start),
            (peers.cvxpy_flows, 3000, graph),
        )
        for graph in GRAPHS
        for solver, start in METHODS
    ],
    "analytic": [
        (
            f"100,000 modules, {graph}, splu",
            (ours.plan, 100_000, graph, "binomial", "analytic"),
            (peers.factorisation, 100_000, graph),
        )
        for graph in GRAPHS
    ],
    "allocation": [
        (
            f"10,000 modules, {graph}, {solver}, {start}, CVXPY",
            (ours.allocation, 10_000, graph, solver, start),
            (peers.cvxpy_allocation, 10_000, graph),
        )
        for graph in GRAPHS
        for solver, start in METHODS
    ],
    "scaling": [
        (f"{kind}, {10 * size} and {size} modules", (ours.from_file, 10 * size, kind), (ours.from_file, size, kind))
        for kind, size in SIZES.items()
    ],
    "networks": [
        (
            f"{name}, {solver or 'default'}, plain Pyomo with SCIP",
            (structures.ours, size, solver),
            (structures.plain_pyomo_with_scip, size),
        )
        for name, size, solver in (("bridge", 5, None), ("bridge", 5, "analytic"), ("ladder", 8, None))
    ],
    "groups-scaling": [("a series of 1,000 and 100 groups", (structures.series, 1000), (structures.series, 100))],
    "verify": [
        (
            f"{variant}, {size} modules, {graph}, its solve",
            (ours.solved_or_verified, size, variant, graph, "verify"),
            (ours.solved_or_verified, size, variant, graph, "solve"),
        )
        for variant, graph, size in (
            ("test-plan", "hubs", 700),
            ("test-plan", "long-range", 30_000),
            ("both-risks", "hubs", 700),
            ("allocation", "long-range", 10_000),
            ("life-test", "banded", 300),
            ("release", "banded", 200),
        )
    ],
    "verify-scaling": [
        (
            f"{variant}, {graph}, {10 * size} and {size} modules",
            (ours.verification, 10 * size, variant, graph),
            (ours.verification, size, variant, graph),
        )
        for variant, graph, size in (
            ("test-plan", "long-range", 3000),
            ("allocation", "long-range", 1000),
            ("life-test", "banded", 30),
            ("mission", "hubs", 400),
            ("mission", "long-range", 400),
            ("both-risks", "banded", 300),
            ("both-risks", "hubs", 100),
        )
    ],
    "traces": [
        (f"{size:,} spans, csv.reader", (traces.profile, size), (traces.plain_pass, size))
        for size in (2_000_000, 20_000_000)
    ],
    "start": [
        ("solve radar, import pyomo", (ours.command, 0, "-m", "relopt", "solve", str(EXAMPLES / "radar.toml")), PYOMO),
        ("--help, import pyomo", (ours.command, 0, "-m", "relopt", "--help"), PYOMO),
    ],
    "batch": [
        (
            f"200 problems of {size} modules on 2 jobs, plain loop",
            (ours.batch, 200, size, 2),
            (ours.batch, 200, size, None),
        )
        for size in (8, 50)
    ],
}


def main(groups: list[str]) -> int:
    if unknown := set(groups) - {*GROUPS, "coverage", "soak", "trees"}:
        print(
            f"There is no group {min(unknown)}. Choose from {', '.join(GROUPS)}, coverage, soak and trees.",
            file=sys.stderr,
        )
        return 2
    # pip has compiled the other libraries. A checkout may be compiled at each start, where Python keeps no bytecode.
    compileall.compile_dir(relopt.__path__[0], quiet=1)
    once, sound = cache(measure), True
    for group in (name for name in GROUPS if name in groups or not groups):
        for title, our_job, their_job in GROUPS[group]:
            mine, theirs = once(*our_job), once(*their_job) if their_job else None
            line = f"{group}: {title} | relopt {mine}" + (f" | other {theirs}" if theirs else "")
            sound &= mine.answer is not None
            if mine.answer is not None and theirs and (theirs.answer is not None or theirs.stopped):
                line += f" | time ratio {'under ' * theirs.stopped}{mine.seconds / theirs.seconds:.3g}"
                if theirs.answer and not math.isnan(theirs.answer) and not group.endswith("scaling"):
                    difference = abs(mine.answer / theirs.answer - 1)
                    agree = difference < (0.04 if group == "networks" else 3e-4)  # those plans are proved to a gap
                    line += f" | answers {'agree' if agree else 'DIFFER'} ({difference:.0e})"
                    sound &= agree
            print(line, flush=True)
    if "coverage" in groups or not groups:
        coverage.run()
    if "trees" in groups or not groups:
        sound &= structures.run_trees()
    if "soak" in groups or not groups:
        sound &= soak.run()
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
