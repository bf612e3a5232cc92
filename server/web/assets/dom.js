/**
 * The element that must be there.
 * @param {string} selector
 * @param {ParentNode} within
 */
export function find(selector, within = document) {
  const found = within.querySelector(selector);
  if (!found) throw new Error(`the page has no ${selector}`);
  return /** @type {HTMLElement} */ (found);
}

/**
 * A copy of a template's elements.
 * @param {string} selector
 */
export function instantiate(selector) {
  const template = /** @type {HTMLTemplateElement} */ (find(selector));
  return /** @type {HTMLElement[]} */ ([...document.importNode(template.content, true).children]);
}

/**
 * Leaves unchanged text alone, so that it stays selected and is not read aloud again.
 * @param {HTMLElement} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @param {string} message Empty if all is well. */
export function showProblem(message) {
  setText(find("#problem"), message);
  find("#problem").hidden = !message;
}

/**
 * Keeps one view in `parent` for each item, in order. A view lives as long as its key is present.
 * @template Item
 * @template {{element: HTMLElement}} View
 * @param {HTMLElement} parent
 * @param {(item: Item) => string | number} keyOf
 * @param {(item: Item) => View} create
 * @returns {(items: Item[]) => View[]}
 */
export function keyedViews(parent, keyOf, create) {
  /** @type {Map<string | number, View>} */
  let known = new Map();
  return (items) => {
    const views = items.map((item) => known.get(keyOf(item)) || create(item));
    const kept = new Map(items.map((item, index) => [keyOf(item), views[index]]));
    for (const [key, view] of known) {
      if (!kept.has(key)) view.element.remove();
    }
    let place = parent.firstElementChild;
    for (const { element } of views) {
      if (element === place) place = place.nextElementSibling;
      else parent.insertBefore(element, place);
    }
    known = kept;
    return views;
  };
}
