import codecs
import re
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import om_cwrom as cw
from om_cwrom.cli.main import main
from support import CASE, write_case


def fingerprint(path, *overrides):
    structure = cw.load_case(path, overrides).structure
    analysis = cw.ReducedModel(structure).analyze()
    return [
        len(structure),
        structure.mass,
        structure.material.stress_limit,
        analysis.peak.stress,
        analysis.compliance[0],
    ]


ACCENTED = CASE.replace("A short", "Façade: a short").replace("kg/m**3", "kg/m³")
SAVED = {
    "utf-8 mark": codecs.BOM_UTF8 + ACCENTED.encode(),
    "utf-16": ACCENTED.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + ACCENTED.encode("utf-16-be"),
    "utf-16 unmarked": ACCENTED.encode("utf-16-le"),
    "utf-32": ACCENTED.encode("utf-32"),
    "windows": ACCENTED.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "cyrillic comment": CASE.replace("A short", "Консоль").encode("cp1251"),
    "old mac": CASE.replace("\n", "\r").encode(),
    "hard spaces": CASE.replace(" ", "\u00a0").encode(),
}
TYPED = [
    ('"100 mm"', '"10cm"'),
    ('"100 mm"', "0.1"),
    ('"100 mm"', '" 0.1 "'),
    ('"880 MPa"', '"880 N/mm^2"'),
    ('"880 MPa"', '"880 N/mm²"'),
    ('"880 MPa"', '"880 Mpa"'),
    ('"880 MPa"', f'"{880e6 / 6894757.293168} ksi"'),
    ('"4430 kg/m**3"', '"4.43 g/cm3"'),
    ("[0, -90000]", '[0, "-90 kN"]'),
    ("youngs_modulus", '"Young\'s Modulus"'),
    ("strut_width", "Strut-Width"),
    ("[material]", "[Material]"),
    ("[[loads]]", "[loads]"),
    ('"left"', '"Left"'),
    ('"braced_square"', '"Braced square"'),
    ("[[0, 0], [0.4, 0], [0.4, 0.2], [0, 0.2]]", '[[0.4, 0.2], ["40 cm", 0], [0, 0], [0, 0.2], [0.4, 0.2]]'),
    ("[[0, 0], [0, 0.2]]", "[[0.01, 0.2], [-0.01, 0]]"),
]


@pytest.mark.parametrize(
    "raw",
    [*SAVED.values(), *(CASE.replace(old, new).encode() for old, new in TYPED)],
    ids=[*SAVED, *(new for _, new in TYPED)],
)
def test_a_file_as_people_save_or_type_it_gives_the_clean_result(raw):
    assert raw != CASE.encode()
    Path("variant.toml").write_bytes(raw)
    assert fingerprint("variant.toml") == pytest.approx(fingerprint(write_case()), rel=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.34", "0,34", "line 4.*decimal comma"),
        ('"12.5 mm"', '"12,5 mm"', "lattice.strut_width.*decimal comma"),
        ("[0, -90000]", "[0, -90,500]", r"loads\[0\].force.*decimal comma"),
        ('"5 cm"', "5 cm", "goes in quotes"),
        ('"5 cm"', "“5 cm”", "plain quotation marks"),
        ("thickness", "thicknes", "material.thicknes.*did you mean 'thickness'"),
        ("[[supports]]", "[[suports]]", "did you mean 'supports'"),
        ("poisson_ratio = 0.34\n", "", "material.poisson_ratio: is required"),
        ("pitch =", "Pitch = 1\npitch =", "lattice.pitch: is given twice"),
    ],
)
def test_an_ambiguous_or_mistyped_file_is_refused_with_the_cause(old, new, message):
    with pytest.raises(cw.InputError, match=message):
        cw.load_case(write_case(CASE.replace(old, new)))


