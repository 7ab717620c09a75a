import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

import om_cwrom as cw
from om_cwrom.drivers import ipopt
from support import ROOT, command, write_case


def pip_install(source, target):
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--quiet", "--target", target]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    return os.environ | {"PYTHONPATH": str(Path(target).absolute())}


def test_the_template_installs_elsewhere_and_works_from_a_case_file():
    shutil.copytree(ROOT / "plugins/template", "copy")
    environment = pip_install("./copy", "site")
    subprocess.run([sys.executable, "-m", "pytest", "-q", "copy/tests"], env=environment, check=True)
    shutil.rmtree("copy")
    done = command(
        "run",
        write_case(),
        "--out",
        "out",
        "--set",
        'constraints=[{name = "balance", max = "15 cm"}]',
        env=environment,
    )
    assert done.returncode == 0, done.stderr
    assert 0.12 < cw.load_result("out")["checks"]["balance"]["value"] <= 0.15


def test_the_wheel_holds_every_module():
    pip_install(str(ROOT), "site")
    for source, package in ((ROOT, "om_cwrom"), (ROOT / "plugins", "om_cwrom_plugins")):
        wanted = {path.relative_to(source) for path in (source / package).rglob("*.py")}
        assert {path.relative_to("site") for path in Path("site", package).rglob("*.py")} == wanted


def test_a_bare_install_runs_with_mma_and_superlu():
    Path("bare").mkdir()
    optional = ["cyipopt", "pyoptsparse", "cvxopt", "sksparse", "mpi4py"]
    Path("bare/sitecustomize.py").write_text(f"import sys; sys.modules.update(dict.fromkeys({optional}))")
    environment = {name: value for name, value in os.environ.items() if name != "OM_CWROM_BACKEND"} | {
        "PYTHONPATH": "bare"
    }
    assert command("run", write_case(), "--out", "out", "--set", "optimizer.name=auto", env=environment).returncode == 0
    result = cw.load_result("out")
    assert (result["optimizer"]["name"], result["model"]["backend"]) == ("mma", "frontal")
    assert result["design"]["out_of_plane_solved"]  # by SuperLU
    refused = command("run", "case.toml", "--out", "other", "--set", "optimizer.name=ipopt", env=environment)
    assert refused.returncode == 2
    assert "Ipopt is not installed" in refused.stderr


@pytest.mark.parametrize("minor", [11, 13, 14, 15])
def test_without_ipopt_the_advice_suits_what_the_wheels_extra_brings(minor, monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (wheel,) = (Requirement(line) for line in project["optional-dependencies"]["wheels"] if "ipopt" in line)
    is_brought = wheel.marker.evaluate({"python_version": f"3.{minor}"})
    assert is_brought == (minor < 14)
    monkeypatch.setattr(ipopt, "sys", SimpleNamespace(version_info=(3, minor, 0)))
    for module in ("cyipopt", "pyoptsparse"):
        monkeypatch.setitem(sys.modules, module, None)
    for ask in (cw.ipopt_driver, cw.CyIpoptDriver().run):
        with pytest.raises(cw.InputError, match=r"driver=om_cwrom.MMADriver\(\)") as refusal:
            ask()
        assert ("with its [wheels]" in str(refusal.value)) == is_brought


@pytest.mark.parametrize("name", cw.__all__)
def test_every_public_name_is_in_the_manual(name):
    assert any(name in page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
