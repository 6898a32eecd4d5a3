"""The reliability block diagram of a problem's `blocks` or `groups`, drawn from the spec that a record holds."""

from collections.abc import Iterator, Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle

from relopt.core.words import counted, printable
from relopt.documents.result import Result
from relopt.report.block_layout import SHARED_MARK, WIDTH, Layout, layout_of
from relopt.report.block_shapes import NOTE_SIZE, PAD, Look, Shape
from relopt.report.block_system import BlockSystem, cost_shares
from relopt.report.charts import ACCENT, GREY, INK, MAIN, MUTED, Chart, drawing, shaded, short_names

POINTS_PER_INCH, FOOTNOTE_HEIGHT, MAX_LETTERS = 72, 12, 24


def block_charts(spec: Mapping[str, Any], result: Result | None = None) -> Iterator[Chart]:
    """Yield the diagram, if the spec has one. A result's plan gives each part its share of the cost."""
    if spec.get("blocks") or spec.get("groups"):
        system = BlockSystem(spec, cost_shares(result) if result else {})
        if system.roots:
            yield block_chart(system)


def block_chart(system: BlockSystem) -> Chart:
    names = list(dict.fromkeys([*system.names, *map(system.type_of, system.names)]))
    labels, shortened = short_names(names, MAX_LETTERS)
    layout = layout_of(system, {name: printable(label).replace("\n", " ") for name, label in labels.items()})
    shape = layout.shape()
    omissions = _omissions(layout)
    width, height = max(WIDTH, shape.width) + 2 * PAD, shape.height + 2 * PAD + (FOOTNOTE_HEIGHT if omissions else 0)
    with drawing() as (picture, axes):
        picture.set_layout_engine("none")
        picture.set_size_inches(width / POINTS_PER_INCH, height / POINTS_PER_INCH)
        left = (shape.width - width) / 2
        axes.set(xlim=(left, left + width), ylim=(height - PAD, -PAD), position=(0, 0, 1, 1))
        axes.axis("off")
        _draw(axes, shape)
        if omissions:
            # A picture that is saved alone has no caption, and must not pass for the whole system.
            axes.text(shape.width / 2, height - 1.5 * PAD, omissions, fontsize=NOTE_SIZE, color=GREY, ha="center")
    caption = " ".join(filter(None, [*_key(system, shape), shortened.strip(), omissions]))
    return Chart("Block diagrams of the groups" if system.is_software else "Block diagram", caption, picture, "diagram")


def _draw(axes: Axes, diagram: Shape) -> None:
    placed, wires = list(diagram.placed()), []
    # A folded group can hold nearly all the cost, and would leave every part looking white.
    parts = (shape.look for _, shape in placed if shape.look and not shape.look.is_folded)
    most = max((look.share for look in parts), default=0) or 1
    for (left, top), shape in placed:
        if shape.look:
            axes.add_patch(Rectangle((left, top), shape.width, shape.height, **_style(shape.look, most)))
        wires += [[(left + x, top + y) for x, y in wire] for wire in shape.wires]
        for label in shape.labels:
            x, y = label.at
            across = "center" if label.is_centred else "left"
            axes.text(left + x, top + y, label.text, fontsize=label.size, color=INK, ha=across, va="center_baseline")
    axes.add_collection(LineCollection(wires, colors=INK, linewidths=0.9, capstyle="projecting"), autolim=False)


def _style(look: Look, most: float) -> dict[str, Any]:
    """Return the style of a box. `most` is the share of the cost that gets the deepest shade."""
    if look.is_frame:
        style = {"facecolor": (0.4, 0.45, 0.5, 0.035), "edgecolor": MUTED, "linewidth": 0.5}
    else:
        style = {"facecolor": shaded(0.5 * min(look.share / most, 1)), "edgecolor": MAIN, "linewidth": 0.9}
    if look.is_folded:
        style |= {"edgecolor": GREY, "linewidth": 1.8}
    if look.is_shared:
        style["edgecolor"] = ACCENT
    if look.is_spare:
        style["linestyle"] = "--"
    return style


def _key(system: BlockSystem, diagram: Shape) -> Iterator[str]:
    """Yield a sentence for each convention that the diagram uses."""
    looks = [shape.look for _, shape in diagram.placed() if shape.look]
    yield "Each frame is a group, and says how many of its members must work."
    if system.has_costs:
        yield "A part's shade and cost are its type's share of the plan's cost, however many parts are of that type."
    if any(look.is_shared for look in looks):
        yield f"A name marked {SHARED_MARK} is one and the same thing wherever it stands."
    if any(look.is_spare for look in looks):
        yield "A dashed part does not age until it is switched in."
    if any(look.is_folded for look in looks):
        cost = ", and has the cost of all their types" if system.has_costs else ""
        yield f"A box with a heavy edge stands for several parts{cost}."


def _omissions(layout: Layout) -> str:
    """Say what was left out to keep the diagram readable, if anything was."""
    system = layout.system
    groups = sum(name in system.groups for name in system.names)
    left_out = []
    if closed := groups - len(layout.opened):
        left_out.append(f"{closed:,} of {groups:,} groups are folded away")
    if long := sum(len(layout.members(name)) < len(system.groups[name].of) for name in layout.opened):
        left_out.append(f"some members of {counted(long, 'group')} share a box")
    return f"Too large to draw whole: {', and '.join(left_out)}." if left_out else ""