IMPOSSIBLE = [
    ("material.density=nan", "material.density: must be a finite"),
    ("loads.force=[0, inf]", r"loads\[0\].force\[1\]: must be a finite"),
    ("material.thickness=true", "material.thickness: expected a number"),
    ("material.youngs_modulus=113.8 mm", "material.youngs_modulus: the unit.*cannot be converted to Pa"),
    ("material.thickness=5 cubits", "material.thickness: 'cubits'.*not a known unit"),
    ("material.thickness=5 __import__('os')", "material.thickness.*not a known unit"),
    ("material.poisson_ratio=0.5", "material.poisson_ratio: must be less than 0.5"),
    ("material.poisson_ratio=-1", "material.poisson_ratio: must be greater than -1"),
    ("lattice.strut_width=0.03", "lattice.strut_width: is too wide"),
    ("lattice.outline=[[0,0],[0.4,0.2],[0.4,0],[0,0.2]]", "lattice.outline: crosses itself"),
    ("lattice.holes=[[[1,1],[2,1],[2,2]]]", r"lattice.holes\[0\]: lies outside"),
    ("lattice.cell=hexagonal", "lattice.cell: there is no cell"),
    ("supports.within=[[0.03,0],[0.04,0.2]]", r"supports\[0\].within: selects no.*nearest is at \(0, 0.1\)"),
    ("loads.within=[[400,200],[400,200]]", r"loads\[0\].within: selects no"),
    ("lattice.holes=[[[0.22,-1],[0.28,-1],[0.28,1],[0.22,1]]]", r"loads\[0\]: has no path to a support"),
    ("supports.fix=x", "supports: leave a rigid motion.*slide along y"),
    ("supports.fix=y", "supports: leave a rigid motion.*slide along x and turn"),
    ("supports=[]", "supports: at least one"),
    ("loads.force=[0,0]", r"loads\[0\].force: is zero"),
    ('loads=[{within=[[0,0],[0,0]], side="left", force=[1,1]}]', "only ports that a support holds"),
    ("probes.at=[0.05,0.02]", r"probes\[0\].at: there is no material"),
    ("stress.regions=0", "stress.regions: must be at least 1"),
    ("stress.regions=2.5", "stress.regions: must be a whole number"),
    ("rom.modes=5", "rom.modes.*even"),
    ("rom.energy=0.99", "rom.energy.*pod"),
    ("finish.method=best", "finish.method: must be 'verified', 'threshold' or 'sized'"),
    ("stress.p", "--set.*table.key=value"),
]


@pytest.mark.parametrize(("override", "message"), IMPOSSIBLE)
def test_an_impossible_model_is_refused_by_key(override, message, capsys):
    assert main(["run", write_case(), "--out", "out", "--set", override]) == 2
    assert re.fullmatch(f"error: .*{message}.*\n", capsys.readouterr().err)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "override",
    [
        "material.youngs_modulus=113800",
        "material.stress_limit=880",
        "material.density=4.43",
        "material.thickness=50",
        "loads.force=[0,-90]",
    ],
)
def test_values_that_look_like_the_wrong_unit_are_warned_of(override):
    with pytest.warns(cw.InputWarning, match=override.split("=")[0].replace("loads", r"loads\[0\]")):
        cw.load_case(write_case(), [override])


def test_too_large_a_model_is_refused_before_allocating(capsys):
    tracemalloc.start()
    with pytest.raises(cw.InputError, match=r"lattice.pitch.*64,000,000 components.*200,000"):
        cw.load_case(write_case(), ["lattice.outline=[[0,0],[400,0],[400,200],[0,200]]"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
    assert (
        main(
            [
                "analyze",
                write_case(),
                "--out",
                "out",
                "--set",
                "lattice.outline=[[0,0],[8,0],[8,6],[0,6]]",
                "--set",
                "loads.within=[[8,6],[8,6]]",
            ]
        )
        == 2
    )
    assert "full-order matrix" in capsys.readouterr().err


LINES = CASE.splitlines()
VALUES = [
    "0",
    "-1",
    "1e308",
    "1e-300",
    "nan",
    '""',
    '"x"',
    "true",
    "[]",
    "[1]",
    "[[1, 2]]",
    "[[[]]]",
    "{}",
    "{a = 1}",
    "1979-05-27",
    '"1e999 m"',
    '"1 m/0"',
    '"1 m^2"',
    "9" * 400,
    '[["a", 1], [2, {}]]',
]
mutations = st.tuples(st.integers(0, len(LINES) - 1), st.sampled_from(["drop", "double", "cut", *VALUES]))


@settings(
    max_examples=300,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.lists(mutations, min_size=1, max_size=2))
def test_a_mutated_case_is_solved_or_refused_cleanly(changes):
    lines = list(LINES)
    for index, change in changes:
        line = lines[index]
        edits = {"drop": "", "double": f"{line}\n{line}", "cut": line[: len(line) // 2]}
        lines[index] = edits.get(change, f"{line.split('=')[0].strip('[] ')} = {change}")
    try:
        with warnings.catch_warnings(action="ignore", category=cw.InputWarning):
            found = fingerprint(write_case("\n".join(lines)))
    except cw.InputError as error:
        assert error.key or "line" in error.reason or "end of document" in error.reason
    else:
        assert np.isfinite(found).all()
        assert min(found) > 0
