"""The kernels against element-wise quadrature and the machine's limits, and OpenMDAO against the bare kernels."""

import numba
import numpy as np
import openmdao.api as om

import om_cwrom as cw
from benchmarks.common import Figures, case, densities, iteration, medians, posed
from om_cwrom.base.lanes import LANES, SIDE
from om_cwrom.base.threads import parallel_map, serial_blas, thread_count
from om_cwrom.core.interpolation import relaxation, simp
from om_cwrom.core.model import port_model_of
from om_cwrom.core.operators import log_sum_exp
from om_cwrom.plane.elements.quadrature import QUADRATURE_POINTS, QUADRATURE_WEIGHTS
from om_cwrom.plane.rom.aggregation import aggregator_of

P, REGIONS, SKIPPING = 15.0, 10, 1e-3


@numba.njit(nogil=True, fastmath=True)
def _element_loop(
    fields: np.ndarray,
    cells: np.ndarray,
    gradients: np.ndarray,
    weights: np.ndarray,
    regions: np.ndarray,
    gains: np.ndarray,
    nu: float,
) -> np.ndarray:
    totals = np.zeros(REGIONS)
    for i in range(len(fields)):
        for e in range(len(cells)):
            for q in range(4):
                xx = yy = xy = 0.0
                for a in range(6):
                    ux, uy = fields[i, 2 * cells[e, a]], fields[i, 2 * cells[e, a] + 1]
                    xx += gradients[e, q, a, 0] * ux
                    yy += gradients[e, q, a, 1] * uy
                    xy += gradients[e, q, a, 1] * ux + gradients[e, q, a, 0] * uy
                sx, sy, shear = xx + nu * yy, yy + nu * xx, (1 - nu) / 2 * xy
                mises = np.sqrt(sx * sx + sy * sy - sx * sy + 3 * shear * shear) / (1 - nu * nu)
                totals[regions[i, e]] += weights[e, q] * np.exp(gains[i] * mises)
    return totals


def _optimum(rom: cw.ReducedModel) -> np.ndarray:
    problem = posed(om.Problem(cw.LatticeGroup(rom=rom, stress_points="boundary"), cw.MMADriver(), reports=False))
    problem.run_driver()
    return problem.get_val("rho").clip(0, 1)


