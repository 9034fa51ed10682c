"""Blocks and transactions."""

from contracts.abi import Decoded, Interface
from ledger_ui.explorer.decoding import Decoder
from ledger_ui.explorer.site import HASH, NUMBER, Page, Problem, Site
from ledger_ui.explorer.words import DEEDS, MARKET_CALLS, TOKEN_CALLS
from ledger_ui.values import Data, hexed, moment
from offchain.chain.interface import Block, ChainError, Log, Transaction
from offchain.ledger.index.follower import owns_chain
from offchain.units import counted


def blocks(site: Site) -> Page:
    first, last, paging = site.slice(site.view.count("blocks"))
    rows = block_rows(site, first, last)
    return Page("blocks.html", {"whole": owns_chain(site.client), "blocks": rows, "paging": paging})


def block_rows(site: Site, first: int, last: int) -> list[Data]:
    return [
        {
            "block": row.number,
            "hash": hexed(row.hash),
            "time": moment(row.timestamp),
            "transactions": row.transactions,
            "gas_used": row.gas_used,
            "activity": _activity(site, row.number),
        }
        for row in reversed(site.view.blocks(first, last))
    ]


def _activity(site: Site, number: int) -> list[Data]:
    kinds = site.view.activity(number)
    told = {window for name, window, _ in kinds if name != "Advanced"}
    rows = []
    for name, window, count in kinds:
        # Only a cancellation moves a window on with no event of its own.
        title, thing, _ = DEEDS[name]
        if name != "Ruled" and (name != "Advanced" or window not in told):
            number_of = f"{count:,}" if thing in title.lower() else counted(count, thing)
            deed = f"{title}: {number_of}" if thing else title
            rows.append({"what": deed, "window": window})
    return rows


def block(site: Site, number: str) -> Page:
    head = site.view.tip[0]
    if not NUMBER.fullmatch(number) or int(number) > head:
        raise Problem(
            404, "No such block", f"Blocks are numbered from 0, and the newest is {head}."
        )
    found = _block(site, int(number))
    first, last, paging = site.slice(len(found.transactions), newest_first=False)
    data = {
        "block": found.number,
        "hash": hexed(found.hash),
        "parent_hash": hexed(found.parent_hash),
        "time": moment(found.timestamp),
        "gas_used": found.gas_used,
        "activity": _activity(site, found.number),
        "transactions": [
            _listed(site, digest, found.timestamp)
            for digest in found.transactions[first - 1 : last]
        ],
        "paging": paging,
    }
    return Page("block.html", data)


def transactions(site: Site) -> Page:
    view = site.view
    first, last, paging = site.slice(view.count("transactions"))
    rows = [
        _listed(site, digest, view.timestamp(number))
        for number, digest in reversed(view.transactions(first, last))
    ]
    data = {"whole": owns_chain(site.client), "transactions": rows, "paging": paging}
    return Page("transactions.html", data)


def transaction(site: Site, digest: str) -> Page:
    mined = site.chain.transaction(bytes.fromhex(digest[2:])) if HASH.fullmatch(digest) else None
    if mined is None:
        raise Problem(
            404,
            "No such transaction",
            "A transaction's hash is 0x and 64 hexadecimal digits. One that was only just sent "
            "shows here once it is mined.",
        )
    interface = _interface(site, mined.to)
    call = interface.decode_call(mined.data) if interface else None
    decoder = Decoder(site)
    summary = _summary(site, mined, _block(site, mined.block).timestamp)
    events = [_event(site, decoder, log) for log in mined.logs]
    of_token = interface is site.client.token.interface
    signed = _signed(site, mined)
    data = summary | {
        "meaning": (TOKEN_CALLS if of_token else MARKET_CALLS).get(summary["action"], ""),
        "revert_reason": None if mined.succeeded else site.chain.revert_reason(mined.hash),
        "nonce": mined.nonce,
        "value_wei": str(mined.value),
        "bytes": mined.size,
        "arguments": decoder.arguments(call.args, of_token) if call else None,
        "signed_call": signed
        and {
            "meaning": MARKET_CALLS.get(signed[1].name, ""),
            "arguments": decoder.arguments(signed[1].args, of_token=False),
        },
        "input": hexed(mined.data),
        "events": events,
    }
    return Page("transaction.html", data)


def _event(site: Site, decoder: Decoder, log: Log) -> Data:
    interface = _interface(site, log.address)
    event = interface.decode_log(log.topics, log.data) if interface else None
    of_token = interface is site.client.token.interface
    return {
        "contract": site.party(log.address),
        "event": event.name if event else None,
        "meaning": DEEDS[event.name].meaning if event and not of_token else "",
        "arguments": decoder.arguments(event.args, of_token) if event else None,
        "topics": [hexed(topic) for topic in log.topics],
        "data": hexed(log.data),
    }


def _block(site: Site, number: int) -> Block:
    if found := site.chain.block(number):
        return found
    raise ChainError(f"Block {number} has just left the chain.")


def _listed(site: Site, digest: bytes, timestamp: int) -> Data:
    if mined := site.chain.transaction(digest):
        return _summary(site, mined, timestamp)
    raise ChainError(f"The chain no longer holds the transaction {hexed(digest)}.")


def _summary(site: Site, mined: Transaction, timestamp: int) -> Data:
    interface = _interface(site, mined.to)
    function = interface.called(mined.data) if interface else None
    receiver = mined.to or mined.created
    signed = _signed(site, mined)
    return {
        "hash": hexed(mined.hash),
        "block": mined.block,
        "time": moment(timestamp),
        "status": "succeeded" if mined.succeeded else "reverted",
        "sender": site.party(mined.sender),
        "to": site.party(receiver) if receiver else None,
        "action": function.name if function else _plain_action(mined),
        "signed": signed and {"signer": site.party(signed[0]), "action": signed[1].name},
        "gas_used": mined.gas_used,
    }


def _signed(site: Site, mined: Transaction) -> tuple[str, Decoded] | None:
    """The signer that a `relay` names, and the call inside it."""
    market = site.client.interface
    function = market.called(mined.data) if mined.to == site.client.address else None
    relay = market.decode_call(mined.data) if function and function.name == "relay" else None
    if relay is None or (call := market.decode_call(relay.args["call"])) is None:
        return None
    return (relay.args["signer"], call) if call.name in market.signable else None


def _plain_action(mined: Transaction) -> str:
    if mined.to is None:
        return "deploy"
    return "unknown call" if mined.data else "send ether"


def _interface(site: Site, address: str | None) -> Interface | None:
    known = site.client, site.client.token
    return next((each.interface for each in known if each.address == address), None)
