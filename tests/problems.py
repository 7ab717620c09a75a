"""Small Problems on one beam, and what the tests read from their designs."""

import numpy as np
import openmdao.api as om

import om_cwrom as cw
from monolithic import Monolithic
from support import TITANIUM, posed

TIP, QUICK = [0.4, 0.2], 0.04
SAG = {"indices": om.slicer[:, 1]}


def lattice(rom, *extra, **options):
    model = om.Group()
    model.add_subsystem("lattice", cw.LatticeGroup(rom=rom, **options), promotes=["*"])
    for name, system in extra:
        model.add_subsystem(name, system, promotes=["*"])
    model.options["auto_order"] = True
    return model


def with_tip(rom, *extra, **options):
    return lattice(rom, ("tip", cw.PointDisplacement(rom=rom, at=TIP)), *extra, **options)


def grey(model, **options):
    """The search needs no optimum on so small a lattice."""
    prob = posed(model, **options).setup()
    rho = prob.get_val("rho").copy()
    rho[options.get("indices", ...)] = 0.5
    prob.set_val("rho", rho)
    return prob


def finish(prob, **options):
    return cw.finish(prob, **({"effort": QUICK} | options))


def independent(design, forces=None, **material):
    """The monolithic model of a design, under conditions that the test states by itself."""
    forces = None if forces is None else np.array(forces, float)
    whole = Monolithic(design.structure.restated(TITANIUM.model_copy(update=material), forces))
    u = whole.solve()
    return whole.peaks(u).max(), (whole.basis.probes(np.array([TIP]).T) @ u)


def sag(design):
    return -design.analysis.displacement_at(TIP)[0, 1]


def kept(design):
    return np.isin(np.arange(len(design.rom.structure)), design.structure.source)


def reader(rom, formula="y = sum(U**2)"):
    return om.ExecComp(formula, U={"shape": (1, rom.size), "units": "m"})


class Sag(cw.Plugin):
    """It has no check."""

    def __init__(self, most):
        self.most = most

    def setup(self, group):
        point = group.add_subsystem("sag", cw.PointDisplacement(rom=group.rom, at=TIP), promotes_inputs=group.state)
        point.add_constraint("displacement", **SAG, lower=-self.most, ref=self.most)
