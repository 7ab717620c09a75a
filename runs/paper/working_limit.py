"""Whether a working limit of 800 MPa brings the designs with p = 10 within 880 MPa."""

from study import RUN_COLUMNS, options, run_cells, sweep, write_table

arguments = options(__doc__, regions="1,5,10,15,20,25")
vary = {"stress.p": "10", "stress.regions": arguments.regions}
plain = sweep(arguments, "aggregation", vary)
reduced = sweep(arguments, "working_limit", vary, "stress.working_limit=800 MPa")
rows = [
    [run["stress.regions"], *run_cells(run, arguments.cap), run_cells(other, arguments.cap)[-1]]
    for run, other in zip(reduced, plain, strict=True)
]
write_table(arguments, "working_limit", ["regions", *RUN_COLUMNS, "final peak at 880"], rows)
