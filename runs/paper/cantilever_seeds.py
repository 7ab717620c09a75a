"""The cantilever under three assignments of regions. Its library is the bracket's."""

from study import RUN_COLUMNS, options, run_cells, sweep, write_table

arguments = options(__doc__, "cantilever.toml", seeds="0,1,2")
runs = sweep(arguments, "seeds", {"stress.seed": arguments.seeds}, "finish.drop_below=0.25")
write_table(
    arguments,
    "seeds",
    ["seed", *RUN_COLUMNS],
    [[run["stress.seed"], *run_cells(run, arguments.cap)] for run in runs],
)
