"""``build_lattice`` and the cells, which serve both families: the keys or the coordinates say which is meant."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from om_cwrom.base.errors import input_warnings_noted
from om_cwrom.core.conditions import BodyForce, Load, Material, Support
from om_cwrom.plane.reading import lattices as plane_lattices
from om_cwrom.plane.structures import cells as plane_cells
from om_cwrom.space.reading import tables as space_tables
from om_cwrom.space.structures import cells as space_cells

_PLANE_CELL = "braced_square"


class Cell(plane_cells.Cell):
    """A periodic pattern, with lengths in pitches. ``vectors`` are its periods: two in the plane, and three in space.

    ``nodes`` maps a name to a joint. In space that is its (x, y, z). In the plane it is (x, y, reach), with the
    distance in strut widths from there to its ports, and the first node is the corner, where supports and loads
    attach. Each of ``struts`` is (from, to, i, j), or in space (from, to, i, j, k): it runs from a node of this cell to
    a node of the cell so many periods away.
    """

    def __new__(cls, vectors: Any = (), nodes: Any = None, struts: Any = ()) -> Any:
        is_space = hasattr(vectors, "__len__") and len(vectors) == 3
        return space_cells.SpaceCell(vectors, nodes or {}, struts) if is_space else super().__new__(cls)


def register_cell(name: str, cell: Cell) -> None:
    """Make ``cell`` available by name, to ``build_lattice`` and to case files."""
    if isinstance(cell, space_cells.SpaceCell):
        space_cells.register_cell(name, cell)
    else:
        plane_cells.register_cell(name, cell)


def build_lattice(
    material: Material,
    *,
    outline: Any = None,
    pitch: Any = None,
    strut_width: float | str | None = None,
    supports: Sequence[Support],
    loads: Sequence[Load] = (),
    cell: str | Cell = _PLANE_CELL,
    holes: Sequence[Any] = (),
    body_forces: Sequence[BodyForce] = (),
    fit: str | None = None,
    unit: str | None = None,
    layers: Sequence[str] | str | None = None,
    volume: Any = None,
    joints: Any = None,
    struts: Any = None,
    graph: Any = None,
    strut_diameter: Any = None,
    merge_short: bool = False,
    body: int | None = None,
    plates: Sequence[Any] = (),
) -> Any:
    """A ground structure, from the keys of a case file's ``[lattice]``.

    **In the plane**, fill ``outline``, less ``holes``, with struts. Each is a list of points, in either direction. A
    round hole is ``{"centre": ..., "diameter": ...}``. ``outline`` may be a DXF file, with ``unit`` and ``layers``. A
    strut exists if the region covers its axis. A cell corner lies at the lower left corner of the outline's bounding
    box. With ``fit="inside"``, which ``hole`` and ``along`` imply, the design stays in the region.

    **In space**, fill the box ``volume`` with a ``cell``, by default ``"octet"``. Or give ``joints`` and ``struts``,
    or a 3MF beam lattice as ``graph``. ``strut_diameter`` is one for all, or one a strut. ``merge_short`` joins the
    ends of each strut on which the balls do not fit. ``volume`` may be a STEP, STL, OBJ or 3MF file, with its ``unit``
    and the number of a ``body`` in it. Each of ``plates`` is a ``Plate``.
    """
    keys = {"outline": outline, "pitch": pitch, "strut_width": strut_width, "fit": fit, "unit": unit, "layers": layers}
    keys |= {"volume": volume, "joints": joints, "struts": struts, "graph": graph, "strut_diameter": strut_diameter}
    keys |= {"cell": None if cell == _PLANE_CELL else cell, "merge_short": merge_short or None}
    keys |= {"body": body, "plates": plates or None}
    keys = {key: value for key, value in keys.items() if value is not None}
    keys |= {} if isinstance(holes, tuple | list) and not holes else {"holes": holes}
    built = space_tables.built_lattice if keys.keys() & space_tables.SpaceTables.marks else plane_lattices.built_lattice
    with input_warnings_noted() as warned:
        lattice = built(material, {"supports": supports, "loads": loads, "body_forces": body_forces}, keys)
    return replace(lattice, doubts=tuple(warned))
