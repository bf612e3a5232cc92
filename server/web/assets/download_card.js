import { drawMap, mapOf } from "./block_map.js";
import { find, instantiate, setText, showProblem } from "./dom.js";
import { Download } from "./download.js";
import { RateMeter } from "./rates.js";
import { causeOf } from "./requests.js";
import { formatBytes, formatDuration, formatRate } from "./units.js";

const REDRAW_MS = 200;

export const canDownloadVerified = "showSaveFilePicker" in window && "subtle" in crypto;

/**
 * @param {HTMLElement} card
 * @param {import("./partial_file.js").PartialFile | null} file
 * @param {RateMeter} [meter] While the download runs.
 */
function showProgress(card, file, meter) {
  if (!file) return;
  const { size, presentBytes } = file;
  const figures = [`${formatBytes(presentBytes)} of ${formatBytes(size)}`];
  const rate = meter && meter.update(performance.now() / 1000, presentBytes);
  if (rate) figures.push(formatRate(rate), `${formatDuration((size - presentBytes) / rate)} left`);
  setText(find(".figures", card), figures.join(" · "));
  const map = find(".map", card);
  drawMap(map, mapOf(file.present));
  map.setAttribute("aria-valuenow", String(size ? Math.floor(100 * presentBytes / size) : 100));
}

/**
 * Downloads into the file, which changes only if all goes well. Gives the root.
 * @param {HTMLElement} card
 * @param {string} url
 * @param {FileSystemFileHandle} handle
 * @param {AbortSignal} cancelled
 */
async function save(card, url, handle, cancelled) {
  const writer = (await handle.createWritable()).getWriter();
  const download = new Download(url, writer, cancelled);
  const meter = new RateMeter();
  const timer = setInterval(() => {
    showProgress(card, download.file, meter);
    setText(find(".state", card), download.setback && `Trying again: ${download.setback}.`);
  }, REDRAW_MS);
  const root = await download.run().finally(() => {
    clearInterval(timer);
    showProgress(card, download.file);
  }).catch(async (error) => {
    await writer.abort();
    throw error;
  });
  setText(find(".state", card), "Verified. The browser is saving the file…");
  find("button", card).hidden = true;
  await writer.close();
  return root;
}

/**
 * The dialog leaves an empty file, which must not pass for the download.
 * @param {FileSystemFileHandle} handle
 */
async function removeIfEmpty(handle) {
  try {
    if (handle.remove && (await handle.getFile()).size === 0) await handle.remove();
  } catch {
    // The card already says that nothing was saved.
  }
}

/**
 * @param {string} url
 * @param {FileSystemFileHandle} handle
 */
async function showDownload(url, handle) {
  const [card] = instantiate("#download");
  const button = find("button", card);
  const cancel = new AbortController();
  const warn = (/** @type {Event} */ event) => event.preventDefault();
  setText(find("h2", card), handle.name);
  button.onclick = () => cancel.abort();
  find("#tray").append(card);
  addEventListener("beforeunload", warn);
  try {
    const root = await save(card, url, handle, cancel.signal);
    setText(find(".state", card), `Saved and verified.${root && ` Root ${root}`}`);
    card.classList.add("done");
  } catch (error) {
    await removeIfEmpty(handle);
    const cause = cancel.signal.aborted ? "cancelled" : causeOf(error);
    setText(find(".state", card), `Not saved: ${cause}.`);
    card.classList.add("failed");
  }
  removeEventListener("beforeunload", warn);
  setText(button, "Close");
  button.hidden = false;
  button.onclick = () => card.remove();
}

/**
 * Asks where to save a file, and downloads it there from its block stream.
 * @param {string} url
 * @param {string} name
 */
export async function downloadVerified(url, name) {
  try {
    await showDownload(url, await window.showSaveFilePicker({ suggestedName: name }));
  } catch (error) {
    if (error instanceof DOMException && error.name === "AbortError") return;
    showProblem(`Cannot save there: ${causeOf(error)}`);
  }
}
