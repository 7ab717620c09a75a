"""A coloured solid, seen along one direction or from four sides, on Matplotlib's axes.

The axes are in metres across the view. Nothing here uses pyplot, except where new axes are wanted for a notebook.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from om_cwrom.base.display import quantity
from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import parallel_map
from om_cwrom.space.drawing.raster import paint
from om_cwrom.space.solids.mesh import Mesh, Piece

INK = "#37474f"
PIXELS = 1800  # along the longer side of the main view, which is then shown at about half that
_LIGHT = np.array([-0.35, 0.5, 0.79])  # to the right, up, and towards the eye
_MARGIN = 0.07  # of the longer side, for marks
_WIDTH, _DPI = 9.0, 130

# From a piece: its points, which may have been moved, and a value for each.
Colouring = Callable[[Piece], tuple[np.ndarray, np.ndarray]]
Coloured = tuple[Piece, np.ndarray, np.ndarray]  # a piece with those


def facing(eye: Sequence[float] | np.ndarray) -> np.ndarray:
    """The directions to the right, up and towards the eye, as rows. z is up wherever it can be."""
    towards = np.asarray(eye) / np.linalg.norm(eye)
    right = np.cross([0, 0, 1] if abs(towards[2]) < 0.999 else [0, 1, 0], towards)
    return np.array([right := right / np.linalg.norm(right), np.cross(towards, right), towards])


OBLIQUE = facing([0.5, -0.8, 0.42])
SIDES = {"From −y": facing([0, -1, 0]), "From +z": facing([0, 0, 1]), "From +x": facing([1, 0, 0])}


class View(NamedTuple):
    """``window`` has the lower left and the upper right corner, in the first two of its ``frame``'s directions."""

    axes: Axes
    frame: np.ndarray
    window: np.ndarray
    pixels: float = PIXELS

    def flat(self, points: Any) -> np.ndarray:
        return np.asarray(points) @ self.frame[:2].T

    @property
    def size(self) -> float:
        return float(np.ptp(self.window, axis=0).max())


def window_around(mesh: Mesh, frame: np.ndarray, more: Any = ()) -> np.ndarray:
    points = np.concatenate([mesh.graph.joints, *(each.points for each in mesh.plates), np.reshape(more, (-1, 3))])
    flat, rim = points @ frame[:2].T, mesh.solids.balls.max() + _MARGIN * np.ptp(points, axis=0).max()
    return np.array([flat.min(axis=0) - rim, flat.max(axis=0) + rim])


def one_view(mesh: Mesh, axes: Axes | None) -> View:
    if axes is None:
        from matplotlib import pyplot  # which is what a notebook shows

        axes = pyplot.subplots(layout="constrained")[1]
    if axes.name != "rectilinear":
        raise InputError("must be plain 2D axes: the view is drawn as an image", "ax")
    return View(axes, OBLIQUE, window_around(mesh, OBLIQUE))


def four_views(mesh: Mesh, beside: bool = False, more: Any = ()) -> tuple[Figure, list[View], Axes | None]:
    """A large one above three along the axes, which share one scale. And if asked, square axes beside the first.

    They have room for ``more`` points.
    """
    windows = [window_around(mesh, frame, more) for frame in (OBLIQUE, *SIDES.values())]
    (wide, tall), *sizes = (np.ptp(window, axis=0) for window in windows)
    widths, room = [size[0] for size in sizes], _WIDTH * (0.6 if beside else 0.9)
    heights = (
        np.clip(room * tall / wide, 2.8, 5.0),
        min(_WIDTH * max(size[1] for size in sizes) / sum(widths), 3.0) + 0.4,
    )
    figure = Figure((_WIDTH, sum(heights) + 0.5), dpi=_DPI, layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=heights)
    upper, lower = (
        rows[0].subgridspec(1, 1 + beside, width_ratios=[2, 1][: 1 + beside]),
        rows[1].subgridspec(1, 3, width_ratios=widths),
    )
    views = [View(figure.add_subplot(upper[0]), OBLIQUE, windows[0])]
    for number, (title, frame) in enumerate(SIDES.items()):
        views.append(
            View(
                figure.add_subplot(lower[number]), frame, windows[1 + number], PIXELS * max(sizes[number]) / sum(widths)
            )
        )
        views[-1].axes.set_title(title, fontsize=9, color=INK)
        views[-1].axes.set_anchor("N")
    return figure, views, figure.add_subplot(upper[1]) if beside else None


