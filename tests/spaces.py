"""Small space lattices. All have one Poisson's ratio, so that the tests make one library."""

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from support import RUNS

METAL = cw.Material(youngs_modulus=69e9, poisson_ratio=0.33, stress_limit=160e6, density=2700)
TOWER = RUNS / "tower.toml"
APEX = [0.036, 0.022, 0.021]


def meshing_program():
    try:
        import gmsh
    except OSError as error:  # its wheel does not bring libGLU
        pytest.skip(f"Gmsh cannot be loaded: {error}")
    return gmsh


def at(point, kind=cw.Load, **keys):
    return kind(within=[point, point], **keys)


def tower(*changes):
    return cw.load_case(TOWER, changes).structure


def busy_tower():
    """With a second load case, a roller and a strong body force."""
    return tower(
        "loads[1]={within=[[15,8,24],[15,8,24]], side='-y', force=[40,10,-30], case='side'}",
        "supports[0].within=[[0,0,0],[30,0,0]]",
        "supports[1]={within=[[12,27,0],[12,27,0]], side='-z', fix='z', rotation='free'}",
        "body_forces=[{acceleration=['3000 m/s**2', '-2000 m/s**2', '-9000 m/s**2']}]",
    )


def rod(length=1.0, diameter=1e-3, force=(0, 0, -1.0), supports=None, **keys):
    """Along z from 0 to ``length``: a long foot on each side of one very short strut."""
    ends = [[0, 0, length / 2 - 4 * diameter], [0, 0, length / 2 + 4 * diameter]]
    standoff, support = ends[0][2], supports or [{}]
    held = [at(ends[k], cw.Support, side=("-z", "+z")[k], standoff=standoff, **each) for k, each in enumerate(support)]
    loads = [] if force is None else [at(ends[1], side="+z", standoff=standoff, force=force)]
    return cw.build_lattice(
        METAL, joints=ends, struts=[[0, 1]], strut_diameter=diameter, supports=held, loads=loads, **keys
    )


def block(cell="octet", cells=(2, 1, 1), diameter=1e-3, **keys):
    """A cantilever of cells of 10 mm."""
    x, y, z = 0.01 * np.array(cells)
    conditions = {
        "supports": [cw.Support(within=[[0, 0, 0], [0, y, z]], side="-x")],
        "loads": [cw.Load(within=[[x, 0, 0], [x, y, z]], side="+x", force=[0, 2, -20])],
    }
    sizes = {"volume": [[0, 0, 0], [x, y, z]], "pitch": 0.01, "strut_diameter": diameter}
    return cw.build_lattice(METAL, cell=cell, **sizes | conditions | keys)


def varied(lattice, seed=0):
    return lattice.reshaped(**lattice.some_shape(np.random.default_rng(seed)))


def ran(group, **values):
    problem = om.Problem(group, reports=False).setup()
    for name, value in values.items():
        problem.set_val(name, value)
    problem.run_model()
    return problem


def sandwich(size=(22, 20, 26), thickness=(2, 1.5), **keys):
    """One BCC cell between two plates, in millimetres.

    By default part of the lower is clamped, and the upper is pressed.
    """
    plates = [
        cw.Plate(name=name, side=side, thickness=f"{each} mm")
        for name, side, each in zip("ab", ("-z", "+z"), thickness, strict=False)
    ]
    given = {
        "volume": np.array([[0, 0, 0], size]) / 1e3,
        "cell": "bcc",
        "pitch": 0.015,
        "strut_diameter": 1.6e-3,
        "plates": plates,
        "supports": [cw.Support(plate="a", within=[[0, 0, 0], [0.009, 0.02, 0]])],
        "loads": [cw.Load(plate="b", pressure=2e5)],
    }
    return cw.build_lattice(METAL, **given | keys)


def own_parts():
    meshing_program()
    from benchmarks import parts

    return parts
