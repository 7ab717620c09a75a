"""The ways in which a user can state a requirement, each of which can be made easy or impossible.

A lattice's Problem stands at densities of 0.01. There the relaxed model meets each impossible bound, so that a value
which is taken from that model in place of the design would pass.
"""

import numpy as np
import openmdao.api as om
import shapely

import om_cwrom as cw

TIP = [0.2, 0.1]
FAINT = 0.01
# Names that the product uses itself.
NAMES = ["beams", "geometry", "stress", "fit", "region", "objective", "mass", "ks", "lattice", "own"]


class Quantity:
    """The sum of squares of ``variable`` is within ``easy`` on any sound design, and within ``impossible`` on none.

    Each is (lower, upper). ``block`` makes the component that gives the variable, if the group has none.
    """

    def __init__(self, variable, easy, impossible, block=None, measurable=True):
        self.variable, self.easy, self.impossible = variable, easy, impossible
        self.block, self.measurable = block, measurable


def lattice_quantities(is_sized):
    soft, light = ((1e-20, None), (1.0, None)), ((None, 1e6), (None, 0.02))
    return [
        Quantity("mass", *light),
        Quantity("stress_ks", (None, 1e3), (1e4, None)),
        Quantity("displacement", *soft, lambda group: cw.PointDisplacement(rom=group.rom, at=TIP)),
        Quantity("strain_energy", (1e-9, None), (1e9, None), lambda g: cw.StrainEnergy(rom=g.rom), not is_sized),
        Quantity("rho", *light, measurable=not is_sized),
        Quantity("U", *soft, measurable=False),
    ]


def sizing_quantities():
    small = (None, 1e30 / 2), (None, 1e-16)
    return [
        *(
            Quantity(name, *small)
            for name in ("mass", "stress_usage", "compliance", "member_forces", "length", "width")
        ),
        Quantity("displacement", *small),
        Quantity("thickness", *small),
        Quantity("motions", *small, measurable=False),
    ]


class Squares(om.ExplicitComponent):
    """``y`` from ``x``, or from whatever ``other`` gives in its place."""

    def initialize(self):
        self.options.declare("other", None, recordable=False)

    def setup(self):
        self.add_input("x", shape_by_conn=True)
        self.add_output("y")
        self.declare_partials("y", "x")

    def compute(self, inputs, outputs):
        outputs["y"] = (np.asarray(self.options["other"]() if self.options["other"] else inputs["x"]) ** 2).sum()

    def compute_partials(self, inputs, partials):
        partials["y", "x"] = 2 * inputs["x"].ravel()


class Copy(om.ImplicitComponent):
    """It counts on a solver around it."""

    def setup(self):
        self.add_input("a")
        self.add_output("b")
        self.declare_partials("b", "a", val=-1.0)
        self.declare_partials("b", "b", val=1.0)

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["b"] = outputs["b"] - inputs["a"]


def _straight(own, group, name):
    own.add_subsystem("squares", Squares(), promotes=["*"])


def _implicit(own, group, name):
    own.add_subsystem("squares", Squares(), promotes=["x", ("y", "a")])
    solved = own.add_subsystem("solved", om.Group(), promotes=["*"])
    solved.add_subsystem("copy", Copy(), promotes=["a", ("b", "y")])
    solved.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1)
    solved.linear_solver = om.DirectSolver()


def _cycle(own, group, name):
    own.add_subsystem("squares", Squares(), promotes=["x", ("y", "a")])
    cycle = own.add_subsystem("cycle", om.Group(), promotes=["*"])
    cycle.add_subsystem("there", om.ExecComp("y = 0.99 * a + z"), promotes=["*"])
    cycle.add_subsystem("back", om.ExecComp("z = 0.01 * y"), promotes=["*"])
    cycle.nonlinear_solver, cycle.linear_solver = om.NonlinearBlockGS(iprint=-1), om.DirectSolver()


def _submodel(own, group, name):
    inner = om.Problem(reports=False)
    inner.model.add_subsystem("copy", om.ExecComp("y = a"), promotes=["*"])
    own.add_subsystem("squares", Squares(), promotes=["x", ("y", "a")])
    own.add_subsystem("inner", om.SubmodelComp(problem=inner, inputs=["a"], outputs=["y"]), promotes=["*"])


def _peeking(own, group, name):
    """It takes the value from the model, and not from its input."""
    own.add_subsystem("squares", Squares(other=lambda: group.get_val(name)), promotes=["*"])


def _own_solve(own, group, name):
    def solved():
        if isinstance(group, cw.LatticeGroup):
            group.rom.analyze()
        else:
            om.Problem(cw.SizingGroup(frame=group.frame), reports=False).setup().run_model()
        return squares.get_nonlinear_vectors()[0]["x"]

    squares = own.add_subsystem("squares", Squares(other=solved), promotes=["*"])


