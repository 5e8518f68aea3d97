"""pemsd lab: thin commands over pemsd.lab, which they import only when they run."""

import typer

app = typer.Typer(no_args_is_help=True, help="Ageing, regeneration, deterioration and test-bed calculations.")
