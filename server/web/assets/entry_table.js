import { commandFor, copyCommand } from "./command.js";
import { find, instantiate, keyedViews } from "./dom.js";
import { canDownloadVerified, downloadVerified } from "./download_card.js";
import { urlOf } from "./requests.js";
import { formatBytes, formatTime } from "./units.js";

/** @typedef {import("./entries.js").Entry} Entry */

const body = find("#rows");

/** @param {Entry} entry */
function rowFor(entry) {
  const [element] = instantiate("#row");
  const [name, size, time, actions] = element.children;
  element.className = entry.isFolder ? "folder" : "file";
  find("a", name).setAttribute("href", entry.href);
  find("a", name).textContent = entry.name;
  time.textContent = formatTime(entry.mtime);
  if (!entry.isFolder) {
    size.textContent = formatBytes(entry.size);
    size.setAttribute("title", `${entry.size} bytes`);
  }

  const [verify, copy] = instantiate("#actions");
  verify.onclick = () => downloadVerified(urlOf(entry.href), entry.name);
  copy.onclick = () => copyCommand(commandFor(urlOf(entry.href)));
  for (const button of canDownloadVerified && !entry.isFolder ? [verify, copy] : [copy]) {
    button.setAttribute("aria-label", `${button.title}: ${entry.name}`);
    actions.append(button);
  }
  return { element };
}

/**
 * Removes the rows that the server wrote, and gives what they said.
 * @returns {import("./entries.js").Listed[]}
 */
export function takeServedRows() {
  const listed = [...body.querySelectorAll("tr")].map((row) => ({
    name: String(find("a", row).textContent),
    href: String(find("a", row).getAttribute("href")),
    size: Number(row.dataset.size),
    mtime: Number(row.dataset.mtime),
  }));
  body.replaceChildren();
  return listed;
}

export const showRows = keyedViews(body, (/** @type {Entry} */ entry) => entry.href, rowFor);

/** @param {number} index */
export function focusRow(index) {
  if (body.children[index]) find("a", body.children[index]).focus();
}

/** The row that has the focus, or -1. */
export function focusedRow() {
  return [...body.children].findIndex((row) => row.contains(document.activeElement));
}
