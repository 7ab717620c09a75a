"""``method="sized"`` from a layout. Every "verified" is confirmed by a monolithic solve."""

import numpy as np
import openmdao.api as om
import pytest
import shapely

import om_cwrom as cw
import om_cwrom_plugins as shipped
from frames import confirm, shape_of
from support import TITANIUM, bar, column, pinned_frame, posed, small_lattice

TIP = [0.2, 0.1]


def sized(source, *rho, **options):
    return cw.finish(source, *rho, **({"method": "sized", "effort": 0} | options))


def moved(whole, point=TIP):
    u = whole.solve()
    return np.linalg.norm(whole.basis.interpolator(u)(np.array(point)[:, None]))


def test_it_comes_near_the_lightest_truss():
    """No truss from a wall is lighter than two bars at 45°, whose volume is 2 P a / stress."""
    loads = [cw.Load(within=[[0.2, 0.2]] * 2, side="top", force=[0, -3e4])]
    rom = cw.ReducedModel(
        small_lattice(2, 4, loads=loads, strut_width=4e-3, outline=[[0, 0], [0.2, 0], [0.2, 0.2], [0, 0.4]])
    )
    design = sized(rom, 0.5, min_width="0.2 mm")
    confirm(design)
    assert 1 < design.mass / (2 * 3e4 * 0.208 / 880e6 * 4430) < 1.35
    assert design.refined_max_stress == pytest.approx(design.max_stress, rel=0.02)
    assert design.refined_max_stress <= 880e6


def test_load_cases_own_weight_and_the_limits_of_manufacture(busy_rom):
    design = sized(busy_rom, 0.5, min_width="3 mm", max_width="7 mm", min_radius="2 mm")
    confirm(design)
    shape = shape_of(design.structure)
    assert shape.buffer(1.9e-3).buffer(-1.9e-3).difference(shape.buffer(5e-5)).is_empty
    assert 3e-3 <= design.frame.widths.min() <= design.frame.widths.max() <= 7e-3
    axes = shapely.multilinestrings(design.frame.ends[~design.frame.is_stub])
    assert shapely.box(0, 0, 0.2, 0.1).buffer(1e-4).covers(axes)


def test_a_lattice_that_cannot_carry_the_load_still_gives_a_design():
    rom = cw.ReducedModel(pinned_frame(loads=[cw.Load(within=[[0.1, 0.1]] * 2, side="top", force=[0, -7e5])]))
    assert rom.analyze().peak.stress > 1.3 * 880e6
    confirm(sized(rom, 1.0))


def test_members_are_added_where_the_lattice_has_none():
    """Square cells carry shear only by bending."""
    rom = cw.ReducedModel(small_lattice(3, cell="square", force=-2e4))
    design = sized(rom, 1.0, effort=0.3, min_width=1e-3)
    confirm(design)
    assert design.mass < 3 * 2e4 * 0.3**2 / 0.1 / 880e6 * 4430 * 1.2


def test_displacement_and_compliance(rom):
    whole = confirm(sized(rom, 0.5, plugins=[shipped.Displacement(TIP, "1 mm"), shipped.Compliance(200)]))
    assert 0.97e-3 < moved(whole) <= 1e-3
    assert whole.load(0) @ whole.solve() <= 200


def test_the_stiffest_design_uses_its_budget(rom):
    design = sized(rom, 0.5, plugins=[shipped.MinCompliance(0.4)])
    confirm(design)
    assert 0.39 < design.mass_fraction <= 0.4


def test_symmetry_and_kept_and_empty_regions():
    rom, hole = cw.ReducedModel(small_lattice(3, 2)), [[0.14, 0.09], [0.16, 0.11]]
    plugins = [shipped.Symmetry([[0, 0.1], [1, 0.1]]), shipped.Solid([[0, 0], [0.1, 0]]), shipped.Empty(hole)]
    design = sized(rom, 0.5, plugins=plugins)
    confirm(design)
    shape = shape_of(design.structure)
    assert not shape.intersects(shapely.box(*np.ravel(hole)))
    assert shape.covers(shapely.box(0.03, -0.006, 0.07, 0.006))
    inside = shape.intersection(shapely.box(0.03, -1, 0.25, 1))
    assert (
        inside.symmetric_difference(shapely.transform(inside, lambda p: p * [1, -1] + [0, 0.2])).area
        < 0.01 * inside.area
    )


