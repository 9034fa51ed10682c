from contextlib import closing

import pytest

from offchain.ledger.location import Location
from tests.ledger_ui.explorer.community import Community
from tests.ledger_ui.explorer.story import begin
from tests.ledger_ui.explorer.visits import visit


@pytest.fixture(scope="session")
def story(tmp_path_factory):
    """The whole story. Tests only read it."""
    story = begin(tmp_path_factory.mktemp("story"))
    with closing(story.chain):
        yield story.play_all()


@pytest.fixture(scope="session")
def client(story):
    with visit(Location(story.folder)) as client:
        yield client


@pytest.fixture(scope="session")
def community(tmp_path_factory):
    community = Community(tmp_path_factory.mktemp("community"))
    with closing(community.chain):
        yield community.play_all()


@pytest.fixture(scope="session")
def community_client(community):
    with visit(Location(community.folder)) as client:
        yield client


@pytest.fixture
def fresh(tmp_path):
    """A funded market with no window yet, for a test to write to."""
    story = begin(tmp_path)
    with closing(story.chain):
        yield story


@pytest.fixture
def fresh_client(fresh):
    with visit(Location(fresh.folder)) as client:
        yield client
