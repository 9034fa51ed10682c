from contextlib import closing

import pytest

from tests.pilot.making import make_pilot


@pytest.fixture
def rig(tmp_path):
    with closing(make_pilot(tmp_path)) as made:
        yield made
