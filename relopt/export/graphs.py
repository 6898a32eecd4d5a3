"""The architecture for Graphviz and for PRISM."""

import math

from relopt.problems.base import Problem
from relopt.problems.profile import Profile
from relopt.verify.profiles import EXIT


def graphviz(problem: Problem, profile: Profile) -> str:
    node = {name: f"m{number}" for number, name in enumerate(profile.modules, 1)} | {EXIT: EXIT}
    lines = ["rankdir=LR", "node [shape=box, style=rounded]", "start [shape=point]", "exit [shape=doublecircle]"]
    for name in profile.modules:
        label = name.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        lines.append(f'{node[name]} [label="{label}"]')
    steps = [("start", profile.start), *((node[name], row) for name, row in profile.transitions.items())]
    lines += [
        f'{source} -> {node[target]} [label="{share:.3g}"]' for source, row in steps for target, share in row.items()
    ]
    return "digraph architecture {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def prism(problem: Problem, profile: Profile) -> str:
    """Return a PRISM DTMC of one run. A module with no reliability is an open constant, for parametric checking."""
    size, reliability = len(profile.modules), problem.column("reliability")
    state = {name: number for number, name in enumerate(profile.modules, 1)} | {EXIT: size + 1}
    lines = ['// The reliability is P=? [ F "success" ]', "dtmc", ""]
    for name in profile.modules:
        value = "" if math.isnan(reliability[name]) else f" = {reliability[name]!r}"
        lines.append(f"const double r{state[name]}{value}; // {name!a}")
    lines += ["", "module run", f"  s : [0..{size + 2}] init 0;"]
    lines.append(
        "  [] s=0 -> " + " + ".join(f"{share!r}:(s'={state[name]})" for name, share in profile.start.items()) + ";"
    )
    for name, row in profile.transitions.items():
        moves = " + ".join(f"{share!r}*r{state[name]}:(s'={state[target]})" for target, share in row.items())
        lines.append(f"  [] s={state[name]} -> {moves} + (1-r{state[name]}):(s'={size + 2});")
    lines += [
        f"  [] s>{size} -> true;",
        "endmodule",
        "",
        f'label "success" = s={size + 1};',
        f'label "failure" = s={size + 2};',
    ]
    return "\n".join(lines) + "\n"
