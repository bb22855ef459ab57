"""The state diagram of Λ.

A small binary model is two columns. A larger one is unfolded into three, so that all arrows point
one way and only half as many share a space. A larger alphabet is a ring.
"""

import math
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch, Polygon
from matplotlib.path import Path
from numpy.typing import NDArray

from edgeplc._text import Unit, counted, worded
from edgeplc.model.arguments import state_symbols
from edgeplc.model.closed_forms import leave_probabilities
from edgeplc.model.markov import Model
from edgeplc.model.matrix_text import state_names
from edgeplc.report.render import canvas, numbers
from edgeplc.report.render.document import Plot

# Places are complex numbers, in inches.
Curve = NDArray[np.complex128]

_RADIUS, _HEAD, _LOOP_REACH = 0.24, 0.11, 0.6
_LABEL_HEIGHT, _LETTER_WIDTH, _WIDEST_LABEL = 0.17, 0.075, 0.72
_CLEARANCE = 0.15
_MIN_SHARE_OF_EXITS = 0.01
_MAX_ARROWS = 24
_MAX_PAIRS_FOLDED = 3
_ALONG = np.linspace(0, 1, 161)


class _Layout(NamedTuple):
    centres: Curve
    #: Where the arrows into each state end.
    arrow_ends: Curve
    #: The direction of each state's loop.
    loops: Curve
    #: An arrow bends to its left, and so clears the one that comes back.
    bend: float
    width: float
    height: float


def state_diagram(model: Model, unit: Unit = "bit") -> Plot:
    layout = _layout(model.states)
    caption = worded(
        "A state is named by what it gives: 0 is a right bit. A loop is the probability of "
        "staying for one more bit, and a wider arrow takes more of a state's exits.",
        unit,
    )
    if (layout.arrow_ends != layout.centres).any():
        caption += " The hollow states on the right are those on the left again."
    moves = np.count_nonzero(model.transition) - np.count_nonzero(model.transition.diagonal())
    if left_out := int(moves) - len(drawn_moves(model)):
        caption += f" Left out: {counted(left_out, 'less likely move')}."
    draw = partial(_draw, model, layout)
    return Plot("states", "State diagram", caption, draw, is_wide=layout.width > canvas.WIDTH_IN)


def drawn_moves(model: Model) -> dict[tuple[int, int], float]:
    """Each state's likeliest exit and entry, and then the other common moves, with their shares."""
    moves = model.transition - np.diag(model.transition.diagonal())
    shares = moves / np.maximum(leave_probabilities(model.transition), 1e-300)[:, None]
    states = range(len(moves))
    flows = model.stationary[:, None] * moves
    chosen = {(i, int(shares[i].argmax())) for i in states}
    chosen |= {(int(flows[:, j].argmax()), j) for j in states}
    for move in sorted(product(states, states), key=lambda move: -shares[move]):
        if len(chosen) < _MAX_ARROWS and shares[move] >= _MIN_SHARE_OF_EXITS:
            chosen.add(move)
    return {move: float(shares[move]) for move in sorted(chosen) if moves[move] > 0}


def _layout(states: tuple[int, ...]) -> _Layout:
    count = sum(states)
    if len(states) > 2:
        outward = -np.exp(-2j * np.pi * np.arange(count) / count)
        radius = 1.45 if count <= 4 else max(2.5, 0.17 * count)
        width = canvas.WIDTH_IN if count <= 4 else max(canvas.WIDE_IN, 2 * radius + 2.2)
        return _Layout(radius * outward, radius * outward, outward, 0.55, width, 2 * radius + 2)
    sides = np.repeat([-1 + 0j, 1], states)
    rows = 1j * np.concatenate([(n - 1) / 2 - np.arange(n) for n in states])
    if math.prod(states) <= _MAX_PAIRS_FOLDED:
        centres = 1.55 * sides + 1.1 * rows
        return _Layout(centres, centres, sides, 0.42, canvas.WIDTH_IN, 1.1 * max(states) + 0.1)
    is_error = sides.real > 0
    # The more arrows fan out from a state, the more height their labels need.
    pitch = 1.8 if min(states) >= 3 and max(states) <= 4 else 1.45
    centres = pitch * rows - np.where(is_error, 0, 4.2) - 0.15j
    height = pitch * (max(states) - 1) + 1.5
    loops = np.where(is_error, 1j, -1)
    return _Layout(centres, -centres.conj(), loops, 0, canvas.WIDE_IN, height)


