import pytest

from pemsd.errors import SettingsError
from pemsd.settings.setup import load_setup


@pytest.fixture
def write(tmp_path):
    def write(content, name="settings.toml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def refusal(write):
    """The message with which a settings file is refused."""

    def refusal(content):
        with pytest.raises(SettingsError, match=r"settings\.toml") as caught:
            load_setup(write(content))
        return str(caught.value)

    return refusal
