import pytest

from tests.meters.exports import Desk


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
