// The hashes of docs/protocol.md.

export const HASH_BYTES = 32;
const LEAF_BYTES = 16 * 1024;

/**
 * The hashes of each piece of the bytes, end to end.
 * @param {Uint8Array} bytes
 * @param {number} pieceBytes
 */
async function hashPieces(bytes, pieceBytes) {
  const hashes = new Uint8Array(Math.ceil(bytes.length / pieceBytes) * HASH_BYTES);
  await Promise.all(Array.from({ length: hashes.length / HASH_BYTES }, async (_, index) => {
    const piece = bytes.subarray(index * pieceBytes, (index + 1) * pieceBytes);
    hashes.set(new Uint8Array(await crypto.subtle.digest("SHA-256", piece)), index * HASH_BYTES);
  }));
  return hashes;
}

/**
 * The top of the tree over a layer, padded to the first power of two that is at least `width`.
 * @param {Uint8Array} hashes
 * @param {number} width
 * @param {Uint8Array} padding
 */
async function reduce(hashes, width, padding) {
  let layer = new Uint8Array(2 ** Math.ceil(Math.log2(width)) * HASH_BYTES);
  layer.set(hashes);
  for (let at = hashes.length; at < layer.length; at += HASH_BYTES) layer.set(padding, at);
  while (layer.length > HASH_BYTES) layer = await hashPieces(layer, 2 * HASH_BYTES);
  return layer;
}

/**
 * @param {Uint8Array} block
 * @param {number} spanBytes The block size; or the file's size, if that is smaller.
 */
export async function blockHash(block, spanBytes) {
  const leaves = await hashPieces(block, LEAF_BYTES);
  return reduce(leaves, Math.ceil(spanBytes / LEAF_BYTES), new Uint8Array(HASH_BYTES));
}

/**
 * @param {Uint8Array} blockHashes End to end; at least one.
 * @param {number} blockBytes
 */
export async function rootOf(blockHashes, blockBytes) {
  const padding = await blockHash(new Uint8Array(), blockBytes);
  return reduce(blockHashes, blockHashes.length / HASH_BYTES, padding);
}

/** @param {Uint8Array} hash */
export function toHex(hash) {
  return Array.from(hash, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
