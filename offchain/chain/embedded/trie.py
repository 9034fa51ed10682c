"""Ethereum's Merkle Patricia trie, updated a block at a time.

py-evm's own trie encodes a key's whole path anew for each key, and files nodes by hash, so that
it keeps every old one. This one visits a node once a block, and files it by its place, so that
only the newest state takes room. The roots are the same. No key may be the start of another.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import rlp
from eth.constants import BLANK_ROOT_HASH
from eth_hash.auto import keccak
from rlp.codec import encode_raw, length_prefix

# A parent holds a child's hash or, if that is no shorter, the child itself as a list.
Reference = bytes | list[Any]
KEPT_NODES = 4096  # Several times what a window of 40 members walks in a year-old trie.


class Leaf(NamedTuple):
    path: str
    value: bytes


class Extension(NamedTuple):
    path: str
    child: Reference


class Branch(NamedTuple):
    children: list[Reference]


Node = Leaf | Extension | Branch | None


class BrokenTrie(Exception):
    """A stored node is missing, or is not the one that its parent names."""


class RecentNodes:
    """The nodes last used, by hash, each with its encoding.

    The trie deepens as the ledger ages, but one block mostly walks the paths of the block before.
    """

    def __init__(self) -> None:
        self._nodes: OrderedDict[bytes, tuple[bytes, Node]] = OrderedDict()

    def find(self, node_hash: bytes) -> tuple[bytes, Node] | None:
        if found := self._nodes.get(node_hash):
            self._nodes.move_to_end(node_hash)
        return found

    def keep(self, node_hash: bytes, encoded: bytes, node: Node) -> None:
        self._nodes[node_hash] = encoded, node
        if len(self._nodes) > KEPT_NODES:
            self._nodes.popitem(last=False)


class Trie:
    """Paths are strings of hexadecimal digits, and `read` gives the stored node at a path."""

    def __init__(
        self, root: bytes, read: Callable[[str], bytes | None], recent: RecentNodes | None = None
    ) -> None:
        self._root: Reference = b"" if root == BLANK_ROOT_HASH else root
        self._read = read
        self._recent = recent or RecentNodes()
        self._stored: dict[str, bytes | None] = {}
        self.written: dict[str, bytes | None] = {}
        """The nodes to store by path, with `None` for those to drop."""

    def get(self, key: bytes) -> bytes:
        """What the key holds before `update`, or nothing."""
        path, depth, reference = key.hex(), 0, self._root
        while reference:
            if isinstance(reference, list):
                node = _node(reference)
            else:
                _, node = self._recent.find(reference) or self._load(reference, path[:depth])
            if isinstance(node, Branch):
                reference, depth = node.children[int(path[depth], 16)], depth + 1
            elif node is None or not path.startswith(node.path, depth):
                break
            elif isinstance(node, Leaf):
                return node.value
            else:
                reference, depth = node.child, depth + len(node.path)
        return b""

    def update(self, changes: Mapping[bytes, bytes]) -> bytes:
        """Set the keys, drop those given an empty value, and return the new root."""
        paths = {key.hex(): value for key, value in changes.items()}
        top = self._apply(self._take(self._root, ""), "", paths)
        if top is None:
            return BLANK_ROOT_HASH
        root = self._store(top, _encode(top), "")
        self.written = {p: n for p, n in self.written.items() if n != self._stored.get(p)}
        return root

    def _apply(self, node: Node, place: str, changes: dict[str, bytes]) -> Node:
        """Make the changes, whose keys are whole paths, below the node at `place`."""
        if not changes:
            return node
        if isinstance(node, Leaf):
            changes = {place + node.path: node.value} | changes
            node = None
        if node is None:
            changes = {key: value for key, value in changes.items() if value}
            if len(changes) < 2:
                return next((Leaf(k[len(place) :], v) for k, v in changes.items()), None)
        return self._fork(node, place, changes)

    def _fork(self, node: Extension | Branch | None, place: str, changes: dict[str, bytes]) -> Node:
        children: list[Reference] = [*node.children] if isinstance(node, Branch) else [b""] * 16
        opened: dict[str, Node] = {}
        if isinstance(node, Extension) and len(node.path) > 1:
            opened[node.path[0]] = Extension(node.path[1:], node.child)
        elif isinstance(node, Extension):
            children[int(node.path, 16)] = node.child
        groups: dict[str, dict[str, bytes]] = defaultdict(dict)
        for key, value in changes.items():
            groups[key[len(place)]][key] = value
        for digit, group in groups.items():
            child = opened.get(digit) or self._take(children[int(digit, 16)], place + digit)
            opened[digit] = self._apply(child, place + digit, group)
        for digit, child in opened.items():
            children[int(digit, 16)] = self._put(child, place + digit)
        return self._shorten(children, place)

    def _shorten(self, children: list[Reference], place: str) -> Node:
        """A branch needs two children; with one, it merges into that child."""
        used = [index for index, child in enumerate(children) if child]
        if len(used) != 1:
            return Branch(children) if used else None
        digit = f"{used[0]:x}"
        only = self._take(children[used[0]], place + digit)
        if isinstance(only, Leaf | Extension):
            return only._replace(path=digit + only.path)
        return Extension(digit, self._put(only, place + digit))

    def _take(self, reference: Reference, place: str) -> Node:
        """Lift a node out of the store."""
        if isinstance(reference, list):
            return _node(reference)
        if not reference:
            return None
        encoded, node = self._recent.find(reference) or self._load(reference, place)
        if self.written.get(place) is None:
            self._stored[place] = encoded
        self.written[place] = None
        return node

    def _load(self, node_hash: bytes, place: str) -> tuple[bytes, Node]:
        encoded = self.written.get(place) or self._read(place)
        if not isinstance(encoded, bytes) or keccak(encoded) != node_hash:
            raise BrokenTrie(place)
        self._recent.keep(node_hash, encoded, node := _decode(encoded))
        return encoded, node

    def _put(self, node: Node, place: str) -> Reference:
        if node is None:
            return b""
        encoded = _encode(node)
        return _fields(node) if len(encoded) < 32 else self._store(node, encoded, place)

    def _store(self, node: Node, encoded: bytes, place: str) -> bytes:
        self.written[place] = encoded
        self._recent.keep(node_hash := keccak(encoded), encoded, node)
        return node_hash


def list_root(items: Sequence[bytes]) -> bytes:
    """The root of a block's transactions or receipts."""
    trie = Trie(BLANK_ROOT_HASH, lambda _: None)
    return trie.update({rlp.encode(index): item for index, item in enumerate(items)})


