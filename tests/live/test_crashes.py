"""Things that break, against anvil. After each the books are whole and the audit passes."""

import itertools

import pytest
from eth_account import Account

from contracts.abi import MARKET_2
from contracts.limits import ENVELOPE_BYTES, PAGE_SEATS
from offchain.ledger.terms import Phase
from tests.commands import copy_case
from tests.live.pilot import METERING, PERIODS, TRADERS
from tests.live.processes import eventually


def crowded_case(pilot):
    """`tiny`, metered, with enough idle buyers to need two pages and one whose bid is noise."""
    names = ["noisy", *(f"idle-{n}" for n in range(PAGE_SEATS))]
    rows = "".join(f"{name},buy,village,0,1,0.30\n" for name in names)
    addresses = [pilot.addresses["stranger"], *(Account.create().address for _ in names[1:])]
    admissions = zip(addresses, names, itertools.repeat(1000))
    pilot.market.send_each(pilot.account("operator"), "admit", admissions)
    pilot.node.rpc("anvil_setBalance", addresses[0], hex(10**19))
    pilot.ok("operator", "mint", "noisy", 1)
    pilot.ok("stranger", "deposit", 1)
    edits = {"case": METERING, "traders": ("school,", f"{rows}school,")}
    return copy_case("tiny", pilot.folder / "case", **edits)


def pooled_steps(node):
    """The names and hashes of the calls that wait to be mined, in order."""
    pooled = sorted(node.pooled(), key=lambda each: int(each["nonce"], 16))
    return [(MARKET_2.decode_call(bytes.fromhex(t["input"][2:])).name, t["hash"]) for t in pooled]


def pooled(pilot, oracle, steps):
    def names():
        return [name for name, _ in pooled_steps(pilot.node)]

    eventually(lambda: names() == steps, lambda: f"{names()} is not {steps}:\n{oracle.log}")
    return [transaction for _, transaction in pooled_steps(pilot.node)]


def kill_and_start_again(pilot, oracle, step, fate):
    """The kill comes with the step's calls in the node's pool, and `fate` is what they meet."""
    *earlier, last = pooled(pilot, oracle, step)
    oracle.kill()
    if fate == "lost":  # Of two pages, the first is mined alone.
        pilot.node.rpc("anvil_dropTransaction", last)
    if fate == "mined" or (fate == "lost" and earlier):
        pilot.node.mine()
    oracle = pilot.start("oracle", "serve")
    oracle.says("is serving")
    if fate != "mined":
        pooled(pilot, oracle, step[-1:] if fate == "lost" else step)
        pilot.node.mine()
    return oracle


@pytest.mark.parametrize("fate", ["lost", "pending", "mined"])
def test_an_oracle_killed_at_every_step_carries_on(on_demand, expected, fate):
    pilot = on_demand
    overdue = pilot.open("--bidding-seconds", 1800, "--step-seconds", 1, "--challenge-seconds", 1)
    pilot.ok("school", "bid", "--step", "1@0.3")
    window = pilot.open_with_bids(case=crowded_case(pilot))
    noise = window, False, 0, 1000, bytes(32), bytes(ENVELOPE_BYTES)
    pilot.market.send(pilot.account("stranger"), "bid_sealed", *noise)
    pilot.skip_to(pilot.market.window(overdue).terms.start)
    pilot.node.rpc("evm_setAutomine", False)

    oracle = pilot.start("oracle", "serve")
    for step in (["cancel_window"], ["settle"]):
        oracle = kill_and_start_again(pilot, oracle, step, fate)
    for step in (["mark_unreadable"], ["clear"] * 2, ["approve"] * 2, ["free_collateral"]):
        pilot.end_wait(window)
        oracle = kill_and_start_again(pilot, oracle, step, fate)

    eventually(lambda: pilot.market.window(window).is_finished)
    assert len(pilot.events("Cleared")) == len(pilot.events("Approved")) == 2
    assert not pilot.events("Restarted")
    assert pilot.balance("stranger")["free"] == "1"
    unread = {"metered_kw": None, "deviation_net": "0"}
    pilot.check_books(expected | {"traders": [t | unread for t in expected["traders"]]}, window)