class Safe(cw.Plugin):
    def check(self, analysis):
        return cw.Verdict(analysis.peak.stress, 400e6, "Pa")


def test_a_check_on_the_peak_stress_is_met_without_waste(rom):
    design = sized(rom, 0.5, plugins=[Safe()])
    confirm(design, 400 / 880)
    assert design.max_stress > 0.95 * 400e6


def test_a_plug_ins_component_on_width_takes_part(rom):
    class Even(cw.Plugin):
        def setup_sizing(self, group):
            count = len(group.frame.members)
            spread = om.ExecComp(
                f"ratio = width * {count} / sum(width)", ratio=np.ones(count), width={"shape": count, "units": "m"}
            )
            group.add_subsystem(group.name_for(self), spread, promotes_inputs=["*"]).add_constraint("ratio", upper=1.05)

    design = sized(rom, 0.5, min_width=5e-4, plugins=[Even()])
    confirm(design)
    assert design.frame.widths.max() / design.frame.widths.mean() == pytest.approx(design.checks["even.ratio"].value)
    assert 1.03 < design.checks["even.ratio"].value <= 1.05


def test_the_problems_forces_bound_and_constraints_are_designed_for(rom):
    problem = posed(cw.LatticeGroup(rom=rom), upper=0.7)
    model, count = problem.model, len(rom.structure)
    model.add_subsystem("energy", cw.StrainEnergy(rom=rom), promotes=["*"])
    total = om.ExecComp("work = 2 * sum(strain_energy)", strain_energy={"shape": (1, count), "units": "J"})
    model.add_subsystem("total", total, promotes=["*"]).add_constraint("work", upper=150.0)
    problem.setup()
    problem.set_val("forces", [[0, -9e4]])
    design = sized(problem, min_width=1e-3)
    whole = confirm(design, 0.7)
    assert whole.load(0).sum() == pytest.approx(-9e4)
    assert 145 < whole.load(0) @ whole.solve() <= 150


def test_what_speaks_of_the_lattices_instances_is_unchecked(rom):
    class Counting(cw.Plugin):
        def check(self, analysis):
            return cw.Verdict(np.isin(analysis.structure.source, [3]).sum(), 1)

    class Tied(cw.Plugin):
        def restrict(self, structure):
            return cw.Restriction(ties=np.r_[np.arange(len(structure) - 1), len(structure) - 2])

    problem, count = posed(cw.LatticeGroup(rom=rom, plugins=[Counting(), Tied()]), objective=False), len(rom.structure)
    model = problem.model
    model.add_subsystem("sum", om.ExecComp("parts = sum(rho)", rho=np.ones(count)), promotes=["*"])
    model.add_subsystem("energy", cw.StrainEnergy(rom=rom), promotes=["*"])
    model.add_subsystem("point", cw.PointStress(rom=rom, instances=[0]), promotes=["*"])
    for name, upper in (("strain_energy", 1e9), ("point_stress", 1e12)):
        model.add_constraint(name, upper=upper)
    model.add_objective("parts")
    design = sized(problem.setup())
    assert design.status == "unchecked"
    assert set(design.unchecked) == {"counting", "tied", "strain_energy", "point_stress", "objective"}


def test_a_limit_that_cannot_be_met_is_violated_by_name(rom):
    design = sized(rom, 0.5, min_width=5e-4, max_width=6e-4)
    assert design.status == "violated"
    assert "The stress limit is not met" in design.failures[0]
    assert design.frame.widths.max() <= 6e-4


def test_bad_input_is_refused_by_name(rom):
    with pytest.raises(cw.InputError, match=r"own meshed parts \('.+'\) have no members"):
        sized(cw.ReducedModel(column(bar(0.1, 0.02), 0.1, 2, [0, -1e4], TITANIUM)), 1.0)
    with pytest.raises(cw.InputError, match="max_width: is less than min_width"):
        sized(rom, 0.5, min_width=2e-3, max_width=1e-3)
    with pytest.raises(cw.InputError, match="min_radius"):
        sized(rom, 0.5, min_radius=0)
    assert any("min_width was not applied" in line for line in cw.finish(rom, 0.5, effort=0, min_width=1e-3).warnings)
