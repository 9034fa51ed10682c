import pytest

from tests.contracts.town import shared_town


def pytest_addoption(parser):
    parser.addoption("--machine-runs", type=int, default=5, help="runs of the state machine")
    parser.addoption("--machine-seed", type=int, default=0, help="seed of the state machine")


@pytest.fixture(params=(1, 2), ids=("v1", "v2"))
def town(request):
    """Version 2 keeps the calls of version 1, so their tests run on both. It is a rehearsal."""
    with shared_town(request.param).undone() as town:
        yield town


@pytest.fixture
def live():
    """A market of version 2 that is no rehearsal."""
    with shared_town(2, rehearsal=False).undone() as town:
        yield town


@pytest.fixture
def rehearsal():
    with shared_town(2).undone() as town:
        yield town
