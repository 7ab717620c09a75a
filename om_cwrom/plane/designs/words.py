"""A plane result in words."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from om_cwrom.base.display import place, quantity, vector
from om_cwrom.finishing.writer import TYPED_DIGITS, Line, Table, Words, case_name, load_lines, result_place


class PlaneWords(Words):
    buckling: ClassVar[Mapping[str, str]] = {
        "buckling": "buckling factor in its plane",
        "out_of_plane": "buckling factor out of its plane",
    }
    finer_peak = " away from the supports' corners"

    def material(self) -> Line:
        material = self.summary["problem"]["material"]
        thickness, limit = (
            quantity(material["thickness"], "m", TYPED_DIGITS),
            quantity(material["stress_limit"], "Pa", TYPED_DIGITS),
        )
        return "plate", f"{thickness} thick, with a stress limit of {limit}"

    def theory(self) -> tuple[str, str]:
        estimate = (
            ", and the factor is an estimate by the reduced model" * self.summary["design"]["out_of_plane_reduced"]
        )
        return (
            "Plane stress: one thickness throughout, with every load in the middle plane.",
            f"Out of its plane, every support holds it flat{estimate}.",
        )

    def conditions(self) -> Iterator[Line]:
        for number, support in enumerate(self.summary["problem"]["supports"], 1):
            yield f"support {number}", _held(support)
        yield from load_lines(self.summary, lambda load: " ".join(_applied(load)))

    def part(self) -> Iterator[Line]:
        mesh = self.summary["mesh"]
        kind, peak = "quadratic" if mesh["order"] == 2 else "linear", quantity(mesh["max_stress"], "Pa")
        yield "mesh", f"{mesh['elements']:,} {kind} triangles, with a peak of {peak}"
        if mesh["finer_elements"]:
            peak = quantity(mesh["finer_max_stress"], "Pa") + self.finer_peak
            yield "finer mesh", f"{mesh['finer_elements']:,} triangles, with a peak of {peak}"
        if (frequency := self.summary["design"].get("out_of_plane_frequency")) is not None:
            yield "lowest frequency out of its plane", quantity(frequency, "Hz")
        yield from self.members()

    def members(self) -> Iterator[Line]:
        if (mass := self.summary["design"]["plastic_mass"]) is not None:
            yield "ideal truss", f"{mass:.3g} kg, if struts could have any width"

    def reactions(self) -> tuple[Table, list[Line]]:
        reactions, cases = self.summary["reactions"], self.summary["model"]["cases"]
        forces, moments = (np.array([reaction[key] for reaction in reactions]) for key in ("force", "moment"))
        size = (self.summary["design"]["mass"] / 1e4) ** (1 / 3)  # of a cube of it, roughly
        noise = 1e-6 * max(np.abs(forces).max(), np.abs(moments).max() / size)  # a smaller force is rounding
        named, rows, lines = bool(case_name(self.summary, cases[0])), [], []
        for number, reaction in enumerate(reactions, 1):
            at, totals = result_place(reaction["at"]), np.hypot(*forces[number - 1].T)
            turns = moments[number - 1] * (np.abs(moments[number - 1]) > noise * size) + 0.0
            for case, force, total, moment in zip(cases, reaction["force"], totals, turns, strict=True):
                parts = (quantity(x * (abs(x) > noise), "N") for x in (*force, total))
                rows.append((number, at, *[case] * named, *parts, quantity(moment, "N*m")))
            most, turning = "up to " * (len(cases) > 1), f" and {quantity(abs(turns).max(), 'N*m')}" * bool(turns.any())
            lines.append((f"support {number}", f"{most}{quantity(totals.max(), 'N')}{turning}, at {at}"))
        note = "What each support exerts on the part. The moment is anticlockwise, about the point that is given."
        heads = "support", "at", *["load case"] * named, "x", "y", "in all", "moment"
        return Table("Reactions", note, heads, rows), lines

    def pictures(self) -> dict[str, tuple[str, str]]:
        worst = "the largest of any load case, " * (len(self.summary["load_cases"]) > 1)
        where = "at the corners of the elements and not averaged. The circle marks the peak."
        return {
            "stress": ("Stress", f"Von Mises stress on the exported mesh, {worst}{where}"),
            "buckling": ("Buckling in the plane", "The size of the mode is arbitrary."),
            "out_of_plane": ("Buckling out of the plane", ""),
        }

    def lattice(self) -> Iterator[Line]:
        if lattice := self.summary["settings"].get("lattice"):
            pitch, width = (quantity(lattice[key], "m") for key in ("pitch", "strut_width"))
            yield "starting lattice", f"{lattice['cell'].replace('_', ' ')} cells of {pitch}, with struts {width} wide"


def _held(support: dict[str, Any]) -> str:
    directions = {"xy": "in x and y", "x": "in x only", "y": "in y only"}[support["fix"]]
    turning = "is free to turn" if support["rotation"] == "free" else "cannot turn"
    if "hole" in support:
        rim = f"is rigid, and {turning}" if support["rigid"] else "is not rigid: the pin bears on it"
        return f"Held {directions} at {_hole(support)}. The rim {rim}."
    how = "Each face there is rigid, and free to turn" if support["rotation"] == "free" else "Every point there is held"
    return (
        f"Held {directions} wherever the part uses {_edge(support) if 'along' in support else _faces(support)}. {how}."
    )


def _applied(load: dict[str, Any]) -> Iterator[str]:
    force = vector(load["force"], "N", TYPED_DIGITS)
    if "hole" not in load:
        yield f"{force} in all, spread evenly over {_edge(load) if 'along' in load else _faces(load)}."
        return
    bearing = "as a pin's bearing: a cosine pressure on the half of the rim that it points at"
    if any(load["force"]) or not load["moment"]:
        yield f"{force} in {_hole(load)}, {'on its rigid rim' if load['rigid'] else bearing}."
    if load["moment"]:
        way = "anticlockwise" if load["moment"] > 0 else "clockwise"
        shear = "on its rigid rim" if load["rigid"] else "as an even shear on its rim"
        yield f"{quantity(abs(load['moment']), 'N*m', TYPED_DIGITS)} {way} in {_hole(load)}, {shear}."


def _hole(site: dict[str, Any]) -> str:
    return f"the Ø{quantity(site['diameter'], 'm')} hole at {place(site['hole'], named=True)}"


def _edge(site: dict[str, Any]) -> str:
    return "the edge from {} to {}".format(*(place(end, named=True) for end in site["along"]))


def _faces(site: dict[str, Any]) -> str:
    first, second = (place(corner, named=True) for corner in site["within"])
    faces = f"the {site['side']} face" if "side" in site else "the free face"
    if first == second:
        return f"{faces}{' of the joint' * site['of_joints']} at {first}"
    return f"{faces}s{' of the joints' * site['of_joints']} between {first} and {second}"
