"""Stage 2: the utility's approval of a clearing, held to a full AC power flow."""

from offchain.market.approval.approving import approve
from offchain.market.approval.assessment import approve_all, assess, flow_of, limit_names
from offchain.market.approval.overloads import worsened
from offchain.market.approval.problem import trade_weight
from offchain.market.approval.restoring import RESTORE_TOLERANCE_W, Restorable, restorable
from offchain.market.approval.twins import unequal_twins

__all__ = [
    "RESTORE_TOLERANCE_W",
    "Restorable",
    "approve",
    "approve_all",
    "assess",
    "flow_of",
    "limit_names",
    "restorable",
    "trade_weight",
    "unequal_twins",
    "worsened",
]