def _encode(node: Leaf | Extension | Branch) -> bytes:
    """A node's RLP. Most are branches of hashes, on which the library is several times slower."""
    if isinstance(node, Branch):
        items = [
            b"\x80" if not child else b"\xa0" + child if type(child) is bytes else encode_raw(child)
            for child in node.children
        ]
        body = b"".join(items) + b"\x80"
        return bytes(length_prefix(len(body), 0xC0)) + body
    return bytes(encode_raw(_fields(node)))


def _decode(encoded: bytes) -> Node:
    """`encoded` is known by its hash to be a node."""
    at = 1 + max(0, encoded[0] - 0xF7)
    items: list[Reference] = []
    while at < len(encoded) and encoded[at] in (0x80, 0xA0):
        end = at + 1 + encoded[at] - 0x80
        items.append(encoded[at + 1 : end])
        at = end
    return _node(items if at == len(encoded) else rlp.decode(encoded))


def _fields(node: Leaf | Extension | Branch) -> list[Any]:
    if isinstance(node, Branch):
        return [*node.children, b""]
    odd = len(node.path) % 2
    flag = 2 * isinstance(node, Leaf) + odd
    return [bytes.fromhex(f"{flag}{'' if odd else '0'}{node.path}"), node[1]]


def _node(fields: list[Any]) -> Node:
    if len(fields) > 2:
        return Branch(fields[:16])
    digits = fields[0].hex()
    flag = int(digits[0])
    path = digits[1:] if flag % 2 else digits[2:]
    return Leaf(path, fields[1]) if flag >= 2 else Extension(path, fields[1])