def _own_group(own, group, name):
    """A second group, of which it needs nothing but that it is there."""
    inner, is_lattice = om.Problem(reports=False), isinstance(group, cw.LatticeGroup)
    inner.model.add_subsystem(
        "again", cw.LatticeGroup(rom=group.rom) if is_lattice else cw.SizingGroup(frame=group.frame)
    )
    inner.model.add_subsystem("copy", om.ExecComp("y = a + 0 * mass", mass={"units": "kg"}), promotes=["a", "y"])
    inner.model.connect("again.mass", "copy.mass")
    own.add_subsystem("squares", Squares(), promotes=["x", ("y", "a")])
    own.add_subsystem("inner", om.SubmodelComp(problem=inner, inputs=["a"], outputs=["y"]), promotes=["*"])


# How the quantity reaches the output ``y``, and whether finishing can follow that.
ROUTES = {_straight: True, _implicit: True, _cycle: True, _submodel: True}
ROUTES |= {_peeking: False, _own_solve: False, _own_group: False}


def add_constraint(system, output, bounds, random, name):
    """In one of the forms that OpenMDAO takes."""
    lower, upper = bounds
    options = [
        {},
        {"alias": name},
        {"ref": abs(lower or upper)},
        {"scaler": -3.0, "adder": 1e-30},
        {"indices": [-1], "flat_indices": True},
        {"linear": False, "cache_linear_solution": True},
    ][random.integers(6)]
    as_array = (lambda value: value if value is None else np.array([value])) if random.integers(2) else lambda v: v
    system.add_constraint(output, lower=as_array(lower), upper=as_array(upper), **options)


def state(host, group, quantity, route, bounds, random):
    """Add the quantity's components and constraint to ``host``, in which the variables of ``group`` are promoted."""
    name = str(random.choice(NAMES))
    if quantity.block is not None:
        host.add_subsystem("block", quantity.block(group), promotes=["*"])
    outer = host.add_subsystem("requirement", om.Group(), promotes_inputs=[("x", quantity.variable)])
    own = outer.add_subsystem(name, om.Group(), promotes_inputs=["x"])
    route(own, group, quantity.variable)
    system, output = [(own, "y"), (outer, f"{name}.y"), (host, f"requirement.{name}.y")][random.integers(3)]
    add_constraint(system, output, bounds, random, name)


class Passing(cw.Plugin):
    def check(self, analysis):
        return cw.Verdict(0.5, 1.0)


def plugin_of(hook, add, has_check, name):
    """One that calls ``add`` with the group that it is given."""
    base = Passing if has_check else cw.Plugin
    return type("Stating", (base,), {hook: lambda self, group: add(group), "name": name})()


def _verdict(is_impossible, analysis):
    return cw.Verdict(analysis.structure.mass, 1e-6 if is_impossible else 1e6, "kg")


def _on_the_object(is_impossible):
    plugin = cw.Plugin()
    plugin.check = lambda analysis: _verdict(is_impossible, analysis)
    return plugin


def _made(**methods):
    return type("Stating", (cw.Plugin,), methods)()


class Weak(cw.SimpScaling):
    def stiffness(self, rho):
        return tuple(1e-3 * part for part in super().stiffness(rho))


class Notched(cw.KSAggregates):
    def compute(self, inputs, outputs):
        super().compute(inputs, outputs)
        outputs["stress_ks"] *= 1e3


def _array_verdict(is_impossible, analysis):
    return cw.Verdict(np.array([analysis.structure.mass]), 1e6 if is_impossible else 1e-6, minimum=True)


# Plug-ins that add nothing to a model. Each is made from whether it is to be impossible.
PLAIN_PLUGINS = {
    "check": lambda no: _made(check=lambda self, analysis: _verdict(no, analysis)),
    "check on the object": _on_the_object,
    "check of an array": lambda no: _made(check=lambda self, analysis: _array_verdict(no, analysis)),
    "check of NaN": lambda no: _made(check=lambda self, analysis: cw.Verdict(np.nan if no else 0.0, 1.0)),
    "check without return": lambda no: _made(check=lambda self, analysis: None if no else _verdict(no, analysis)),
    "misspelt check": lambda no: _made(**{"chek" if no else "check": lambda self, analysis: _verdict(no, analysis)}),
    "weaker step": lambda no: _made(steps=lambda self: {"simp": Weak if no else cw.SimpScaling}),
    "other stress": lambda no: _made(steps=lambda self: {"ks": Notched if no else cw.KSAggregates}),
    "restriction": lambda no: _made(restrict=lambda self, structure: _cleared(structure, no)),
}


def _cleared(structure, is_impossible):
    return cw.Restriction(
        area=shapely.Point(0.2, 0.124).buffer(1e-4) if is_impossible else shapely.Point(9, 9).buffer(1)
    )