def _draw(model: Model, layout: _Layout) -> Figure:
    figure = Figure((layout.width, layout.height))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set(xlim=np.array([-0.5, 0.5]) * layout.width, ylim=np.array([-0.5, 0.5]) * layout.height)
    axes.set_axis_off()
    colours = [canvas.VERMILION if s else canvas.BLUE for s in state_symbols(model.states)]
    for i, name in enumerate(state_names(model.states)):
        if layout.arrow_ends[i] != layout.centres[i]:
            _draw_state(axes, layout.arrow_ends[i], name, "white", colours[i])
        _draw_state(axes, layout.centres[i], name, colours[i], "white")
        _draw_loop(axes, layout.centres[i], layout.loops[i], model.transition[i, i], colours[i])
    moves = drawn_moves(model)
    curves = {
        (i, j): _curve(layout.centres[i], layout.arrow_ends[j], layout.bend) for i, j in moves
    }
    texts = {move: numbers.entry(model.transition[move], 3) for move in moves}
    places: dict[tuple[int, int], complex] = {}
    # The first labels are placed before their neighbours, so all get a second and third turn.
    for move in [*moves] * 3:
        places.pop(move, None)
        others = [curve for other, curve in curves.items() if other != move]
        taken = np.array([*layout.centres, *layout.arrow_ends, *places.values()])
        places[move] = _label_place(curves[move], texts[move], others, taken)
    for move, share in moves.items():
        _draw_arrow(axes, curves[move], colours[move[0]], 0.6 + 1.7 * share)
        _write(axes, places[move], texts[move], colours[move[0]])
    return figure


def _draw_state(axes: Axes, centre: complex, name: str, fill: str, ink: str) -> None:
    place = centre.real, centre.imag
    edge = ink if fill == "white" else fill
    axes.add_artist(Circle(place, _RADIUS, facecolor=fill, edgecolor=edge, zorder=4))
    axes.text(*place, name, ha="center", va="center", color=ink, weight="bold", zorder=5)


def _draw_loop(axes: Axes, centre: complex, outward: complex, stay: float, colour: str) -> None:
    turn = np.exp(1j * np.pi * (2 * _ALONG - 1))
    loop = centre + outward * (_LOOP_REACH - 0.21 + 0.21 * turn)
    _draw_arrow(axes, loop[abs(loop - centre) > _RADIUS], colour, 1.1)
    if abs(outward.imag) > 0.7:
        place = centre + outward * (_LOOP_REACH + 0.12) + 0.25 * outward.real
    else:
        place = (
            centre + outward * (_LOOP_REACH - 0.08) + math.copysign(0.33, outward.imag + 0.01) * 1j
        )
    _write(axes, place, "≈ 0" if stay < 1e-8 else numbers.probability(stay), colour)


def _curve(start: complex, end: complex, bend: float) -> Curve:
    left = 1j * (end - start) / max(abs(end - start), 2)
    curve: Curve = start + (end - start) * _ALONG + bend * left * _ALONG * (1 - _ALONG)
    return curve[(abs(curve - start) > _RADIUS) & (abs(curve - end) > _RADIUS + 0.01)]


def _draw_arrow(axes: Axes, curve: Curve, colour: str, width_points: float) -> None:
    tip = curve[-1]
    shaft = curve[: int(np.flatnonzero(abs(curve - tip) > 0.7 * _HEAD).max(initial=0)) + 1]
    back = (shaft[-1] - tip) / abs(shaft[-1] - tip) * _HEAD
    head = tip + back * np.array([0, 1 + 0.38j, 1 - 0.38j])
    corners = np.append(shaft[::6], shaft[-1])
    path = Path(np.column_stack((corners.real, corners.imag)))
    axes.add_artist(PathPatch(path, fill=False, color=colour, linewidth=width_points))
    axes.add_artist(Polygon(np.column_stack((head.real, head.imag)), color=colour, linewidth=0))


def _label_place(curve: Curve, text: str, others: list[Curve], taken: Curve) -> complex:
    """The point of an arrow where a label stands clear of other labels, and then of arrows."""
    places = curve[curve.size // 10 : -curve.size // 6]
    width = _LETTER_WIDTH * len(text)

    def crowding(points: Curve, across: float, up: float) -> NDArray[np.float64]:
        """1 where a point touches the box, falling to 0 at a clear distance."""
        apart = places[:, None] - points
        gaps = np.maximum(abs(apart.real) - across, abs(apart.imag) - up).min(axis=1)
        nearness: NDArray[np.float64] = np.maximum(1 - gaps / _CLEARANCE, 0)
        return nearness

    near_labels = crowding(taken, (width + _WIDEST_LABEL) / 2, _LABEL_HEIGHT + 0.02)
    cost = 10 * near_labels + 1000 * (near_labels > 1) + abs(np.linspace(-0.2, 1, places.size))
    for arrow in others:
        cost += 3 * crowding(arrow[::2], width / 2, _LABEL_HEIGHT / 2) ** 2
    return complex(places[cost.argmin()])


def _write(axes: Axes, place: complex, text: str, colour: str) -> None:
    box = {
        "boxstyle": "round,pad=0.15",
        "facecolor": "white",
        "edgecolor": colour,
        "linewidth": 0.4,
    }
    axes.text(place.real, place.imag, text, ha="center", va="center", size=8.5, bbox=box)
