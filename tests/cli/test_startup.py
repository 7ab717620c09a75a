"""The command's first second, and the lazy imports that let it be interrupted."""

import os
import pickle
import subprocess
import sys
from importlib.metadata import entry_points, version
from pathlib import Path

import pytest

import om_cwrom as cw
from support import COMMAND, command, write_case

(SCRIPT,) = entry_points(group="console_scripts", name="om-cwrom")
# What the installed script does.
INSTALLED = [sys.executable, "-c", f"import sys; from {SCRIPT.module} import {SCRIPT.attr} as f; sys.exit(f())"]

# Signals the process as NumPy is imported, and swallows what that raises, as imports can.
EARLY = """
import contextlib, signal, sys

def strike(event, details):
    if event == "import" and details[0] == "numpy":
        with contextlib.suppress(BaseException):
            signal.raise_signal(signal.{name})

sys.addaudithook(strike)
"""


@pytest.mark.parametrize(("program", "name"), [(COMMAND, "SIGINT"), (INSTALLED, "SIGTERM")], ids=["module", "script"])
def test_a_signal_during_the_imports_is_an_interruption(program, name):
    Path("sitecustomize.py").write_text(EARLY.format(name=name))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([os.getcwd(), *sys.path])}
    arguments = [*program, "run", write_case(), "--out", "out"]
    done = subprocess.run(arguments, env=environment, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout, done.stderr) == (130, "Interrupted.\n", "")
    assert not Path("out").exists()


@pytest.mark.parametrize(("option", "answer"), [("--help", "usage: om-cwrom"), ("--version", version("om-cwrom"))])
def test_help_and_version_import_nothing_heavy(option, answer):
    done = command(option, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert answer in done.stdout
    assert "om_cwrom.cli.main" in imported
    assert not imported & {"openmdao", "numpy", "numba", "rich"}


def test_scikit_fem_is_imported_only_for_components_that_are_not_in_the_cache():
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "OM_CWROM_CACHE": os.path.abspath("cache")}
    runs = [command("analyze", write_case(), "--out", folder, env=environment) for folder in ("first", "second")]
    assert all("Report:" in done.stdout for done in runs)
    assert ["skfem" in done.stderr for done in runs] == [True, False]


def test_a_fresh_package_has_all_its_names_and_submodules():
    script = """
import sys, om_cwrom.base
import om_cwrom as cw
assert cw.base.errors.InputError and cw.plane.library.bases.__name__ == "om_cwrom.plane.library.bases"
assert not hasattr(cw, "__wrapped__") and "om_cwrom.api" not in sys.modules
assert {"finish", "LatticeGroup", "__version__", "plane"} <= set(dir(cw))
from om_cwrom import *
assert all(globals()[name] is getattr(cw, name) for name in cw.__all__)
assert finish is cw.workflow.finish and InputError is cw.base.errors.InputError
assert not hasattr(cw, "nothing") and not hasattr(cw.plane.library, "nothing") and not hasattr(cw, "no.thing")
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_package_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps([cw, cw.plane.library])) == [cw, cw.plane.library]
