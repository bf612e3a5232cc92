"""Test files, and the Merkle tree computed independently of the programs."""

import hashlib
import os
import random

KIB = 1024
MIB = 1024 * KIB
GIB = 1024 * MIB
LEAF = 16 * KIB
BLOCK = 256 * KIB
LONG_AGO_NS = 1_600_000_000_123_456_789


def content(size, seed=0):
    return random.Random(seed).randbytes(size)


def publish(path, data, mtime_ns=LONG_AGO_NS):
    """Puts a file in place by rename, old enough to be served at once. Returns the data."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.parent / ".draft"
    draft.write_bytes(data)
    draft.chmod(0o644)
    os.utime(draft, ns=(mtime_ns, mtime_ns))
    draft.rename(path)
    return data


def subtree_hash(data, at_least_leaves=1):
    layer = [hashlib.sha256(data[i:i + LEAF]).digest() for i in range(0, len(data), LEAF)]
    while len(layer) < at_least_leaves or len(layer) & (len(layer) - 1):
        layer.append(bytes(32))
    while len(layer) > 1:
        layer = [hashlib.sha256(a + b).digest() for a, b in zip(layer[::2], layer[1::2])]
    return layer[0]


def root_of(data):
    """In hex; None for no data."""
    return subtree_hash(data).hex() if data else None


def block_hash(data, index):
    leaves = BLOCK // LEAF if len(data) > BLOCK else 1
    return subtree_hash(data[index * BLOCK:(index + 1) * BLOCK], leaves)
