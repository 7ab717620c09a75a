"""Parts on drawn blanks, and what any design for one must be. Shapely and a monolithic solve are the judges."""

import numpy as np
import pytest
import shapely

import om_cwrom as cw
from frames import confirm, shape_of

ALUMINIUM = cw.Material(youngs_modulus=69e9, poisson_ratio=0.33, stress_limit=160e6, density=2700, thickness=0.01)


def circle(x, y, diameter):
    return {"centre": [x, y], "diameter": diameter}


def hanger(**changes):
    """Two bolts and a shackle, all off the grid, in a 130 x 80 mm plate."""
    settings = {
        "outline": [[0, 0], [0.13, 0], [0.13, 0.08], [0, 0.08]],
        "holes": [circle(0.017, 0.016, 0.009), circle(0.018, 0.063, 0.009), circle(0.109, 0.057, 0.012)],
        "pitch": 0.02,
        "strut_width": 0.0025,
        "supports": [cw.Support(hole=[0.017, y], rotation="free") for y in (0.016, 0.063)],
        "loads": [cw.Load(hole=[0.11, 0.056], force=[500, -2500])],
    }
    return cw.build_lattice(ALUMINIUM, **(settings | changes))


def shelf(**changes):
    """Held along its left edge, and loaded along most of its top."""
    settings = {
        "outline": [[0, 0], [0.03, 0], [0.125, 0.055], [0.125, 0.08], [0, 0.08]],
        "pitch": 0.02,
        "strut_width": 0.0025,
        "supports": [cw.Support(along=[[0, 0], [0, 0.08]])],
        "loads": [cw.Load(along=[[0.03, 0.08], [0.125, 0.08]], pressure=3e6)],
    }
    return cw.build_lattice(ALUMINIUM, **(settings | changes))


def random_blank(seed):
    """The keywords of ``build_lattice``, and the least width. Nothing is on the grid, and not all can be made."""
    random = np.random.default_rng(seed)
    width, height = random.uniform(0.12, 0.2), random.uniform(0.08, 0.12)
    plate = shapely.box(0, 0, width, height)
    cut = random.choice(["none", "slant", "step", "bite"])
    plate -= {
        "none": shapely.Polygon(),
        "slant": shapely.Polygon([(0.4 * width, 0), (width, 0), (width, 0.45 * height)]),
        "step": shapely.box(0.55 * width, 0, width, 0.35 * height),
        "bite": shapely.Point(0.6 * width, 0).buffer(0.35 * height, 32),
    }[cut]
    radius = random.choice([0, 0.008])
    plate = plate.buffer(-radius, join_style="mitre").buffer(radius, 16) if radius else plate

    def hole(x, y):
        return circle(
            x + random.uniform(-0.003, 0.003), y + random.uniform(-0.003, 0.003), random.uniform(0.006, 0.013)
        )

    def force():
        angle = random.normal(-np.pi / 2, 0.8)
        return random.uniform(600, 2500) * np.array([np.cos(angle), np.sin(angle)])

    holes = [hole(0.018, 0.018), hole(0.018, height - 0.018), hole(width - 0.02, height - 0.02)]
    low, high, far = (each["centre"] for each in holes)
    supports = {
        "pins": [cw.Support(hole=at, rotation="free") for at in (low, high)],
        "bolts": [cw.Support(hole=at) for at in (low, high)],
        "slot": [cw.Support(hole=low, rotation="free"), cw.Support(hole=high, fix="x", rotation="free")],
        "wall": [cw.Support(along=[[0, radius], [0, height - radius]])],
    }[random.choice(["pins", "pins", "bolts", "slot", "wall"])]
    loads = [cw.Load(hole=far, force=force(), moment=random.choice([0, 0, random.uniform(-15, 15)]))]
    if random.random() < 0.4:
        loads.append(cw.Load(hole=far, force=force(), case="other"))
    if random.random() < 0.3:
        loads.append(
            cw.Load(along=[[0.35 * width, height], [0.65 * width, height]], force=force(), case=loads[-1].case)
        )
    if random.random() < 0.6:
        holes.append(
            circle(random.uniform(0.35, 0.6) * width, random.uniform(0.55, 0.65) * height, random.uniform(0.004, 0.03))
        )
    pitch = random.uniform(0.017, 0.026)
    keywords = {"outline": list(plate.exterior.coords), "holes": holes, "supports": supports, "loads": loads}
    return keywords | {"pitch": pitch, "strut_width": pitch / 8}, random.uniform(0.0015, 0.004)


def confirm_part(design, outline, holes, min_width):
    """Verified, in one piece inside its outline, and with a closed ring around each hole that is held or loaded."""
    whole, shape = confirm(design), shape_of(design.structure).buffer(1e-9)
    assert shape.geom_type == "Polygon"
    assert shapely.Polygon(outline).buffer(2e-5).covers(shape)
    used = [each.hole for each in (*design.structure.ground.supports, *design.structure.loads) if each.hole]
    for hole in holes:
        centre, radius = shapely.Point(hole["centre"]), hole["diameter"] / 2
        assert shape.distance(centre) > 0.995 * radius
        if any(centre.distance(shapely.Point(point)) < radius for point in used):
            assert shape.covers(centre.buffer(radius + 0.98 * min_width) - centre.buffer(1.001 * radius, 64))
    assert_balanced(design.analysis)
    return whole


def assert_balanced(analysis):
    """The reactions against the loads as they were stated, in force and in moment."""
    structure, ground = analysis.structure, analysis.structure.ground
    totals = np.zeros((len(structure.cases), 3))

    def add(case, at, force, moment=0.0):
        totals[case] += [*force, at[0] * force[1] - at[1] * force[0] + moment]

    for load, ports in zip(ground.loads, ground.load_ports, strict=True):
        at = np.mean(load.along, axis=0) if load.along else ground.port_ends[ports].mean(axis=(0, 1))
        add(structure.cases.index(load.case), at, load.force, load.moment or 0.0)
    shape = shapely.union_all(structure.outlines)
    for case, acceleration in enumerate(structure.accelerations):
        add(case, shape.centroid.coords[0], structure.mass * acceleration)
    size = np.abs(totals).max()
    for reaction in analysis.reactions:
        for case in range(len(totals)):
            add(case, reaction.at, reaction.force[case], reaction.moment[case])
    assert totals == pytest.approx(0, abs=1e-6 * size)
