"""A path that the system will not even look up, as one in a forbidden folder, is bad input to every command."""

from pathlib import Path

import pytest

from tests.sim.support import run

RECORDING = Path(__file__).parent / "released/0.1.0/recording"
UNREACHABLE = "x" * 300  # unlike a permission, its length stops root too


@pytest.mark.parametrize(
    "arguments",
    [
        ("verify", UNREACHABLE),
        ("family", UNREACHABLE),
        ("export", UNREACHABLE, "--out", UNREACHABLE),
        ("export", RECORDING, "--out", UNREACHABLE),
    ],
    ids=["verify", "family", "export from", "export to"],
)
def test_an_unreachable_path_is_named_with_its_cause(arguments):
    message = run("pemsd", *arguments, code=2).stderr
    assert message.startswith(UNREACHABLE)
    assert "File name too long" in message
