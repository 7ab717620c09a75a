"""Errors, sizes and speed-ups of the reduced models, at the p = 15 optima and after post-processing."""

import time

import numpy as np
from study import options, sweep, write_table

import om_cwrom as cw

BASES = {f"POD {energy:.2%}": {"basis": "pod", "energy": energy} for energy in (0.99, 0.999, 0.9999)} | {"default": {}}
ERRORS = ("max_stress", "stress_l2", "displacement_l2")


def timed(rom: cw.ReducedModel, rho: np.ndarray) -> tuple[cw.Analysis, float]:
    start = time.perf_counter()
    return rom.analyze(rho), time.perf_counter() - start


arguments = options(__doc__, regions="1,5,10,15,20,25")
runs = sweep(arguments, "aggregation", {"stress.p": "15", "stress.regions": arguments.regions})
ground = cw.load_case(arguments.case).structure
models = {name: cw.ReducedModel(ground, **basis) for name, basis in BASES.items()}
full = models["default"].full_order()
for model in (full, *models.values()):
    model.analyze(0.5)  # the symbolic analysis is done once, and is not part of a solve

found: dict[str, list[list[float]]] = {name: [] for name in models}
for run in (run for run in runs if run["status"] != "failed"):
    design = cw.load_design(models["default"], run["folder"])
    exact, exact_seconds = timed(full, design.rho)
    for name, model in models.items():
        relaxed, seconds = timed(model, design.rho)
        errors = (
            cw.rom_errors(relaxed, exact),
            cw.rom_errors(model.on(design.structure).analyze(), design.analysis),
        )
        found[name].append([exact_seconds / seconds, *(error[key] for error in errors for key in ERRORS)])

rows = []
for name, values in found.items():
    speed_ups, *columns = np.transpose(values)
    worst = [f"{column[np.argmax(np.abs(column))]:.2%}" for column in columns]
    rows.append([name, f"{models[name].size:,}", f"{np.median(speed_ups):.0f}", *worst])
labels = [f"{where} {what}" for where in ("optimum", "final") for what in ("peak", "stress L2", "displacement L2")]
write_table(arguments, "rom_errors", ["basis", "unknowns", "speed-up", *labels], rows)
