import json

import pytest

from pemsd.cli.lab import app
from pemsd.errors import PemsdError


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def lab(capsys):
    """Runs a command line in this process, and gives its JSON."""

    def run(line):
        capsys.readouterr()
        app([*line.split(), "--json"], standalone_mode=False)
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def refusal(lab):
    def run(line):
        with pytest.raises(PemsdError) as caught:
            lab(line)
        return str(caught.value)

    return run
