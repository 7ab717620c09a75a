"""A space result in words."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from om_cwrom.base.display import place, quantity, spread, vector
from om_cwrom.finishing.writer import TYPED_DIGITS, Line, Table, Words, case_name, load_lines, result_place
from om_cwrom.space.components.printing import FAULTS
from om_cwrom.space.designs.outcome import OUTSIDE
from om_cwrom.space.structures.overhangs import METAL_ANGLE


class SpaceWords(Words):
    when_met: ClassVar[Mapping[str, str]] = {
        FAULTS: "every strut and ball can be printed",
        OUTSIDE: "no ball, strut or plate lies outside the volume",
    }
    analysis = "An elastic analysis of the whole solid, with its balls and flares,"
    whole = "the lattice as the case gives it"
    optimization = "optimization, before closing"

    def material(self) -> Line:
        return (
            "material",
            f"a stress limit of {quantity(self.summary['problem']['material']['stress_limit'], 'Pa', TYPED_DIGITS)}",
        )

    def theory(self) -> tuple[str, str]:
        problem, has_plates = self.summary["problem"], "plates" in self.summary
        of_faces = (
            " A foot's face is held or loaded as a section of a longer rod is, so the stress in whatever it is joined "
            "to is not assessed."
        ) * any("plate" not in site for site in (*problem["supports"], *problem["loads"]))
        of_bolts = " A bolt acts on its seat alone, and its preload is left out." * bool(self.summary.get("bolts"))
        return (
            f"The solid is as drawn, without a printer's roughness or pores.{of_faces}{of_bolts}",
            f"They cover single struts{', the plates between their feet,' * has_plates} and the whole.",
        )

    def conditions(self) -> Iterator[Line]:
        for number, support in enumerate(self.summary["problem"]["supports"], 1):
            how = (
                "Each face is free to turn"
                if support["rotation"] == "free"
                else "Each face is held as a whole, not only at its centre"
            )
            if "plate" in support:
                yield (
                    f"support {number}",
                    f"Held in {', '.join(support['fix'])} on {_patch(support)}. {_holding(support)}.",
                )
            elif support["feet"]:
                yield f"support {number}", f"Held in {', '.join(support['fix'])} on {_feet(support)}. {how}."
            else:
                yield f"support {number}", "Not used: the design has dropped all its feet."
        yield from load_lines(
            self.summary,
            lambda load: (
                f"{vector(load['force'], 'N', TYPED_DIGITS)} in all, "
                + (f"spread evenly over {_patch(load)}." if "plate" in load else f"shared equally by {_feet(load)}.")
            ),
        )

    def part(self) -> Iterator[Line]:
        lattice, caps, design = (self.summary[key] for key in ("lattice", "caps", "design"))
        yield "struts", f"{lattice['struts']:,} and {lattice['feet']:,} feet, of Ø{spread(lattice['diameters'], 'm')}"
        yield "balls", f"{lattice['joints']:,}, of Ø{spread(lattice['balls'], 'm')}"
        for plate in self.summary.get("plates", ()):
            size = f"{quantity(plate['thickness'], 'm')} thick and {plate['mass']:.4g} kg, on {plate['feet']:,} feet"
            yield f"plate {plate['name']}", f"{size}, with up to {quantity(plate['max_stress'], 'Pa')}"
        if "plates" in self.summary:
            yield "without its plates", f"{lattice['mass']:.4g} kg"
        if lattice["dropped"]:
            yield "dropped", f"{lattice['dropped']:,} of the {self.summary['model']['components']:,} struts and feet"
        if lattice["largest_shift"]:
            yield "joints moved", f"by up to {quantity(lattice['largest_shift'], 'm', 3)}"
        if "printing" not in self.summary["checks"]:
            flat = f"{lattice['too_flat']:,} struts and feet rise at under {METAL_ANGLE:g}°, if z is up"
            yield (
                "too flat for a metal printer",
                flat + ". [printing] designs for that" if lattice["too_flat"] else "none, if z is up",
            )
        where = "the edge of the held face" if design["peak_at_support"] else f"a {design['peak_on']}"
        if (row := design["peak_strut"]) is None:
            yield "the peak lies", "on a plate" + ", where it is clamped" * design["peak_at_support"]
        else:
            what = "strut" if row < lattice["struts"] else "foot"
            yield "the peak lies", f"on {where} of a {what}: row {row} of struts.csv, counted from 0"
        finer = (
            ""
            if caps["finer_modes"] is None
            else f"; with {caps['finer_modes']}, {quantity(caps['finer_max_stress'], 'Pa')}"
        )
        yield "convergence", f"with {caps['modes']} modes a cap the peak is {quantity(caps['max_stress'], 'Pa')}{finer}"
        if design["frequency"] is not None:
            yield "lowest frequency", quantity(design["frequency"], "Hz")
        yield "exported meshes", f"within {quantity(self.summary['mesh_tolerance'], 'm', 2)} of the solid"
        for name, why in self.summary.get("left_out", {}).items():
            yield name, f"left out: {why}"

    def reactions(self) -> tuple[Table, list[Line]]:
        reactions, cases = self.summary["reactions"], self.summary["model"]["cases"]
        forces, moments = (np.array([reaction[key] for reaction in reactions]) for key in ("force", "moment"))
        size = self.summary["lattice"]["size"]
        noise = 1e-6 * max(np.abs(forces).max(), np.abs(moments).max() / size)  # a smaller force is rounding
        forces, moments = forces * (np.abs(forces) > noise), moments * (np.abs(moments) > noise * size)
        named, rows, lines = bool(case_name(self.summary, cases[0])), [], []
        for number, (reaction, force, moment) in enumerate(zip(reactions, forces, moments, strict=True), 1):
            at, (total, turning) = result_place(reaction["at"]), np.linalg.norm([force, moment], axis=-1).max(axis=1)
            for case, *own in zip(cases, force, moment, strict=True):
                rows.append((number, at, *[case] * named, vector(own[0], "N"), vector(own[1], "N*m")))
            both = quantity(total, "N") + f" and {quantity(turning, 'N*m')}" * bool(turning)
            lines.append((f"support {number}", f"{'up to ' * (len(cases) > 1)}{both}, at {at}"))
        note = "What each support exerts on the part in all. The moment is about the point that is given."
        return Table("Reactions", note, ("support", "at", *["load case"] * named, "force", "moment"), rows), lines

    def tables(self) -> Iterator[Table]:
        summary = self.summary
        if bolts := summary.get("bolts"):
            note = (
                "The most of any load case. The pull includes prying about the seat's edge. The stress is that in "
                "the largest metric bolt that passes through the hole, without its preload. The verdict does not cover "
                "the bolts."
            )
            yield Table("Bolts", note, ("at", "plate", "pull", "shear", "thread", "stress in it"), map(_bolt, bolts))
        if len(classes := summary["lattice"]["by_diameter"]) > 1:
            rows = (
                (
                    spread(each["diameters"], "m"),
                    f"{each['struts']:,}",
                    f"{each['mass'] / summary['design']['mass']:.1%}",
                    *(quantity(each[key], "Pa") for key in ("median_stress", "max_stress")),
                )
                for each in classes
            )
            heads = "diameter", "struts", "share of the mass", "median peak stress", "largest"
            yield Table(
                "Struts by diameter",
                "Feet are counted, and each strut has its flares and a share of its balls.",
                heads,
                rows,
            )
        if summary["governing"]:
            note = "The limits that the optimizer ended on. The last column is by its multipliers, and is an estimate."
            prices = (
                (_governing(each["constraint"]), f"{each['places']:,}", f"{each['gain']:.2g}%")
                for each in summary["governing"]
            )
            yield Table(
                "What governs the design",
                note,
                ("limit", "reached in so many places", "easing it by 1% would gain"),
                prices,
            )

    def pictures(self) -> dict[str, tuple[str, str]]:
        worst = ", the largest of any load case" * (len(self.summary["load_cases"]) > 1)
        of_mode = "The size of the mode is arbitrary. The circle marks where it moves most."
        return {
            "stress": (
                "Stress",
                f"Von Mises stress on the surface{worst}. The circle marks the peak, even if that is hidden.",
            ),
            "diameters": ("Diameters", "Each ball has the colour of its thickest strut."),
            "buckling": ("Buckling", of_mode),
            "vibration": ("The lowest natural mode", of_mode),
        }

    def lattice(self) -> Iterator[Line]:
        if (table := self.summary["settings"].get("lattice")) and table["volume"]:
            yield (
                "starting lattice",
                f"{table['cell'] or 'octet'} cells of {' × '.join(quantity(x, 'm') for x in table['pitch'])}",
            )
        else:
            yield "starting lattice", "the joints and struts that were given"


def _feet(site: dict[str, Any]) -> str:
    first, second = (place(corner, named=True) for corner in site["within"])
    feet = "the face of a foot" if site["feet"] == 1 else f"the faces of {site['feet']:,} feet"
    joints = (
        f"the joint at {first}"
        if first == second
        else f"the joint{'s' * (site['feet'] > 1)} between {first} and {second}"
    )
    return f"{feet}, {spread(site['standoffs'], 'm')} towards {site['side']} from {joints}"


def _bolt(bolt: dict[str, Any]) -> list[str]:
    sized = [bolt["thread"], quantity(bolt["stress"], "Pa")] if bolt["thread"] else ["", ""]
    return [result_place(bolt["at"]), bolt["plate"], quantity(bolt["pull"], "N"), quantity(bolt["shear"], "N"), *sized]


def _patch(site: dict[str, Any]) -> str:
    if site["washer"]:
        seat = f"the seat of a Ø{quantity(site['washer'], 'm')} washer at {result_place(site['at'])}"
        return f"{seat}, on the plate {site['plate']}"
    face = f"the outer face of the plate {site['plate']}"
    return (
        f"{face} between {' and '.join(place(corner, named=True) for corner in site['within'])}"
        if "within" in site
        else face
    )


def _holding(support: dict[str, Any]) -> str:
    if support["rotation"] == "held" and not support["washer"]:
        return "Every point of that is clamped"
    free = " and ".join(axis for axis in "xyz" if axis not in support["held_about"])
    return "It is held on average, so its force is spread" + f", and it is free to turn about {free}" * bool(free)


def _governing(constraint: str) -> str:
    name = constraint.removesuffix(".usage").removesuffix(".margin").rpartition(".")[2]
    return {"stress_ks": "stress", "clearances": "room for the balls and struts"}.get(name, name.replace("_", " "))
