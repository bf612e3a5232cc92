// The frames of docs/protocol.md.

import { HASH_BYTES, toHex } from "./merkle.js";

/**
 * @typedef {{size: number, blockBytes: number}} Opening
 * @typedef {{index: number, hash: Uint8Array, data: Uint8Array | null}} Block
 * @typedef {{status: number, root: string, message: string}} Ending
 */

export const STREAM_TYPE = "application/vnd.circus.blocks";
export const Flag = { WITH_ROOT: 2, HASHES_ONLY: 4, RECHECK: 8 };
export const Status = { COMPLETE: 0, UNREADABLE: 2 };

const Type = { OPENING: 1, BLOCKS: 2, HASHES: 3, ENDING: 5, WANT: 16 };
const WIRE_VERSION = 1;
const HEADER_BYTES = 16;
const CHECKED_HEADER_BYTES = 12;
const MAX_FIELD_BYTES = 2 ** 20;
const MIN_BLOCK_BYTES = 2 ** 18;
const MAX_BLOCK_BYTES = 2 ** 28;
const MAX_BLOCKS = 2 ** 17;

/**
 * @param {Uint8Array} header
 * @param {Uint8Array} fields
 */
function checksum(header, fields) {
  let crc = ~0;
  for (const part of [header.subarray(0, CHECKED_HEADER_BYTES), fields]) {
    for (const byte of part) {
      crc ^= byte;
      for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
    }
  }
  return ~crc >>> 0;
}

/**
 * A request for blocks of the file's current version.
 * @param {number} flags
 * @param {{first: number, count: number}[]} runs
 */
export function wantFrame(flags, runs) {
  const runsAt = HEADER_BYTES + 14;
  const frame = new Uint8Array(runsAt + 8 * runs.length);
  const view = new DataView(frame.buffer);
  frame.set([WIRE_VERSION, Type.WANT]);
  view.setUint32(4, frame.length - HEADER_BYTES);
  view.setUint32(HEADER_BYTES, flags);
  view.setUint32(runsAt - 4, runs.length);
  runs.forEach(({ first, count }, index) => {
    view.setUint32(runsAt + 8 * index, first);
    view.setUint32(runsAt + 8 * index + 4, count);
  });
  view.setUint32(CHECKED_HEADER_BYTES, checksum(frame, frame.subarray(HEADER_BYTES)));
  return frame;
}

/** @param {boolean} condition */
function expect(condition) {
  if (!condition) throw new Error("the stream is damaged");
}

/** Reads one response: its opening, then its blocks. Throws if it is damaged or cut. */
export class BlockStream {
  /** @param {() => Promise<Uint8Array | undefined>} nextChunk Gives nothing at the end. */
  constructor(nextChunk) {
    this.nextChunk = nextChunk;
    this.chunk = new Uint8Array();
  }

  /** @returns {Promise<Opening>} */
  async opening() {
    const { type, fields } = await this.frame();
    expect(type === Type.OPENING);
    const size = Number(fields.getBigUint64(0));
    let blockBytes = MIN_BLOCK_BYTES;
    while (blockBytes < MAX_BLOCK_BYTES && size > blockBytes * MAX_BLOCKS) blockBytes *= 2;
    expect(fields.getUint32(8) === blockBytes && size <= blockBytes * MAX_BLOCKS);
    return { size, blockBytes };
  }

  /**
   * @param {Opening} opening
   * @param {(block: Block) => Promise<void>} take Gets no data from a Hashes frame.
   * @returns {Promise<Ending>}
   */
  async blocks({ size, blockBytes }, take) {
    for (;;) {
      const { type, fields, dataBytes } = await this.frame();
      if (type === Type.ENDING) {
        const rootBytes = fields.getUint8(1) ? HASH_BYTES : 0;
        const messageBytes = fields.getUint16(2 + rootBytes);
        const message = new Uint8Array(fields.buffer, 4 + rootBytes, messageBytes);
        return {
          status: fields.getUint8(0),
          root: toHex(new Uint8Array(fields.buffer, 2, rootBytes)),
          message: new TextDecoder().decode(message),
        };
      }
      if (type !== Type.BLOCKS && type !== Type.HASHES) {
        await this.consume(dataBytes);
        continue;
      }
      const first = fields.getUint32(0);
      const end = first + fields.getUint32(4);
      const bytesFrom = (/** @type {number} */ index) => Math.max(size - index * blockBytes, 0);
      expect(bytesFrom(end - 1) > 0);
      expect(dataBytes === (type === Type.BLOCKS ? bytesFrom(first) - bytesFrom(end) : 0));
      for (let index = first; index < end; index++) {
        const hash = new Uint8Array(fields.buffer, 8 + (index - first) * HASH_BYTES, HASH_BYTES);
        const data = dataBytes ? await this.read(Math.min(blockBytes, bytesFrom(index))) : null;
        await take({ index, hash, data });
      }
    }
  }

  /** @private */
  async frame() {
    const header = await this.read(HEADER_BYTES);
    const view = new DataView(header.buffer);
    expect(header[0] === WIRE_VERSION && view.getUint32(4) <= MAX_FIELD_BYTES);
    const fields = await this.read(view.getUint32(4));
    expect(view.getUint32(CHECKED_HEADER_BYTES) === checksum(header, fields));
    return { type: header[1], fields: new DataView(fields.buffer), dataBytes: view.getUint32(8) };
  }

  /**
   * @private
   * @param {number} count
   */
  async read(count) {
    const bytes = new Uint8Array(count);
    await this.consume(count, bytes);
    return bytes;
  }

  /**
   * @private
   * @param {number} count
   * @param {Uint8Array} [into]
   */
  async consume(count, into) {
    for (let done = 0; done < count;) {
      const chunk = this.chunk.length ? this.chunk : await this.nextChunk();
      if (!chunk) throw new Error("the stream was cut");
      const part = chunk.subarray(0, count - done);
      if (into) into.set(part, done);
      this.chunk = chunk.subarray(part.length);
      done += part.length;
    }
  }
}
