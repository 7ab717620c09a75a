"""Designs optimized with linear elements, then judged at full order with linear and with quadratic ones."""

from study import options, run_cells, sweep, write_table

import om_cwrom as cw

arguments = options(__doc__, regions="10,15,20,25")
vary = {"stress.p": "15", "stress.regions": arguments.regions}
runs = [(1, run) for run in sweep(arguments, "linear", vary, "rom.order=1")]
runs += [(2, run) for run in sweep(arguments, "aggregation", vary)]

ground = cw.load_case(arguments.case).structure
judges = [cw.ReducedModel(ground, basis="full", order=order) for order in (1, 2)]
rows = []
for order, run in runs:
    cells, peaks = run_cells(run, arguments.cap), []
    for judge in judges if run["status"] != "failed" else ():
        design = cw.load_design(judge, run["folder"])
        peaks.append(f"{judge.analyze(design.rho).peak.stress / 1e6:.0f} / {design.max_stress / 1e6:.0f}")
    rows.append([str(order), run["stress.regions"], cells[0], cells[4], *peaks])
columns = [
    "order",
    "regions",
    "evaluations",
    "final mass",
    "linear: relaxed / final peak",
    "quadratic: relaxed / final peak",
]
write_table(arguments, "element_order", columns, rows)
