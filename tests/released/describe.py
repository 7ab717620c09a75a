"""The public interface of whichever om-cwrom is imported, as plain data.

``python describe.py PYPROJECT > NAME.json`` in an empty folder records a release.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
import tomllib
from pathlib import Path

import openmdao.api as om
import pydantic
from openmdao.core.driver import Driver
from openmdao.core.system import System

import om_cwrom as cw
import om_cwrom_plugins as plugins
from om_cwrom.cli.main import main

CASE = Path(__file__).parents[1] / "stored/format-1/case.toml"
MADE_FOR_THE_USER = {"Design", "Structure", "Case"}  # by functions: their constructors are not public


def parameters(function):
    """In order, as name: [kind, default]."""
    found = inspect.signature(function).parameters.values()
    return {p.name: [p.kind.name, "required" if p.default is p.empty else repr(p.default)] for p in found}


def members(kind):
    """Its own public attributes: the parameters of a method, and None for anything else."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("om_cwrom")]
    found = dict.fromkeys(field.name for field in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else {}
    for name in {name for base in ours for name in vars(base)} - {"model_config"}:
        member = getattr(kind, name)
        found[name] = parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
    return {name: found[name] for name in sorted(found) if not name.startswith("_")}


def options(system):
    inherited = (
        Driver() if isinstance(system, Driver) else om.Group() if isinstance(system, om.Group) else None
    ) or om.ImplicitComponent()
    found = {}
    for name in set(system.options) - set(inherited.options):
        try:
            found[name] = repr(system.options[name])
        except RuntimeError:
            found[name] = "required"
    return dict(sorted(found.items()))


def keys(kind):
    return {
        name: "required" if field.is_required() else repr(field.default) for name, field in kind.model_fields.items()
    }


def names(module):
    found = {}
    for name in module.__all__:
        thing = getattr(module, name)
        if not inspect.isclass(thing):
            found[name] = {"parameters": parameters(thing)}
            continue
        found[name] = {"members": members(thing)}
        if issubclass(thing, System | Driver):
            found[name]["options"] = options(thing())
        elif issubclass(thing, pydantic.BaseModel):
            found[name]["keys"] = keys(thing)
        elif issubclass(thing, Exception):
            found[name]["bases"] = {base.__name__: None for base in thing.__mro__}
        elif name not in MADE_FOR_THE_USER:
            found[name]["parameters"] = parameters(thing)
    return found


def variables():
    """Of a group with every optional part, and of each building block: promoted name, shape and units."""
    rom = cw.load_case(CASE, ["body_forces=[{acceleration = [0, -9.81]}]"]).reduced_model()
    chosen = [
        plugins.Buckling(),
        plugins.Frequency(9),
        plugins.Compliance(9),
        plugins.MinCompliance(0.5),
        plugins.Displacement([0, 0], 1),
    ]
    model = om.Group()
    model.add_subsystem("lattice", cw.LatticeGroup(rom=rom, plugins=chosen))
    model.add_subsystem("point", cw.PointDisplacement(rom=rom, at=[0, 0]))
    model.add_subsystem("points", cw.PointStress(rom=rom, instances=[0]))
    model.add_subsystem("energy", cw.StrainEnergy(rom=rom))
    om.Problem(model, reports=False).setup().final_setup()
    listed = model.get_io_metadata(metadata_keys=["shape", "units"])
    found = {name: [meta["prom_name"], list(meta["shape"]), meta["units"]] for name, meta in listed.items()}
    return {name: value for name, value in sorted(found.items()) if not name.startswith("_")} | dict.fromkeys(
        model.get_responses(use_prom_ivc=True)
    )


def flags():
    found = {}
    for command in ("", "run", "analyze", "check", "sweep"):
        with contextlib.suppress(SystemExit), contextlib.redirect_stdout(text := io.StringIO()):
            main([*command.split(), "--help"])
        found[command] = dict.fromkeys(sorted(set(re.findall(r"--[a-z]+", text.getvalue()))))
    return found


def shape_of(value):
    """The keys of nested tables, without their values."""
    if isinstance(value, dict):
        return {key: shape_of(item) for key, item in value.items()}
    return shape_of(value[0]) if isinstance(value, list) and value else None


def results():
    with contextlib.redirect_stdout(io.StringIO()):
        main(["run", str(CASE), "--out=run", "--set=finish.refine=true", "--set=optimizer.max_iterations=2"])
        main(["analyze", str(CASE), "--out=analyze", "--design=run", "--compare"])
    return {
        folder: {"result.json": shape_of(cw.load_result(folder))}
        | dict.fromkeys(sorted({p.name for p in Path(folder).iterdir()} - {"result.json"}))
        for folder in ("run", "analyze")
    }


def entry_points(pyproject):
    project = tomllib.loads(Path(pyproject).read_text(encoding="utf-8"))["project"]
    groups = project["entry-points"] | {"scripts": project["scripts"]}
    found = {
        group: {name: target.partition(":")[2] for name, target in entries.items()} for group, entries in groups.items()
    }
    return found | {"extras": dict.fromkeys(project["optional-dependencies"])}


def describe(pyproject):
    analysis = cw.load_case(CASE).reduced_model().analyze()
    return {
        "om_cwrom": names(cw),
        "om_cwrom_plugins": names(plugins),
        "returned": {"peak": dict.fromkeys(analysis.peak._fields), "mode": members(type(analysis.buckling))},
        "variables": variables(),
        "flags": flags(),
        "entry points": entry_points(pyproject),
        "results": results(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pyproject")
    json.dump(describe(parser.parse_args().pyproject), sys.stdout, indent=1)
