"""pemsd lab: thin commands over pemsd.lab, which they import only when they run."""

import typer

from pemsd.cli.lab import ageing, bench_time, cycle, deterioration, regeneration

app = typer.Typer(no_args_is_help=True, help="Ageing, regeneration, deterioration and test-bed calculations.")
for function in (
    ageing.ageing,
    bench_time.bench_time,
    regeneration.regeneration,
    deterioration.deterioration,
    cycle.cycle,
):
    app.command()(function)
