import asyncio
import logging

import typer

from pemsd.cli.options import SettingsFile, naming


def run(settings: SettingsFile) -> None:
    """Record and evaluate until SIGINT or SIGTERM."""
    from pemsd.service.daemon import Daemon
    from pemsd.settings.setup import load_setup

    setup = load_setup(settings)
    with naming(settings):
        daemon = Daemon(setup)
    logging.basicConfig(level=logging.ERROR, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("pemsd").setLevel(logging.INFO)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)
    if not asyncio.run(daemon.run()):
        raise typer.Exit(1)