def aggregation(name: str) -> Figures:
    """At the optimum. The baseline is compiled and threaded, with its tables ready."""
    rom = cw.ReducedModel(case(name))
    structure, aggregator = rom.structure, aggregator_of(port_model_of(rom), REGIONS, 0)
    analysis = rom.analyze(_optimum(rom))
    state, gain = analysis.U[0], P * analysis.relaxation
    area = structure.mass / (structure.material.density * structure.material.thickness * structure.scale**2)
    tasks = []
    for block in port_model_of(rom).blocks:
        elements, shapes = block.component.elements, np.ascontiguousarray(block.component.shapes[:, :-2].T)
        tables = (
            elements.cells,
            elements.shape_gradients(QUADRATURE_POINTS),
            np.outer(elements.reference.areas / area, QUADRATURE_WEIGHTS),
        )
        for rows in np.array_split(np.arange(len(block.instances)), -(-len(block.instances) // 32)):
            regions = np.array([aggregator.element_regions(k) for k in block.instances[rows]], np.int8)
            gains = gain[block.instances[rows]] * port_model_of(rom).stress_unit / structure.material.stress_limit
            tasks.append((block, rows, shapes, (*tables, regions, gains, structure.material.poisson_ratio)))

    def by_elements(_: int) -> np.ndarray:
        return np.log(
            np.sum(parallel_map(lambda t: _element_loop(t[0].gather(state, t[1]) @ t[2], *t[3]), tasks), axis=0)
        )

    def by_operators(_: int) -> np.ndarray:
        return log_sum_exp(aggregator.integrate(0, state, gain).logs)[0]

    boundary = aggregator_of(port_model_of(rom), REGIONS, 0, "boundary")
    seen = boundary.integrate(0, state, gain).tops.max(axis=0) / P * structure.material.stress_limit
    stressed = analysis.peak_stresses[0] > 0.5 * analysis.peak.stress
    times = medians(
        {
            "elements": by_elements,
            "operators": by_operators,
            "skipping": lambda _: aggregator.integrate(0, state, gain, tolerance=SKIPPING),
            "boundary": lambda _: boundary.integrate(0, state, gain),
        },
        15,
    )
    return {
        "element-wise quadrature (s)": times["elements"],
        "stress operators (s)": times["operators"],
        "element-wise / operators": times["elements"] / times["operators"],
        "operators that skip void (s)": times["skipping"],
        "element-wise / those": times["elements"] / times["skipping"],
        "largest difference in ln of the integrals": float(np.abs(by_elements(0) - by_operators(0)).max()),
        "operators on the boundary (s)": times["boundary"],
        "the most of a peak that those miss (%)": 100
        * (1 - seen[stressed] / analysis.peak_stresses[0, stressed]).max(),
    }


def limits(name: str) -> Figures:
    """Each kernel's share of the rate of DGEMM on all threads, or of reading as many bytes on one."""
    rom = cw.ReducedModel(case(name))
    core, state, ones = port_model_of(rom), rom.analyze().U, np.ones(len(rom.structure))
    aggregator, plan = aggregator_of(core, REGIONS, 0), core.assembler.plan
    square, many = np.random.default_rng(0).normal(size=(1200, 1200)), state.repeat(REGIONS, axis=0)
    factor = np.ones(plan.fronts["factor"][-1] + LANES * plan.fronts["pivots"][-1] ** 2 // 2)
    with serial_blas():
        times = medians(
            {
                "dgemm": lambda _: parallel_map(lambda _: square @ square, range(thread_count())),
                "stress": lambda _: aggregator.integrate(0, state[0], P * ones, gradient=True),
                "factor": lambda step: core.system.factored(ones * (2 + step)),
                "one": lambda step: core.system.solve(ones * (2 + step), state),
                "ten": lambda step: core.system.solve(ones * (2 + step), many),
                "read": lambda _: factor @ factor,
            },
            15,
        )
    dgemm = 2 * len(square) ** 3 * thread_count() / times["dgemm"]
    flops = {
        "stress": sum(4 * len(part.members) * part.exact.operator.size for part in aggregator.parts),
        "factor": 2 * LANES * SIDE * plan.products,
    }
    return {
        "DGEMM (GFLOP/s)": dgemm / 1e9,
        "stress with ten gradients (s)": times["stress"],
        "its matrix flops / DGEMM's (%)": 100 * flops["stress"] / times["stress"] / dgemm,
        "assembling and factoring (s)": times["factor"],
        "its flops / DGEMM's (%)": 100 * flops["factor"] / times["factor"] / dgemm,
        "the factor (MB)": factor.nbytes / 1e6,
        "reading it twice (s)": 2 * times["read"],
        "one substitution (s)": times["one"],
        "ten together (s)": times["ten"],
    }


def overhead(name: str) -> Figures:
    rom = cw.ReducedModel(case(name))
    aggregator, count = aggregator_of(port_model_of(rom), REGIONS, 0), len(rom.structure)
    loads = port_model_of(rom).right_hand_sides(None)

    def bare(step: int) -> np.ndarray:
        rho = densities(count, step)
        (scale, scale_slope), (root, root_slope) = simp(rho), relaxation(rho)
        with serial_blas():
            state = port_model_of(rom).system.solve(port_model_of(rom).modulus * scale, loads)[0]
            found = aggregator.integrate(0, state, P * root, gradient=True)
            shares = log_sum_exp(found.logs)[1]
            right = np.array([aggregator.reverse(found, m, shares[m] / P) for m in range(REGIONS)])
            adjoints = port_model_of(rom).system.solve(port_model_of(rom).modulus * scale, right)
            by_scale = (port_model_of(rom).assembler.instance_forces(state) @ adjoints.T).T * port_model_of(rom).modulus
        return shares * found.by_gain * root_slope - by_scale * scale_slope

    framed = iteration(rom)
    times, optimum = medians({"framed": framed, "bare": bare}, 25), _optimum(rom)
    others = {
        "solid, on the boundary (s)": iteration(rom, stress_points="boundary"),
        "at the optimum (s)": iteration(rom, optimum),
        "at the optimum, on the boundary (s)": iteration(rom, optimum, stress_points="boundary"),
    }
    return {
        "solid (s)": times["framed"],
        **{name: medians({name: work}, 25)[name] for name, work in others.items()},
        "solid / bare kernels": times["framed"] / times["bare"],
        "largest difference in the gradients": float(np.abs(framed(0)[1:] - bare(0)).max()),
    }


def sizes(names: list[str]) -> Figures:
    roms = {name: cw.ReducedModel(case(name)) for name in names}
    times = medians({name: iteration(rom) for name, rom in roms.items()}, 7)
    return {
        f"{name}: {len(rom.structure):,} components, {rom.structure.element_count / 1e6:.2f} M elements (s)": times[
            name
        ]
        for name, rom in roms.items()
    } | {"largest / l_bracket": times[names[-1]] / times.get("l_bracket", times[names[-1]])}
