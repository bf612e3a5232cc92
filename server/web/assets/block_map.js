// A map has a character for each stretch of blocks: "#" for all, "+" for some, "." for none.

const MAX_CELLS = 512;

/** @param {Uint8Array} blocks 1 for each block that is there. */
export function mapOf(blocks) {
  const cells = Math.min(blocks.length, MAX_CELLS);
  const startOf = (/** @type {number} */ cell) => Math.floor(cell * blocks.length / cells);
  return Array.from({ length: cells }, (_, cell) => {
    const stretch = blocks.subarray(startOf(cell), startOf(cell + 1));
    if (!stretch.includes(0)) return "#";
    return stretch.includes(1) ? "+" : ".";
  }).join("");
}

/** @param {string} map */
export function complementOf(map) {
  return map.replace(/[#.]/g, (cell) => (cell === "#" ? "." : "#"));
}

/**
 * Gives a picture its own units, which stretch to fill it.
 * @param {Element} svg
 * @param {number} width
 */
export function stretchTo(svg, width) {
  svg.setAttribute("viewBox", `0 0 ${Math.max(width, 1)} 1`);
  svg.setAttribute("preserveAspectRatio", "none");
}

/**
 * @param {Element} svg
 * @param {string} map
 */
export function drawMap(svg, map) {
  stretchTo(svg, map.length);
  svg.replaceChildren(...Object.entries({ all: /#+/g, some: /\++/g }).map(([name, pattern]) => {
    const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
    const boxes = [...map.matchAll(pattern)].map((run) => `M${run.index} 0v1h${run[0].length}V0z`);
    path.setAttribute("class", name);
    path.setAttribute("d", boxes.join(""));
    return path;
  }));
}
