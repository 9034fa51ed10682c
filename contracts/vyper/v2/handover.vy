# pragma version 0.4.3
"""
@title Handover
@notice The operator's role passes on only when its successor accepts it.
"""

import checks
import reasons
import register
from v2 import keys

uses: keys
uses: register


event HandoverOffered:
    successor: address


successor: public(address)


@external
def name_parties(operator: address, utility: address, oracle: address):
    """
    @notice Name the parties. Another operator is only offered the role, until the next naming.
    """
    register._check_operator()
    checks.require(empty(address) not in [operator, utility, oracle], reasons.PARTIES_ZERO_ADDRESS)
    checks.require(utility != oracle, reasons.PARTIES_UTILITY_IS_ORACLE)
    checks.require(keys._account_of(utility) == utility, reasons.PARTIES_UTILITYS_KEY_HAS_MOVED)
    register.utility = utility
    register.oracle = oracle
    log register.PartiesNamed(operator=msg.sender, utility=utility, oracle=oracle)
    self.successor = empty(address)
    if operator != msg.sender:
        self.successor = operator
        log HandoverOffered(successor=operator)


@external
def accept_operator():
    """
    @notice Become the operator, as offered.
    """
    checks.require(msg.sender == self.successor, reasons.ROLE_NOT_THE_SUCCESSOR)
    register.operator = msg.sender
    self.successor = empty(address)
    log register.PartiesNamed(operator=msg.sender, utility=register.utility, oracle=register.oracle)
