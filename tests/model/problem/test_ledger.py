"""However a requirement is stated, and wherever the design is judged, an impossible one is never verified.

Each seed states one requirement twice: so that any sound design meets it, and so that none can. Set
``OM_CWROM_TEST_SEEDS`` to try more of them.
"""

import os
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
import statements as ways

import om_cwrom as cw
from frames import frame_of, sizing_problem
from om_cwrom.cli.main import main
from support import CASE, write_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of units and derivatives, which do not matter here
SMALL = CASE.replace("0.4", "0.2").replace("0.2]", "0.1]").replace("-90000", "-20000")


@pytest.fixture(scope="module")
def part(tmp_path_factory):
    """A case, its model, a frame of two bars in it, and folders with a design of each kind."""
    folder = tmp_path_factory.mktemp("ledger")
    rom = cw.load_case(case := write_case(SMALL, folder / "case.toml")).reduced_model()
    frame = frame_of(rom.structure, [[0, 0.1], [0.2, 0.1], [0, 0], [0.2, 0.1]])
    saved = {
        False: cw.finish(rom, 0.5, effort=0.01).save(folder / "struts", files=[]),
        True: cw.finish(sizing_problem(frame).setup()).save(folder / "sized", files=[]),
    }
    return case, rom, frame, saved


class Trial:
    """One entry point, with the Problem that it takes, if any."""

    def __init__(self, part, entry, random):
        self.case, self.rom, self.frame, self.saved = part
        self.source, self.call, self.is_sized = entry
        self.random, self.hosted, self.passed, self.keywords = random, [], [], {}
        self.before_setup, self.after_setup = [], []

    def status(self):
        try:
            return self._judged()
        except cw.InputError as error:
            return f"refused: {error}"

    def _judged(self):
        if self.call == "analyze":
            return self._by_command()
        source = self.rom if self.source == "rom" else self._problem()
        options = {"plugins": iter(self.passed), **self.keywords}
        if self.call == "load":
            return cw.load_design(source, self.saved[self.is_sized], **options).status
        if self.source == "sizing":
            return cw.finish(source, **options).status
        rho = [0.5] * (self.source == "rom")
        return cw.finish(source, *rho, method=self.call, effort=0, drop_below=0.0, **options).status

    def _by_command(self):
        ways.given = self.passed[0]
        Path("given.py").write_text(GIVEN)
        arguments = [self.case, "--design", self.saved[self.is_sized], "--out=out", "--overwrite", "--plugin=given.py"]
        status = main(["analyze", *map(str, arguments), "--set=constraints.name=given", "--set=output.files=[]"])
        assert status == 2 or (status == 0) == (cw.load_result("out")["status"] == "verified")
        return "refused" if status == 2 else cw.load_result("out")["status"]

    def _problem(self):
        is_lattice = self.source == "lattice"
        made = {"rom": self.rom} if is_lattice else {"frame": self.frame}
        host = group = (cw.LatticeGroup if is_lattice else cw.SizingGroup)(plugins=self.hosted, **made)
        group.frame = self.frame
        for _ in range(self.random.integers(3)):
            inner, host = host, om.Group()
            host.add_subsystem(str(self.random.choice(ways.NAMES)), inner, promotes=["*"])
            host.options["auto_order"] = True
        host.add_design_var(*(["rho", 0.0, 1.0] if is_lattice else ["width", 2e-3]))
        host.add_objective("mass")
        for step in self.before_setup:
            step(host, group)
        problem = om.Problem(host, reports=False).setup()
        if is_lattice:
            problem.set_val("rho", ways.FAINT)
        for step in self.after_setup:
            step(problem)
        return problem

    def add_plugin(self, plugin):
        is_hosted = self.source != "rom" and self.random.integers(2)
        (self.hosted if is_hosted else self.passed).append(plugin)

    def quantity(self, for_sizing):
        choices = ways.sizing_quantities() if for_sizing else ways.lattice_quantities(self.is_sized)
        route = list(ways.ROUTES)[self.random.integers(len(ways.ROUTES))]
        return choices[self.random.integers(len(choices))], route


GIVEN = """
import om_cwrom as cw
import statements

class Given(cw.Plugin):
    def __new__(cls):
        return statements.given
"""


def in_the_problem(trial, is_impossible):
    quantity, route = trial.quantity(trial.source == "sizing")
    bounds = quantity.impossible if is_impossible else quantity.easy
    trial.before_setup.append(lambda host, group: ways.state(host, group, quantity, route, bounds, trial.random))
    return quantity.measurable and ways.ROUTES[route]


