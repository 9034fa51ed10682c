"""The agent and the utility on a node, each with a folder that lacks the other's keys."""

import shutil
import tarfile
from contextlib import closing

from eth_account import Account

from offchain.chain.keys import throwaway_key
from offchain.ledger.location import Location
from offchain.ledger.signed import sign_calls
from offchain.market.types import Step
from offchain.parties import accounts
from offchain.parties.trader import Trader
from offchain.pilot.backup import back_up
from offchain.pilot.creating import Deployment, new_pilot
from offchain.pilot.folder import Settings
from tests.anvil import Anvil
from tests.pilot.making import Rig, order


def test_a_sealed_bid_is_cleared_by_the_agent_and_approved_by_the_utility(tmp_path):
    with Anvil() as node:
        own = throwaway_key(tmp_path / "utility.json")
        deployment = Deployment(Location(rpc=node.url), utility=own.address)
        new_pilot(tmp_path / "street", "tiny", Settings(), deployment, lambda _: None)
        back_up(tmp_path / "street", tmp_path / "copy.tar.gz", "utility")
        with tarfile.open(tmp_path / "copy.tar.gz") as tar:
            tar.extractall(tmp_path / "far", filter="data")
        (tmp_path / "far/street/utility").mkdir()
        shutil.move(tmp_path / "utility.json", tmp_path / "far/street/utility")
        with (
            closing(Rig(tmp_path / "street")) as agent,
            closing(Rig(tmp_path / "far/street")) as utility,
        ):
            assert (agent.pilot.roles, utility.pilot.roles) == (("agent",), ("utility",))
            agent.market.chain.fund([own.address])
            accounts.deposit(utility.market, own, 10**9)
            buyer, record = trade_sealed(node, agent, utility)
            assert record.bids[buyer.address].steps is None
            assert [(t.buyer, t.seller, t.cleared_w) for t in record.clearing().trades] == [
                ("ann", "bo", 2000)
            ]
            for rig in (agent, utility):
                books = rig.pilot.books
                assert sum(books.month("ann", m).bought_ahead_wh for m in books.months()) == 500


def trade_sealed(node, agent, utility):
    """Members have no ether, so all that they do goes by the relay."""
    market, pilot = agent.market, agent.pilot
    market.relay = lambda calls: pilot.agent.relay.send(sign_calls(market, calls, 2**40))
    buyer, seller = Account.create(), Account.create()
    for name, key in (("ann", buyer), ("bo", seller)):
        pilot.accept(pilot.invite(name).rpartition("/")[2], key.address)
    order(agent, seller, -2, pilot.books.prices("bo", 0).feed_in / 10**6 + 0.001)
    start, terms = utility.next_window()
    steps = [Step(2000, pilot.books.prices("ann", start).retail - 1000)]
    node.skip(terms.bidding_begins(start) - market.chain.now() + 1)
    Trader(market, buyer).bid_scheduled(terms, start, "buy", 0, steps, sealed=True)
    for wait_s in (terms.closes_at(start) - market.chain.now(), pilot.settings.challenge_seconds):
        node.skip(wait_s + 2)
        utility.work()
        agent.work()
    return buyer, market.window(1)
