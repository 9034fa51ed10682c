"""The test token with `permit` (EIP-2612), so that a holder needs no ether to let it be spent."""

from contracts import signing
from contracts.abi import TOKEN_2
from contracts.emulated.contract import require
from contracts.emulated.host import Host
from contracts.emulated.storage import Numbers
from contracts.emulated.token import Token


class Token2(Token):
    interface = TOKEN_2

    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._nonces = Numbers(host, "nonces")

    def permit(
        self, owner: int, spender: int, amount: int, deadline: int, v: int, r: bytes, s: bytes
    ) -> None:
        require(self.host.timestamp <= deadline, "permit: expired")
        where, nonce = (self.host.chain_id, self.host.address), self._nonces[owner]
        typed = signing.permit_data(*where, owner, spender, amount, nonce, deadline)
        require(signing.is_signed_by(owner, typed, v, r, s), "permit: wrong signature")
        self._nonces[owner] = nonce + 1
        self._allowances[owner, spender] = amount
        self._emit("Approval", owner=owner, spender=spender, amount=amount)

    def nonces(self, owner: int) -> int:
        return self._nonces[owner]

    def DOMAIN_SEPARATOR(self) -> bytes:
        where = self.host.chain_id, self.host.address
        return signing.domain_hash(signing.permit_data(*where, 0, 0, 0, 0, 0))
