"""How the number of regions and the KS multiplier p change the design."""

from study import RUN_COLUMNS, options, run_cells, sweep, write_table

arguments = options(__doc__, regions="1,5,10,15,20,25", p="10,15,25,50")
runs = sweep(arguments, "aggregation", {"stress.p": arguments.p, "stress.regions": arguments.regions})
rows = [[run["stress.p"], run["stress.regions"], *run_cells(run, arguments.cap)] for run in runs]
write_table(arguments, "aggregation", ["p", "regions", *RUN_COLUMNS], rows)
