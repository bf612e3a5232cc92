"""The page's reader of block streams, fed seeded mutations in pieces of varying size."""

import random
import re
import struct

from support import wire
from support.content import BLOCK
from support.programs import ROOT

TAIL = b"the last block"
FRAMES = [
    (wire.OPENING, struct.pack(">QIqIH", 2 * BLOCK + len(TAIL), BLOCK, 0, 0, 1) + b"v", b""),
    (wire.HASHES, struct.pack(">II", 0, 2) + bytes(64), b""),
    (200, b"of a later release", b"data"),
    (wire.BLOCKS, struct.pack(">II", 2, 1) + bytes(32), TAIL),
    (wire.ENDING, bytes([0, 1]) + bytes(32) + struct.pack(">H", 2) + b"ok", b"")]

READ_ALL = """
  async function account(bytes, step) {
    const seen = [];
    let at = 0;
    const stream = new BlockStream(
      async () => (at < bytes.length ? bytes.subarray(at, at += step) : undefined));
    try {
      const opening = await stream.opening();
      const ending = await stream.blocks(opening, async ({ index, data }) => {
        const due = Math.min(opening.blockBytes, opening.size - index * opening.blockBytes);
        seen.push(due > 0 && (!data || data.length === due) ? `block ${index}` : "WRONG");
      });
      return [...seen, `ending ${ending.status}`];
    } catch (error) {
      return [...seen, "refused"];
    }
  }
  return Promise.all(arguments[0].map((hex) => {
    const bytes = Uint8Array.from(hex.match(/../g) || [], (pair) => parseInt(pair, 16));
    return Promise.all([1, 7, bytes.length].map((step) => account(bytes, step)));
  }));
"""


def source_of(*names):
    text = "".join((ROOT / "server/web/assets" / name).read_text() for name in names)
    return re.sub(r"^import .*|^export ", "", text, flags=re.M)


def mutated(chance):
    """Checksums are made after the change, so that it reaches what reads the fields."""
    frames = list(FRAMES)
    for _ in range(chance.randint(1, 3)):
        place = chance.randrange(len(frames))
        kind, fields, data = frames[place]
        at = chance.randrange(min(len(fields), 16) + 1)
        changed = fields[:at] + chance.choice([b"\0", b"\1", b"\2", b"\xff"]) + fields[at + 1:]
        frames[place] = chance.choice([*3 * [(kind, changed, data)], (kind, fields[:at], data),
                                       (kind, fields, data + b"x"), chance.choice(FRAMES),
                                       (chance.randrange(7), fields, data)])
    stream = b"".join(wire.frame(*frame) for frame in frames)
    return stream[:chance.randrange(len(stream))] if chance.random() < 0.1 else stream


def test_a_stream_reads_the_same_however_it_is_cut_and_no_block_is_misshapen(browser):
    chance = random.Random(1)
    streams = [b"".join(wire.frame(*frame) for frame in FRAMES),
               *(mutated(chance) for _ in range(2000))]
    accounts = browser.run(source_of("merkle.js", "block_stream.js") + READ_ALL,
                           [stream.hex() for stream in streams])
    assert accounts[0][0] == ["block 0", "block 1", "block 2", "ending 0"]
    for stream, (bytewise, *others) in zip(streams, accounts):
        assert "WRONG" not in bytewise and others == [bytewise] * 2, stream.hex()
    assert {"refused", "ending 0"} <= {account[0][-1] for account in accounts[1:]}