def test_a_utility_killed_while_listing_finishes_the_same_window(on_demand):
    pilot, node, case = on_demand, on_demand.node, crowded_case(on_demand)
    node.rpc("evm_setAutomine", False)
    utility = pilot.start("utility", "open", case, *PERIODS)
    pooled(pilot, utility, ["open_ruled"])
    node.mine()
    _, last = pooled(pilot, utility, ["list_seats"] * 2)
    utility.kill()
    node.rpc("anvil_dropTransaction", last)
    node.mine()
    assert pilot.phase(1) == Phase.LISTING
    node.rpc("evm_setAutomine", True)
    assert pilot.open(case=case) == 1
    assert (pilot.phase(1), len(pilot.events("Listed"))) == (Phase.BIDDING, 2)
    pilot.audit()


def test_services_outlast_a_restart_of_the_node_and_can_stop_without_it(timed, expected):
    oracle = timed.start("oracle", "serve", "--health-port", 0, SILENT_SECONDS=1, STEP_SECONDS=1)
    watcher = timed.start("bakery", "watch", GRACE_SECONDS=0.2)
    window = timed.open_with_bids()
    timed.end_wait(window)
    oracle.says("cleared 3 bids")
    watcher.says("checked the result")

    timed.node.stop()
    for process in (oracle, watcher):
        process.says("Cannot reach the node")
    eventually(lambda: oracle.health()[0] == 503)
    assert watcher.stop() == 0
    assert watcher.log.endswith("stopped\n")

    timed.node.start()
    timed.end_wait(window)
    timed.reach(window, Phase.SETTLED)
    eventually(lambda: oracle.health()[0] == 200)
    timed.check_books(expected, window)


def test_steps_that_a_reorganisation_undoes_are_taken_again(on_demand, expected):
    pilot, chain = on_demand, on_demand.market.chain
    oracle = pilot.start("oracle", "serve", "--health-port", 0)
    window = pilot.open_with_bids()

    def undo(name):
        undone = pilot.events(name)[0]
        before = chain.block(undone.block)
        pilot.node.reorganise(chain.head() - undone.block + 1)
        assert chain.block(undone.block) != before

    pilot.end_wait(window)
    oracle.says("cleared 3 bids")
    eventually(lambda: oracle.health()[1]["block"] == chain.head())
    undo("Cleared")
    oracle.says("(?s)reorganised.*cleared 3 bids")
    pilot.end_wait(window)
    oracle.says("settled 3 traders")
    eventually(lambda: oracle.health()[1]["windows"] == [])  # It has let go of the window.
    undo("Approved")
    oracle.says("(?s)settled 3 traders.*reorganised.*approved.*settled 3 traders")
    pilot.check_books(expected, window)


def test_with_confirmations_a_bid_that_is_undone_is_sent_again(on_demand, expected):
    pilot, node = on_demand, on_demand.node
    window = pilot.open()
    node.mine(2)
    node.rpc("evm_setAutomine", False)
    bidder = pilot.start("bakery", "bid", *pilot.bid_options("bakery"), "--confirmations", 2)
    pooled(pilot, bidder, ["bid_sealed"])
    node.mine()
    assert pilot.status("--confirmations", 2)["windows"][0]["bids"] == 0
    node.reorganise(1)
    pooled(pilot, bidder, ["bid_sealed"])
    node.rpc("evm_setAutomine", True)
    node.mine()
    assert bidder.status() == 0
    for trader in TRADERS[1:]:
        pilot.ok(trader, "bid", *pilot.bid_options(trader))

    pilot.open()  # Unconfirmed, and so not shown yet.
    assert [each["window"] for each in pilot.status("--confirmations", 2)["windows"]] == [window]
    pilot.start("oracle", "serve", "--confirmations", 2)
    pilot.follow(window)
    pilot.check_books(expected, window)


def test_two_oracles_at_once_take_each_step_once(timed, expected):
    oracles = [timed.start("oracle", "serve", "--health-port", 0) for _ in range(2)]
    for oracle in oracles:
        oracle.says("is serving")
    windows = [timed.open_with_bids() for _ in range(2)]
    for phase in (Phase.CLEARED, Phase.SETTLED):
        timed.skip_to(max(timed.market.status(window).until for window in windows))
        for window in windows:
            timed.reach(window, phase)
    eventually(lambda: all(oracle.health()[1]["windows"] == [] for oracle in oracles))
    assert [oracle.health()[0] for oracle in oracles] == [200, 200]
    counts = [len(timed.events(name)) for name in ("Cleared", "Approved", "Settled")]
    assert counts == [2, 2, 6]
    timed.check_books(expected, *windows)