def in_a_plugins_setup(trial, is_impossible):
    hook, has_check = trial.random.choice(["setup", "setup_sizing"]), trial.random.integers(2)
    quantity, route = trial.quantity(hook == "setup_sizing")
    bounds, seed = quantity.impossible if is_impossible else quantity.easy, trial.random.integers(1000)
    places = ["geometry", "beams", None] if hook == "setup_sizing" else [None]
    place = None if has_check else places[trial.random.integers(len(places))]

    def add(group):
        host = group if place is None else getattr(group, place)
        ways.state(host, group, quantity, route, bounds, np.random.default_rng(seed))

    trial.add_plugin(ways.plugin_of(str(hook), add, has_check, str(trial.random.choice(ways.NAMES))))
    has_a_model = hook == "setup" or trial.is_sized
    return has_a_model and bool(has_check or (quantity.measurable and ways.ROUTES[route]))


def in_another_plugin_method(trial, is_impossible):
    made = list(ways.PLAIN_PLUGINS.values())[trial.random.integers(len(ways.PLAIN_PLUGINS))]
    trial.add_plugin(made(is_impossible))
    if trial.source == "lattice":
        trial.before_setup.append(lambda host, group: host.add_constraint("stress_ks", upper=1.0))
    return True


def as_an_input(trial, is_impossible):
    name, easy, impossible, units = [
        ("forces", [[0, -10.0]], [[0, -1e5]], "kN"),
        ("thickness", 60.0, 1e-2, "mm"),
        ("stress_limit", 900.0, 0.1, "MPa"),
    ][trial.random.integers(3)]
    value, how = np.array(impossible if is_impossible else easy), trial.random.integers(3)

    def connect(host, group):
        host.add_subsystem("given", om.IndepVarComp(name, value, units=units), promotes=["*"])

    if how == 0:
        trial.after_setup.append(lambda problem: problem.set_val(name, value, units))
    else:
        trial.before_setup.append(
            connect if how == 1 else lambda _, group: group.set_input_defaults(name, value, units)
        )
    if trial.is_sized and trial.call != "load":  # or sizing would meet any load
        trial.keywords["max_width"] = "12 mm"
    return True


def as_a_bound_on_a_variable(trial, is_impossible):
    name = trial.random.choice(["thickness", "youngs_modulus", "forces"])
    low = [1e20, np.nan, np.inf][trial.random.integers(3)] if is_impossible else -1e20
    add = om.Group.add_design_var if trial.random.integers(2) else om.Group.add_constraint
    trial.before_setup.append(lambda host, group: add(host, str(name), lower=low))
    return True


def as_a_limit_of_manufacture(trial, is_impossible):
    """No search can then change the widths, so the design that is judged is a saved one, or one of whole struts."""
    key, easy, impossible = [("min_width", 1e-3, 0.05), ("max_width", 0.05, 1e-3), ("min_radius", 1e-4, 0.05)][
        trial.random.integers(3)
    ]
    trial.keywords[key] = impossible if is_impossible else easy
    return True


# What is given, how it is judged, and whether the design is sized.
LOADS = [(source, "load", is_sized) for source in ("rom", "lattice") for is_sized in (False, True)]
CUTS = [(source, method, False) for source in ("rom", "lattice") for method in ("verified", "threshold")]
SIZINGS = [("rom", "sized", True), ("lattice", "sized", True), ("sizing", "sized", True)]
COMMANDS = [("rom", "analyze", False), ("rom", "analyze", True)]
PROBLEMS = [entry for entry in (*LOADS, *CUTS, *SIZINGS) if entry[0] != "rom"]
PAIRS = [
    (way, entry)
    for way, entries in {
        in_the_problem: PROBLEMS,
        in_a_plugins_setup: [*LOADS, *CUTS, *SIZINGS, *COMMANDS],
        in_another_plugin_method: [*LOADS, *CUTS, *SIZINGS, *COMMANDS],
        as_an_input: PROBLEMS,
        as_a_bound_on_a_variable: PROBLEMS,
        as_a_limit_of_manufacture: [*LOADS, *CUTS],
    }.items()
    for entry in entries
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("OM_CWROM_TEST_SEEDS", len(PAIRS)))))
def test_an_impossible_requirement_is_never_verified_and_an_easy_one_is(part, seed):
    way, entry = PAIRS[seed % len(PAIRS)]
    easy, impossible = (Trial(part, entry, np.random.default_rng([21, seed])) for _ in range(2))
    print(way.__name__, entry)
    is_measurable = way(easy, False)
    assert easy.status() == ("verified" if is_measurable else "unchecked")
    way(impossible, True)
    assert impossible.status() != "verified"
