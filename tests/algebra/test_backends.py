import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import om_cwrom as cw
from om_cwrom.algebra import libraries
from om_cwrom.algebra.factors import BACKENDS, is_installed, library_for, pick_backend
from om_cwrom.core.model import port_model_of
from om_cwrom.plane.rom.kernels import integrate, integrate_plain
from support import RUNS, problem, relative, small_lattice, uneven

backends = pytest.mark.parametrize(
    "backend",
    [
        pytest.param(name, marks=pytest.mark.skipif(not is_installed(name), reason=f"{name} is not installed"))
        for name in BACKENDS
    ],
)


@pytest.mark.parametrize("backend", ["frontal", *filter(is_installed, BACKENDS)])
def test_each_back_end_agrees_with_a_dense_solve(busy_rom, backend):
    rom = cw.ReducedModel(busy_rom.structure, backend=backend)
    right = np.random.default_rng(0).normal(size=(3, rom.size))
    for weights in (uneven(rom), uneven(rom) ** 3):
        expected = np.linalg.solve(port_model_of(rom).assembler.matrix(weights).toarray(), right.T).T
        assert relative(port_model_of(rom).system.solve(weights, right), expected) < 1e-10
        assert relative(port_model_of(rom).system.solve(weights, right[:1]), expected[:1]) < 1e-10
    assert port_model_of(rom).system.factorizations == 2


@backends
def test_each_back_end_reports_a_singular_matrix_and_recovers(backend):
    cholesky = BACKENDS[backend](np.array([0, 2, 3]), np.array([0, 1, 1], np.int32))
    with pytest.raises(cw.SolveError):
        cholesky.factor(np.array([1.0, 1.0, 1.0]))
    cholesky.factor(np.array([2.0, 1.0, 1.0]))
    assert cholesky.solve(np.array([[3.0, 2.0]])) == pytest.approx(np.ones((1, 2)))


def test_the_first_installed_back_end_is_picked(monkeypatch):
    monkeypatch.delenv("OM_CWROM_BACKEND", raising=False)
    assert pick_backend() == "frontal"
    assert library_for("frontal") == next(name for name in ("scikit-sparse", "cvxopt", "superlu") if is_installed(name))
    monkeypatch.setenv("OM_CWROM_BACKEND", "suprlu")
    with pytest.raises(cw.InputError, match=r"OM_CWROM_BACKEND.*did you mean 'superlu'"):
        pick_backend()


@pytest.mark.parametrize("size", [0.0, 1.0, 1e6])
def test_the_compiled_kernel_equals_its_twin(size):
    random = np.random.default_rng(0)
    count, rows = 21, np.r_[0:9, 10:21]
    rule = random.normal(size=(70, 3, 5)), random.uniform(size=70), np.array([0, 10, 10, 70])
    shapes = random.normal(size=(8, 5)), random.integers(0, 20, (count, 8)), random.choice([-1.0, 0, 1], (count, 8))
    placing = random.permuted(np.tile(np.arange(3), (count, 1)), axis=1), random.permutation(count), rows
    point, found = (size * random.normal(size=20), random.uniform(0, 15, count)), []
    for kernel in (integrate, integrate_plain):
        found.append((np.zeros((3, 3, count)), np.zeros((3, 8 * count + 2))))
        kernel(*rule, *shapes, *placing, *point, *found[-1], 2)
    for compiled, plain in zip(*found, strict=True):
        assert compiled == pytest.approx(plain, rel=1e-11, abs=1e-11)


def test_results_do_not_depend_on_the_thread_count(monkeypatch):
    structure, found = small_lattice(10, 8), []
    before = {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
    for threads in ("1", "3"):
        monkeypatch.setenv("OM_CWROM_THREADS", threads)
        prob = problem(cw.ReducedModel(structure), stress_tolerance=1e-3)
        prob.set_val("rho", uneven(prob.model.rom, 0.0))
        prob.run_model()
        found.append(np.c_[prob.get_val("stress_ks"), prob.compute_totals("stress_ks", "rho", return_format="array")])
    assert np.array_equal(*found)
    assert before.items() <= {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}.items()


def test_a_model_too_large_for_superlu_is_refused_before_it_is_built():
    structure = cw.load_case(RUNS / "cantilever.toml").structure
    with pytest.raises(cw.InputError, match=r"about \d\d million entries, and the limit is 35 million with SuperLU"):
        cw.ReducedModel(structure, basis="full", backend="superlu")


def test_superlu_is_never_given_more_than_it_can_count(monkeypatch):
    monkeypatch.setattr(libraries, "MOST_LU_ENTRIES", 3)
    cholesky = BACKENDS["superlu"](np.array([0, 2, 3]), np.array([0, 1, 1], np.int32))
    with pytest.raises(cw.SolveError, match="SuperLU cannot factor"):
        cholesky.is_definite(np.array([2.0, 1.0, 1.0]))


@backends
def test_each_back_end_tells_a_definite_matrix_from_any_other(backend):
    cholesky = BACKENDS[backend](np.array([0, 2, 3]), np.array([0, 1, 1], np.int32))
    lower_triangles = [[2.0, 1, 1], [1.0, 2, 1], [0.0, 1, 0], [-1.0, 0, -1], [1.0, 1, 1], [1.0, np.nan, 1], [2.0, 1, 1]]
    assert [cholesky.is_definite(np.array(values)) for values in lower_triangles] == [True, *[False] * 5, True]


@pytest.mark.parametrize(
    "options",
    [
        {"supernodal": 0},
        {"supernodal": 1},
        {"supernodal": 0, "dbound": 9.0},
        {"nmethods": 1},
        {"print": 5},
        {"typo": 1},
    ],
    ids=str,
)
def test_a_users_cvxopt_options_neither_act_nor_change(options, monkeypatch, capfd):
    cholmod = pytest.importorskip("cvxopt.cholmod")
    theirs = dict(options)
    monkeypatch.setattr(cholmod, "options", theirs)

    def work(_):
        cholesky = BACKENDS["cvxopt"](np.array([0, 2, 3]), np.array([0, 1, 1], np.int32))
        assert not cholesky.is_definite(np.array([1.0, 2.0, 1.0]))
        assert cholesky.is_definite(np.array([2.0, 1.0, 1.0]))
        return cholesky.solve(np.array([[3.0, 2.0]]))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)  # so that the threads do interrupt each other
    try:
        with ThreadPoolExecutor(4) as pool:
            assert np.array(list(pool.map(work, range(200)))) == pytest.approx(1.0)
    finally:
        sys.setswitchinterval(interval)
    assert cholmod.options is theirs
    assert theirs == options
    assert capfd.readouterr() == ("", "")
