import pytest

from tests.daemon import Daemon
from tests.service.truck import Truck


@pytest.fixture
def truck(tmp_path):
    with Truck(tmp_path) as truck:
        yield truck


@pytest.fixture
def daemon(tmp_path, truck):
    """Wired to the truck, and not yet started."""
    daemon = Daemon(tmp_path, truck.settings)
    yield daemon
    daemon.kill()
