import random

import pytest
import rlp
from eth.constants import BLANK_ROOT_HASH
from trie import HexaryTrie

from offchain.chain.embedded.trie import BrokenTrie, RecentNodes, Trie, list_root


def apply(nodes, root, changes, recent=None):
    trie = Trie(root, nodes.get, recent)
    replaced = {key: old for key in changes if (old := trie.get(key))}
    root = trie.update(changes)
    for path, node in trie.written.items():
        if node:
            nodes[path] = node
        else:
            nodes.pop(path, None)
    return root, replaced


@pytest.mark.parametrize("kept", [0, 5, 4096])
@pytest.mark.parametrize("seed", range(12))
def test_roots_match_py_evms_trie_and_no_old_node_is_kept(seed, kept, monkeypatch):
    monkeypatch.setattr("offchain.chain.embedded.trie.KEPT_NODES", kept)
    rng, recent = random.Random(seed), RecentNodes()
    # Few distinct bytes give long shared paths, and short values give inlined nodes.
    alphabet = rng.choice([b"\0\1\x10", b"\0\1", bytes(range(256))])
    length = rng.choice([2, 4, 32])
    keys = [bytes(rng.choices(alphabet, k=length)) for _ in range(30)]
    nodes, root, held, reference = {}, BLANK_ROOT_HASH, {}, HexaryTrie({})
    for _ in range(25):
        sizes = rng.choice([(0, 0, 0, 1), (0, 1, 40), (1, 40)])
        chosen = rng.choices(keys, k=rng.choice([1, 3, 25]))
        changes = {key: rng.randbytes(rng.choice(sizes)) for key in chosen}
        apply(dict(nodes), root, dict.fromkeys(chosen, b"a block that is never mined"), recent)
        root, replaced = apply(nodes, root, changes, recent)
        assert replaced == {key: held[key] for key in changes if held.get(key)}
        held |= changes
        for key, value in changes.items():
            reference[key] = value
        assert root == reference.root_hash
        afresh = {}
        apply(afresh, BLANK_ROOT_HASH, held)
        assert nodes == afresh


@pytest.mark.parametrize("count", [0, 1, 2, 17, 130, 300])
def test_a_blocks_list_has_ethereums_root(count):
    items = [bytes([index % 251]) * (index % 40 + 1) for index in range(count)]
    reference = HexaryTrie({})
    for index, item in enumerate(items):
        reference[rlp.encode(index)] = item
    assert list_root(items) == reference.root_hash


def test_a_changed_node_is_noticed():
    nodes = {}
    root, _ = apply(nodes, BLANK_ROOT_HASH, {b"\x10": b"a" * 40, b"\x20": b"b" * 40})
    nodes["2"] = nodes["1"]
    with pytest.raises(BrokenTrie):
        apply(nodes, root, {b"\x20": b"c"})


def test_a_block_like_the_last_reads_no_node():
    rng, nodes, recent = random.Random(0), {}, RecentNodes()
    keys = [rng.randbytes(32) for _ in range(500)]
    root, _ = apply(nodes, BLANK_ROOT_HASH, dict.fromkeys(keys, b"a"))
    root, _ = apply(nodes, root, dict.fromkeys(keys[:40], b"b"), recent)
    changes = dict.fromkeys(keys[:40], b"c")
    assert apply({}, root, changes, recent) == apply(nodes, root, changes)
