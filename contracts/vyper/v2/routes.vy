# pragma version 0.4.3
"""
@title Routes
@notice Written by `scripts/build_contracts.py`: each part's code, and its functions.
"""

PARTS: constant(uint256) = 10
CODE_HASHES: constant(bytes32[PARTS]) = [
    0x34bfa8ad5882ef2531206146dc2b0f44696b742a586f59924aa25fd69d031c98,
    0xe6d1b61421c834faf7dbbaf1fd6c60c9c2dd4c306ce3d9cef9d209d5def5fc01,
    0x768a91a03806d2985608a900b6541b607636eaf753413165e6288fa51d99812a,
    0xa5192a865b2525c96d2ea13f5efb27ed7486b8c26218a660e10bdede0422c3d0,
    0x93806c4b3dd8e3bbc4e7c8eccff60fc5e2ff72ef1654119e548a62fff6a83f89,
    0x022507fe1eef1c2b1f32940678ac3d0ed8433608c5a9a3a3ba6d97a8df8d5c85,
    0xff0c595272f10e5e3f7ffdb89eb998c2096c67b925cfd6b7898b4f81449983b5,
    0x245f8c26b491f29d0f7300f2dff179d4e08406ec1912b67a67b5ee456d750735,
    0xd4e9a86580ee2a1fb9f9f6d46ec7bd7e76e662befb4d8d024aedcdcea54291ee,
    0xbadbeff69342300767a1237cfd1b15af3e209e44b88bcbf1fe91bc55b67f2d58,
]


@pure
def place(selector: uint256) -> uint256:
    if selector in [
        2563331824,  # trade
    ]:
        return 0
    if selector in [
        1321339307,  # live_bids
        2988512544,  # post_terms
        82897300,  # terms_at
    ]:
        return 1
    if selector in [
        1002430162,  # set_order
        3479997493,  # set_cap
        3555022406,  # bid_once
        3086503319,  # order
        1121066743,  # status
        77328885,  # cancel_window
    ]:
        return 2
    if selector in [
        3065339685,  # deposit
        977676094,  # deposit_for
        773487949,  # withdraw
        3174130655,  # withdraw_to
        579239288,  # repay
        553880396,  # forgive
        956820597,  # offer_key
        1686894452,  # recover
        2009706573,  # refuse_recovery
        1771989568,  # take_account
        3357243133,  # account_of
        2291971350,  # key_of
        506672727,  # key_offer
        2127478272,  # nonces
        375151499,  # acted_at
        423617994,  # recovery_seconds
        1941547665,  # account
        1254212413,  # debts
        2726670039,  # held
        4228666474,  # token
        724202419,  # token_units
        656296723,  # name_parties
        505072345,  # accept_operator
        1878616259,  # successor
        384596058,  # admit
        677872071,  # suspend
        926165453,  # publish_key
        1460447029,  # operator
        1085470133,  # utility
        2109788624,  # oracle
        1062088216,  # encryption_keys
        1625520167,  # trader_named
        1748518610,  # window_count
        1974169405,  # window_at
        1785058311,  # rehearsal
    ]:
        return 3
    if selector in [
        2257517524,  # bid
        2033857644,  # bid_sealed
        3611795887,  # cancel_bid
        3757800719,  # answer
        59234521,  # challenge
    ]:
        return 4
    if selector in [
        461891576,  # clear
        869016839,  # mark_unreadable
        402781070,  # restart
    ]:
        return 5
    if selector in [
        1787559049,  # approve
        3231200754,  # settle
    ]:
        return 6
    if selector in [
        4159255311,  # open_window
        433601605,  # open_ruled
        3554385085,  # list_seats
        3154626598,  # open_scheduled
    ]:
        return 7
    if selector in [
        1610533415,  # seat_members
    ]:
        return 8
    if selector in [
        1203797751,  # post_readings
        742293793,  # correct_readings
        1437418833,  # free_collateral
        619715227,  # agree_bills
        2014666944,  # post_bills
        2754353677,  # agree_fee
        1652607403,  # collect_fees
        519833042,  # bill_cap
        4113365929,  # billed
        1875682971,  # fee
    ]:
        return 9
    raise


@pure
def is_signable(selector: uint256) -> bool:
    return selector in [
        619715227,  # agree_bills
        2754353677,  # agree_fee
        3757800719,  # answer
        2257517524,  # bid
        3555022406,  # bid_once
        2033857644,  # bid_sealed
        3611795887,  # cancel_bid
        59234521,  # challenge
        3065339685,  # deposit
        553880396,  # forgive
        956820597,  # offer_key
        3154626598,  # open_scheduled
        2009706573,  # refuse_recovery
        579239288,  # repay
        3479997493,  # set_cap
        1002430162,  # set_order
        1771989568,  # take_account
        773487949,  # withdraw
        3174130655,  # withdraw_to
    ]
