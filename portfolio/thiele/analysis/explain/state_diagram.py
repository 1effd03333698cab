"""The layout of a state diagram. States stand on an ellipse, so that no arrow has to cross one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thiele.errors import printable

_LONGEST_NAME = 24
_STATE_CHARACTER, _LABEL_CHARACTER = 8.4, 6.8  # generous widths, in pixels, at the page's font sizes
_STATE_HEIGHT, _LABEL_HEIGHT = 38, 17
_ALONG = np.linspace(0, 1, 201)


@dataclass(frozen=True, slots=True)
class Box:
    """Text in a rectangle. Points are complex numbers, x + iy."""

    text: str
    centre: complex
    width: float
    height: float

    def holds(self, points: np.ndarray, margin: complex = 0) -> np.ndarray:
        offset = points - self.centre
        within_x = np.abs(offset.real) < self.width / 2 + margin.real
        return within_x & (np.abs(offset.imag) < self.height / 2 + margin.imag)

    def overlaps(self, other: "Box") -> bool:
        return bool(self.holds(np.array(other.centre), complex(other.width + 6, other.height + 4) / 2))


@dataclass(frozen=True, slots=True)
class Diagram:
    view: tuple[float, float, float, float]  # left, top, width, height
    states: list[tuple[Box, bool]]  # and whether it absorbs
    arrows: list[str]  # each a list of SVG points
    labels: list[Box]


def lay_out(states: Sequence[str], transitions: Sequence[tuple[str, str, str]]) -> Diagram:
    """Place the states clockwise from the top left. A transition is its name, its source and its target."""
    names = [_short(name) for name, _, _ in transitions]
    boxes = _state_boxes(states, room=_LABEL_CHARACTER * max(map(len, names), default=0) + 70)
    curves = _curves(boxes, [(source, target) for _, source, target in transitions])
    taken = list(boxes.values())
    for index, name in enumerate(names):
        taken.append(_label(name, curves[index], curves[:index] + curves[index + 1 :], taken))
    corners = [box.centre + side * complex(box.width, box.height) / 2 for box in taken for side in (-1, 1)]
    points = np.concatenate([corners, *curves])
    left, top = points.real.min() - 8, points.imag.min() - 8
    sources = {source for _, source, _ in transitions}
    return Diagram(
        view=(left, top, points.real.max() + 8 - left, points.imag.max() + 8 - top),
        states=[(box, state not in sources) for state, box in boxes.items()],
        arrows=[" ".join(f"{p.real:.1f},{p.imag:.1f}" for p in [*c[:-3:4], c[-1]]) for c in curves],
        labels=taken[len(boxes) :],
    )


def _short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _state_boxes(states: Sequence[str], room: float) -> dict[str, Box]:
    """`room` is the gap that the two top states leave for a label between them."""
    widths = [max(_STATE_CHARACTER * len(_short(state)) + 26, 84) for state in states]
    half_angle = np.pi / max(len(states), 2)
    across = (max(widths) + max(room, 150 if len(states) < 7 else 0)) / 2 / np.sin(half_angle)
    down = max(0.7 * across, 70 / np.sin(half_angle))
    angles = (2 * np.arange(len(states)) - 1) * half_angle
    centres = across * np.sin(angles) - 1j * down * np.cos(angles)
    return {
        state: Box(_short(state), centre, width, _STATE_HEIGHT)
        for state, centre, width in zip(states, centres, widths, strict=True)
    }


def _curves(boxes: dict[str, Box], ends: list[tuple[str, str]]) -> list[np.ndarray]:
    """The points of each arrow. Those that join the same two states, either way, fan out."""
    between = defaultdict(list)
    for index, pair in enumerate(ends):
        between[frozenset(pair)].append(index)
    curves = []
    for index, (source, target) in enumerate(ends):
        fellows = between[frozenset((source, target))]
        start, end = boxes[source].centre, boxes[target].centre
        first_source, first_target = (boxes[state].centre for state in ends[fellows[0]])
        sideways = -1j * (first_target - first_source) / abs(first_target - first_source)
        bend = ((len(fellows) - 1) / 2 - fellows.index(index)) * sideways
        bulge = 112 + 130 * sideways.real**2  # labels are wide, so upright arrows need more room
        points = start + (end - start) * _ALONG + bend * (10 + bulge * _ALONG * (1 - _ALONG))
        curves.append(points[~boxes[source].holds(points) & ~boxes[target].holds(points, 2 + 2j)])
    return curves


def _label(text: str, curve: np.ndarray, others: list[np.ndarray], taken: list[Box]) -> Box:
    """The place on an arrow, nearest its middle, that hides the least."""

    def hidden(box: Box) -> int:
        own_head = bool(box.holds(curve[-1], 10 + 10j))
        crossed = sum(bool(box.holds(other, 2 + 2j).any()) for other in others)
        return 100 * sum(map(box.overlaps, taken)) + 10 * own_head + crossed

    shares = sorted(np.linspace(0.1, 0.9, 33), key=lambda share: abs(share - 0.5))
    width = _LABEL_CHARACTER * len(text) + 8
    return min((Box(text, curve[int(s * len(curve))], width, _LABEL_HEIGHT) for s in shares), key=hidden)
