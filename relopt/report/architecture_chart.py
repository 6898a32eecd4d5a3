"""The architecture with the plan on it, in layers by distance from the start."""

from collections import defaultdict
from collections.abc import Sequence

from matplotlib.patches import FancyArrowPatch

from relopt.core.result import Result
from relopt.core.words import figure, listed
from relopt.problems.profile import Profile
from relopt.problems.schema import EXIT
from relopt.report.charts import Chart, drawing, short

MAX_NODES, MAX_ACROSS, MAX_LABELLED = 25, 5, 26
_START = ""  # no module has an empty name


def architecture_chart(profile: Profile, result: Result, profiles: Sequence[Profile]) -> Chart:
    shown = set(sorted(profile.modules, key=lambda name: -result.plan[name])[:MAX_NODES])
    steps = {_START: profile.start, **profile.transitions}
    layers = _layers(steps, shown)
    place = {
        name: ((n + 0.5) / len(layer), -depth) for depth, layer in enumerate(layers) for n, name in enumerate(layer)
    }
    edges = [(i, j, share) for i in place for j, share in steps.get(i, {}).items() if j in place and i != j]
    largest = max(result.plan[name] for name in shown) or 1
    with drawing(0.72 * len(layers)) as (picture, axes):
        axes.set(xlim=(0, 1), ylim=(0.5 - len(layers), 0.5))
        axes.axis("off")
        boxes = {}
        for name, (x, y) in place.items():
            if name in shown:
                loop, shade = steps[name].get(name), 0.08 + 0.42 * result.plan[name] / largest
                again = f"  ↻{loop:.2g}" if loop else ""
                label = f"{short(name, 18)}{again}\n{figure(result.plan[name], 4, probability=False)}"
                style = {
                    "boxstyle": "round,pad=0.35",
                    "facecolor": (1 - shade, 1 - 0.55 * shade, 1 - 0.3 * shade),
                    "edgecolor": "#0072b2",
                }
            else:
                label, style = (
                    name or "start",
                    {"boxstyle": "round,pad=0.35", "facecolor": "#eceef1", "edgecolor": "#9aa3ad"},
                )
            boxes[name] = axes.text(
                x, y, label, ha="center", va="center", bbox=style, fontsize=8.5, zorder=3
            ).get_bbox_patch()
        picture.draw_without_rendering()
        for i, j, share in edges:
            distance = abs(place[i][1] - place[j][1])
            bend = (
                0.0
                if place[i][1] - place[j][1] == 1 and i not in steps.get(j, ())
                else 0.45
                if distance == 1
                else 0.3
                if distance
                else 0.18
            )
            arrow = {
                "patchA": boxes[i],
                "patchB": boxes[j],
                "arrowstyle": "-|>",
                "mutation_scale": 9,
                "color": "#59636e",
                "linewidth": 0.5 + 1.3 * share,
            }
            axes.add_patch(FancyArrowPatch(place[i], place[j], connectionstyle=f"arc3,rad={bend}", zorder=2, **arrow))
            if len(edges) <= MAX_LABELLED and share < 1:
                (x0, y0), (x1, y1) = axes.transData.transform([place[i], place[j]])
                middle = axes.transData.inverted().transform(
                    [(x0 + x1 + bend * (y1 - y0)) / 2, (y0 + y1 - bend * (x1 - x0)) / 2]
                )
                axes.text(
                    *middle,
                    f"{share:.2g}",
                    fontsize=7,
                    color="#59636e",
                    ha="center",
                    va="center",
                    zorder=2.5,
                    bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.8},
                )
        picture.set_layout_engine("none")
    part = f" Only the {len(shown)} largest of {len(profile.modules):,} modules are drawn." * (
        len(shown) < len(profile.modules)
    )
    drawn = {name for each in profiles for name in each.modules}
    if apart := [name for name, amount in result.plan.items() if amount and name not in drawn]:
        part += f" The plan also has {listed(apart, 4)}, which the drawing has no place for."
    caption = (
        f"Each module shows its {next(iter(result.by_module))}; ↻ is the probability that it runs again at once.{part}"
    )
    title = f"Architecture of {profile.name}" if len(profiles) > 1 else "Architecture"
    return Chart(title, caption, picture, "architecture")


def _layers(steps: dict[str, dict[str, float]], shown: set[str]) -> list[list[str]]:
    depth, queue = {_START: 0}, [_START]
    for name in queue:
        for target in steps[name]:
            if target not in depth and target != EXIT:
                depth[target] = depth[name] + 1
                queue.append(target)
    by_depth: dict[int, list[str]] = defaultdict(list)
    for name in queue[1:]:
        by_depth[depth[name]] += [name] * (name in shown)
    groups = [group for group in by_depth.values() if group]
    if len(groups) > 10:
        groups = [[name for group in groups for name in group]]
    layers = [group[first : first + MAX_ACROSS] for group in groups for first in range(0, len(group), MAX_ACROSS)]
    ends = any(EXIT in steps[name] for name in shown)
    return [[_START]] * bool(shown & steps[_START].keys()) + layers + [[EXIT]] * ends
