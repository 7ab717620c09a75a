"""How each support and each load acts on a plane design, in sentences."""

from collections.abc import Iterator
from typing import Any

from om_cwrom.base.display import place, quantity, vector
from om_cwrom.finishing.writer import TYPED_DIGITS, Line, Summary, case_name


def support_lines(summary: Summary) -> Iterator[Line]:
    for number, support in enumerate(summary["problem"]["supports"], 1):
        yield f"support {number}", _held(support)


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


def load_lines(summary: Summary) -> Iterator[Line]:
    problem = summary["problem"]
    for number, load in enumerate(problem["loads"], 1):
        case = case_name(summary, load["case"])
        yield f"load {number}" + f" (case {case})" * bool(case), " ".join(_applied(load))
    for body in problem["body_forces"]:
        case = case_name(summary, f"case {body['case']}" if body["case"] else "every case")
        acceleration = vector(body["acceleration"], "m/s²", TYPED_DIGITS)
        yield "body force" + f" ({case})" * bool(case), f"All its mass is pulled at {acceleration}."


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
