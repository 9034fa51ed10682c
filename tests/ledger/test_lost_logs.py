"""A chain that loses a log is named as the cause, whichever log it is."""

from unittest import mock

import pytest

from offchain.chain.embedded import EmbeddedChain
from offchain.ledger.events import decode_event
from tests.commands import peerwatt, result_of
from tests.parties.stage import Stage

LOGS = EmbeddedChain.logs


def losing(lost):
    def logs(*arguments, **options):
        found = LOGS(*arguments, **options)
        return [log for log in found if (log.block, log.index) != (lost.block, lost.index)]

    return mock.patch.object(EmbeddedChain, "logs", logs)


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    stage = Stage(tmp_path_factory.mktemp("ledger"))
    stage.bid(sealed=False)
    stage.finish()
    logs = stage.chain.logs(stage.market.address, 0, stage.chain.head())
    stage.chain.close()
    return stage.folder, [decode_event(log) for log in logs]


def test_a_window_is_read_right_or_not_at_all(settled):
    folder, events = settled
    whole = result_of("status", "--ledger", folder, "--window", 1)
    noticed = set()
    for event in events:
        with losing(event):
            status, _, err = peerwatt("status", "--ledger", folder, "--window", 1, "--json")
            if status:
                assert (status, "lacks the logs" in err) == (1, True), event
                noticed.add(event.name)
            else:
                assert result_of("status", "--ledger", folder, "--window", 1) == whole, event
    assert noticed >= {"Admitted", "Opened", "Listed", "OpenBid", "Cleared", "Approved", "Settled"}


def test_a_statement_is_never_a_traceback(settled):
    folder, events = settled
    for event in (event for event in events if "window" in event.args):
        (folder / "index.sqlite").unlink(missing_ok=True)
        with losing(event):
            key = folder / "keys" / "utility.json"
            status, _, err = peerwatt("utility", "statement", "--ledger", folder, "--key", key)
        assert status == 0 or "lacks the logs" in err, (event, err)
