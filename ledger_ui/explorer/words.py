"""What each call and each event of the contracts means, in plain words."""

from typing import NamedTuple

MARKET_CALLS = {
    "accept_operator": "The successor that the operator named takes over.",
    "admit": "The operator lets a trader bid, up to a limit.",
    "agree_bills": "A member lets the utility bill it, up to a cap each month.",
    "agree_fee": "A member agrees to an agent's fee, on joining and by period.",
    "answer": "A trader opens a sealed bid that the oracle called unreadable.",
    "approve": "The approver posts what the network can carry of each trade, and may settle.",
    "bid": "A trader bids in the open, and locks funds for the worst outcome.",
    "bid_once": "A member replaces its standing order for one window.",
    "bid_sealed": "A trader bids under seal. Only its side, minimum and maximum are public.",
    "cancel_bid": "A trader takes back its bid and its locked funds.",
    "cancel_window": "A window that cannot finish is cancelled.",
    "challenge": "A trader opens its sealed bid to prove that its result is wrong.",
    "clear": "The oracle posts prices and trades, which the contract checks for optimality.",
    "collect_fees": "Agreed fees are paid for the periods that have passed.",
    "correct_readings": "The utility corrects meter readings, and the difference is settled.",
    "deposit": "Tokens move into the sender's funds in the market.",
    "deposit_for": "The sender pays tokens into another's funds in the market.",
    "forgive": "A creditor lets a debt go.",
    "free_collateral": "Collateral is returned where no meter reading came in time.",
    "list_seats": "The utility lists who may bid, its price for each, and the tariffs.",
    "mark_unreadable": "The oracle names the sealed bids that it cannot read.",
    "name_parties": "The operator names the parties of future windows.",
    "offer_key": "A member offers its account to a new key.",
    "open_ruled": "The utility opens a window, and fixes its terms and its rule for ties.",
    "open_scheduled": "A scheduled window is opened step by step, so that bids can be sealed.",
    "open_window": "The utility opens a window and fixes its terms.",
    "post_bills": "The utility posts a period's bills, which are paid from free funds.",
    "post_readings": "The utility posts meter readings, and deviations are paid.",
    "post_terms": "The utility posts the schedule, prices and tariffs of all coming windows.",
    "publish_key": "The sender publishes the key to which bids are sealed if it is the oracle.",
    "recover": "The operator offers an account to a new key. The old key has time to refuse.",
    "refuse_recovery": "A member drops any offer of its account to another key.",
    "relay": "The sender passes on a call that a member signed, and pays its gas.",
    "repay": "A debt is paid from free funds.",
    "restart": "A clearing or an approval that was partly posted is begun again.",
    "seat_members": "Members are seated in a scheduled window, with their standing orders.",
    "set_cap": "A member sets the most that any one window may cost it.",
    "set_order": "A member sets the standing order that bids for it in every window.",
    "settle": "Traders pay or are paid, and their locked funds are released.",
    "suspend": "The operator blocks a trader's new bids.",
    "take_account": "A new key takes over the account that it was offered.",
    "trade": "The approver clears, approves and pays a window of standing orders in one call.",
    "withdraw": "Free funds leave the market as tokens.",
    "withdraw_to": "Free funds leave the market as tokens, for another address.",
}
_UNITS = "Amounts are in the token's units."
TOKEN_CALLS = {
    "approve": f"The sender lets the spender move its tokens. {_UNITS}",
    "mint": f"Test tokens are created. {_UNITS}",
    "permit": f"By its signature, the owner lets the spender move its tokens. {_UNITS}",
    "transfer": f"The sender pays tokens to the receiver. {_UNITS}",
    "transferFrom": f"Tokens move within an allowance. {_UNITS}",
}


class Deed(NamedTuple):
    """An event's heading in a list, the thing that each event is one of, and what it means."""

    heading: str
    thing: str
    meaning: str


_TO_ACCOUNT = "Paid and owed are to the account, and negative where it pays or owes."
_DEEDS = {
    "Deployed": ("Market deployed", "", "The market came into being."),
    "PartiesNamed": ("Parties named", "", "These are the parties of future windows."),
    "HandoverOffered": ("Handover offered", "", "The operator stays until its successor accepts."),
    "KeyPublished": ("Encryption key published", "", "Bids can be sealed to this key."),
    "Admitted": ("Traders admitted", "trader", "This trader may bid, up to its limit."),
    "Suspended": ("Traders suspended", "trader", "This trader may place no new bid."),
    "Deposited": ("Deposits", "deposit", "Money came into an account."),
    "Withdrawn": ("Withdrawals", "withdrawal", "Money left an account and the market."),
    "Repaid": ("Debts repaid", "repayment", "The debtor paid this much of its debt."),
    "Forgiven": ("Debts forgiven", "debt", "The creditor let this much of a debt go."),
    "KeyOffered": ("New keys offered", "key", "This key may take the account once it is ready."),
    "KeyMoved": ("Accounts moved to a new key", "account", "Only this key now acts for it."),
    "RecoveryRefused": ("Recovery refused", "", "Any offer of the account is void."),
    "Relayed": ("Signed calls relayed", "call", "The signature is spent, and cannot work again."),
    "TermsPosted": ("Standing terms posted", "", "They hold from their first start on."),
    "OrderSet": ("Standing orders set", "order", "Each rule holds from its local time of day."),
    "BidOnce": ("One-off bids", "bid", "It replaces the order once. With no steps it sits out."),
    "CapSet": ("Caps set", "cap", "No one window may cost the account more."),
    "Traded": ("Traded in one call", "", "The live bids were cleared, approved and paid."),
    "Opened": ("Opened", "", "The window's terms are fixed."),
    "Ruled": ("Opened", "", "The window's rule for ties, and its sellers' zones, are fixed."),
    "Advanced": ("Cancelled", "", "The window entered this phase."),
    "Listed": ("Prices and tariffs listed", "", "These traders may bid, against these prices."),
    "OpenBid": ("Bidding", "open bid", "A trader bid in the open."),
    "SealedBid": ("Bidding", "sealed bid", "A trader bid under seal."),
    "BidCancelled": ("Bidding", "cancellation", "A trader took its bid back."),
    "MarkedUnreadable": ("Marked unreadable", "bid", "The bid sits out unless it is opened."),
    "Revealed": ("Sealed bids opened", "bid", "A trader made its sealed bid public."),
    "Cleared": ("Clearing", "", "A price counts only for a trader that trades at it."),
    "Restarted": ("Begun again", "", "The pages posted so far are void."),
    "Approved": ("Approval", "", "This much of each trade may flow."),
    "Settled": ("Settlement", "trader", "The trader received its net, or paid it if negative."),
    "Metered": ("Meter readings", "reading", f"A deviation was settled. {_TO_ACCOUNT}"),
    "Corrected": ("Readings corrected", "reading", f"The difference was settled. {_TO_ACCOUNT}"),
    "CollateralFreed": ("Collateral freed", "trader", "No reading came, so nothing is charged."),
    "BillsAgreed": ("Bills agreed to", "member", "Bills may charge up to the cap each month."),
    "Billed": ("Bills", "bill", f"The readings are only a salted hash. {_TO_ACCOUNT}"),
    "FeeAgreed": ("Fees agreed to", "fee", "The joining fee is due now, and the rate by period."),
    "FeePaid": ("Fees paid", "fee", "The account paid its agent."),
}
DEEDS = {name: Deed(*words) for name, words in _DEEDS.items()}