def draw(
    views: Sequence[View],
    pieces: Iterable[Piece],
    colouring: Colouring,
    colours: ScalarMappable,
    plates: Iterable[Coloured] = (),
) -> None:
    """Each piece is made once, and painted in every view. The ``plates`` come with their own values."""
    steps = [view.size / view.pixels for view in views]
    shapes = [
        np.ceil(np.ptp(view.window, axis=0) / step).astype(int)[::-1] for view, step in zip(views, steps, strict=True)
    ]
    canvases = [np.full((*shape, 3), -np.inf) for shape in shapes]

    def painted(number: int, piece: Piece, points: np.ndarray, values: np.ndarray) -> None:
        view, seen = views[number], points @ views[number].frame.T
        places, light = (seen[:, :2] - view.window[0]) / steps[number] - 0.5, piece.normals @ (_LIGHT @ view.frame)
        paint(
            np.c_[places, seen[:, 2], values, light], np.ascontiguousarray(piece.triangles, np.int64), canvases[number]
        )

    for piece, points, values in chain(((piece, *colouring(piece)) for piece in pieces), plates):
        parallel_map(partial(painted, piece=piece, points=points, values=values), range(len(views)))
    for view, canvas in zip(views, canvases, strict=True):
        image, is_solid = np.zeros((*canvas.shape[:2], 4), np.float32), np.isfinite(canvas[..., 0])
        nearness, values, light = canvas[is_solid].T
        # What lies further back is paler, or a lattice is a tangle.
        haze = 0.3 * (nearness.max(initial=-np.inf) - nearness[:, None]) / (np.ptp(nearness) if len(nearness) else 1)
        lit = colours.to_rgba(values)[:, :3] * (0.5 + 0.5 * light.clip(0, 1)[:, None])
        image[is_solid] = np.c_[lit + haze * (1 - lit), np.ones(len(lit))]
        view.axes.imshow(
            image.clip(0, 1), origin="lower", extent=tuple(view.window.T.ravel()), interpolation="antialiased"
        )
        view.axes.set(xlim=view.window[:, 0], ylim=view.window[:, 1])
        view.axes.set_axis_off()


def plain(pieces: Iterable[Piece], value: float) -> list[Coloured]:
    return [(piece, piece.points, np.full(len(piece.points), value)) for piece in pieces]


def add_triad(view: View) -> None:
    """The axes in its corner, each as long as a round length that is written beside them."""
    size = 10 ** np.floor(np.log10(0.09 * view.size))
    size *= max(step for step in (1, 2, 5) if step * size <= 0.09 * view.size)
    origin = view.window[0] + [0.02 * view.size, 0.045 * view.size]
    for name, tip in zip("xyz", size * view.flat(np.eye(3)), strict=True):
        view.axes.plot(*np.c_[origin, origin + tip], color=INK, linewidth=1)
        view.axes.annotate(
            name,
            origin + tip,
            6 * tip / np.linalg.norm(tip),
            textcoords="offset points",
            ha="center",
            va="center",
            color=INK,
            fontsize=8,
        )
    view.axes.annotate(quantity(size, "m"), origin, (0, -16), textcoords="offset points", color=INK, fontsize=8)


def mesh_for_pictures(lattice: Any, more_rings: int = 0) -> Mesh:
    """Within about a pixel of the solid."""
    return Mesh(lattice.graph, lattice.solids, 1.2 * np.ptp(lattice.bounds, axis=0).max() / PIXELS, more_rings)
