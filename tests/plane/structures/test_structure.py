import warnings

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import om_cwrom as cw
from monolithic import Monolithic
from support import RUNS, TITANIUM, rectangle, small_lattice


def test_the_benchmark_cases_have_the_papers_size():
    bracket, cantilever = (cw.load_case(RUNS / f"{name}.toml").structure for name in ("l_bracket", "cantilever"))
    assert (len(bracket), len(cantilever)) == (4109, 57 * 15 + 56 * 14 + 56 * 15 + 57 * 14 + 4 * 56 * 14)
    assert bracket.element_count > 2.1e6
    assert (bracket.mass, cantilever.mass) == pytest.approx((148, 59.0), rel=2e-3)


def test_a_hole_removes_the_struts_that_cross_it():
    hole = [[0.1, 0.1], [0.2, 0.1], [0.2, 0.2], [0.1, 0.2]]
    assert len(small_lattice(3, 3)) - len(small_lattice(3, 3, holes=[hole])) == 5


@pytest.mark.parametrize(("cell", "count"), [("square", 9 + 12), ("braced_square", 9 + 4 + 12 + 16)])
def test_square_cells_have_the_counted_parts(cell, count):
    structure = small_lattice(2, 2, cell=cell)
    assert len(structure) == count
    assert shapely.union_all(structure.outlines, grid_size=1e-9).area * 0.05 * 4430 == pytest.approx(
        structure.mass, rel=1e-6
    )


def test_a_triangular_lattice_matches_a_monolithic_solve():
    height = 0.1 * np.sqrt(3)
    structure = cw.build_lattice(
        TITANIUM,
        cell="triangular",
        outline=[[0, 0], [0.2, 0], [0.1, height]],
        pitch=0.1,
        strut_width=0.0125,
        supports=[cw.Support(within=[[0, 0], [0.2, 0]], side="bottom")],
        loads=[cw.Load(within=[[0.1, height]] * 2, side="top", force=[1e4, -3e4])],
    )
    assert len(structure) == 6 + 9
    whole = Monolithic(structure)
    assert cw.ReducedModel(structure, basis="full").analyze().peak_stresses[0] == pytest.approx(
        whole.peaks(whole.solve()), rel=1e-7
    )


def test_a_users_cell_is_added_like_the_built_in_ones():
    cell = cw.Cell([[1, 0], [0, 1]], {"n": (0, 0, 2.0)}, [("n", "n", 1, 0), ("n", "n", 0, 1), ("n", "n", 1, 1)])
    cw.register_cell("single_brace", cell)
    assert len(small_lattice(cell="single_brace")) == 6 + 7 + 2
    with pytest.raises(cw.InputError, match="already"):
        cw.register_cell("square", cell)
    with pytest.raises(cw.InputError, match="too short a reach"):
        cw.Cell(cell.vectors, {"n": (0, 0, 1.0)}, cell.struts)


def test_a_load_on_the_side_of_a_strut_is_warned_of():
    with pytest.warns(cw.InputWarning, match="has a strut on its left side"):
        small_lattice(loads=[cw.Load(within=[[0.2, 0.1]] * 2, side="left", force=[0, 1e4])])


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), min_size=1, max_size=5),
    st.sampled_from(["braced_square", "square"]),
)
def test_any_outline_gives_a_balanced_structure_or_a_clear_refusal(corners, cell):
    outline = [(0, 0.1), (0, 0), (0.1, 0), *(0.05 * np.array(corners))]
    loads = [cw.Load(within=[[0.1, 0]] * 2, side="bottom", force=[2e3, -1e4])]
    try:
        with warnings.catch_warnings(action="ignore", category=cw.InputWarning):
            structure = small_lattice(outline=outline, loads=loads, cell=cell)
    except cw.InputError as error:
        assert error.key.split(".")[0].split("[")[0] in ("lattice", "supports", "loads")
        return
    grid = structure.grid
    assert shapely.covers(
        shapely.Polygon(outline).buffer(2e-4), shapely.linestrings(grid.positions[grid.strut_nodes])
    ).all()
    analysis = cw.ReducedModel(structure).analyze()
    work = analysis.displacement_at(structure.port_ends[structure.load_ports[0][0]].mean(axis=0))[0] @ loads[0].force
    assert analysis.compliance[0] == pytest.approx(work, rel=1e-7)


def test_a_structure_in_python_equals_the_case_files():
    structure = cw.build_lattice(
        TITANIUM,
        outline=np.array([[0, 0], [1.4, 0], [1.4, 0.56], [0.7, 0.56], [0.56, 0.7], [0.56, 1.4], [0, 1.4]]),
        pitch="14 cm",
        strut_width=0.0175,
        supports=[cw.Support(within=[[0, 1.4], [0.56, 1.4]], side="top")],
        loads=[cw.Load(within=[[1.26, 0.56], [1.4, 0.56]], side="top", force=[0, "-67.5 kN"])],
    )
    read = cw.load_case(RUNS / "l_bracket_small.toml").structure
    assert cw.ReducedModel(structure).analyze().compliance == pytest.approx(
        cw.ReducedModel(read).analyze().compliance, rel=1e-9
    )


def test_bad_values_in_a_script_name_their_argument():
    with pytest.raises(cw.InputError, match=r"lattice\.pitch: must be at least"):
        small_lattice(pitch=-1)
    with pytest.raises(cw.InputError, match="rho: needs one value for each of 23"):
        cw.ReducedModel(small_lattice(outline=rectangle(0.2, 0.1))).analyze([1.0, 0.5])
