"""Version 2 of the market. Its rules read in this order, each module building on those before it:

keys, funds, delivery, zones, terms, orders, trading, paged, readings, bills.
"""

from contracts.abi import MARKET_2
from contracts.emulated.contract import require
from contracts.emulated.v2.bills import Bills
from contracts.limits import MAX_WAIT_SECONDS


class Market2(Bills):
    interface = MARKET_2

    def construct(  # type: ignore[override]
        self, token: int, currency: bytes, rehearsal: bool, recovery_seconds: int, parts: list[int]
    ) -> None:
        """Only the Vyper form has `parts`."""
        super().construct(token, currency)
        require(0 < recovery_seconds <= MAX_WAIT_SECONDS, "deploy: bad recovery period")
        self._numbers["rehearsal"] = int(rehearsal)
        self._numbers["recovery seconds"] = recovery_seconds

    def name_parties(self, operator: int, utility: int, oracle: int) -> None:
        """Name the parties. Another operator is only offered the role, until the next naming."""
        present = self.operator()
        super().name_parties(operator and present, utility, oracle)
        require(self.account_of(utility) == utility, "parties: utility's key has moved")
        self._numbers["successor"] = 0 if operator == present else operator
        if operator != present:
            self._emit("HandoverOffered", successor=operator)

    def accept_operator(self) -> None:
        operator = self.host.caller
        require(operator == self.successor(), "role: not the successor")
        self._numbers["operator"], self._numbers["successor"] = operator, 0
        self._emit("PartiesNamed", operator=operator, utility=self.utility(), oracle=self.oracle())

    def successor(self) -> int:
        return self._numbers["successor"]

    def version(self) -> int:
        return 2
