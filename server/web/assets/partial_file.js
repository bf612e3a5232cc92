import { HASH_BYTES, blockHash, rootOf, toHex } from "./merkle.js";

/** @typedef {import("./block_stream.js").Block} Block */

/** The verified blocks of a download. Nothing shows in the file until its writer closes. */
export class PartialFile {
  /**
   * @param {WritableStreamDefaultWriter} writer
   * @param {import("./block_stream.js").Opening} opening
   */
  constructor(writer, { size, blockBytes }) {
    this.writer = writer;
    this.size = size;
    this.blockBytes = blockBytes;
    /** 1 for each block that is verified and written. */
    this.present = new Uint8Array(Math.ceil(size / blockBytes));
    this.hashes = new Uint8Array(this.present.length * HASH_BYTES);
    this.presentBytes = 0;
  }

  /**
   * Writes a block if it matches its hash, and says whether it did.
   * @param {Block} block
   * @param {Uint8Array} data
   */
  async add({ index, hash }, data) {
    const actual = await blockHash(data, Math.min(this.blockBytes, this.size));
    if (toHex(actual) !== toHex(hash)) return false;
    await this.writer.write({ type: "write", position: index * this.blockBytes, data });
    this.hashes.set(hash, index * HASH_BYTES);
    this.mark(index, 1);
    return true;
  }

  /** @param {Block} block */
  dropIfDifferent({ index, hash }) {
    if (hash.some((byte, at) => byte !== this.hashes[index * HASH_BYTES + at])) this.mark(index, 0);
  }

  missingRuns() {
    const runs = [];
    for (let first = this.present.indexOf(0); first >= 0;) {
      const next = this.present.indexOf(1, first);
      const end = next < 0 ? this.present.length : next;
      runs.push({ first, count: end - first });
      first = this.present.indexOf(0, end);
    }
    return runs;
  }

  /** In hex, and empty for an empty file. Requires every block. */
  async root() {
    return this.size ? toHex(await rootOf(this.hashes, this.blockBytes)) : "";
  }

  /**
   * @private
   * @param {number} index
   * @param {0 | 1} present
   */
  mark(index, present) {
    const bytes = Math.min(this.blockBytes, this.size - index * this.blockBytes);
    this.presentBytes += (present - this.present[index]) * bytes;
    this.present[index] = present;
  }
}
