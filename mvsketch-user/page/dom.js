// Making elements, and bringing those on the page up to date. A string is only ever text.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Attributes */

/**
 * @param {Element} element
 * @param {Attributes} attributes
 * @param {(Child | Child[])[]} children
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined) element.setAttribute(name, String(value));
  }
  for (const child of children.flat()) if (child) element.append(child);
  return element;
}

/** @type {(tag: string, attributes?: Attributes, ...children: (Child | Child[])[]) => Element} */
export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

/** @type {typeof html} */
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * `main.js` carries out the action, with the value.
 * @type {(action: string, value: string, attributes: Attributes, ...label: Child[]) => Element}
 */
export const button = (action, value, attributes, ...label) =>
  html("button", { type: "button", "data-action": action, value, ...attributes }, label);

/** @param {string} id */
export function part(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * Shows these in a part of the page, and changes only what differs. So the focus, selected text and
 * opened details outlast an update. An element with `data-key` is followed to its new position.
 * @param {string} id
 * @param {(Child | Child[])[]} children
 */
export function show(id, ...children) {
  const target = part(id);
  const hadFocus = target.contains(document.activeElement);
  patch(target, html("div", {}, ...children));
  if (hadFocus && !target.contains(document.activeElement)) target.focus({ preventScroll: true });
}

/**
 * Each child by its key, or else by its kind and its rank among those of that kind.
 * @param {Node} parent
 */
function keyed(parent) {
  /** @type {Map<string, ChildNode>} */
  const children = new Map();
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const child of parent.childNodes) {
    const kind = `${child.nodeName} ${child instanceof Element && child.getAttribute("data-key")}`;
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    children.set(`${counts.get(kind)} ${kind}`, child);
  }
  return children;
}

/**
 * @param {Node} parent
 * @param {Node} model
 */
function patch(parent, model) {
  const [present, wanted] = [keyed(parent), keyed(model)];
  for (const [key, child] of present) if (!wanted.has(key)) child.remove();
  const selection = getSelection();
  const held = [document.activeElement, selection?.isCollapsed ? null : selection?.anchorNode];
  let next = parent.firstChild;
  for (const [key, fresh] of wanted) {
    const child = present.get(key) ?? fresh;
    if (child !== fresh) update(child, fresh);
    // To move a node is to lose its focus, so the others move around it.
    if (child === next || (isAhead(child, next) && held.some((it) => it && child.contains(it)))) {
      next = child.nextSibling;
    } else {
      parent.insertBefore(child, next);
    }
  }
}

/** @type {(node: Node, of: Node | null) => boolean} */
const isAhead = (node, of) =>
  Boolean(of && of.compareDocumentPosition(node) & Node.DOCUMENT_POSITION_FOLLOWING);

/**
 * @param {Node} node
 * @param {Node} model
 */
function update(node, model) {
  if (!(node instanceof Element && model instanceof Element)) {
    if (node.nodeValue !== model.nodeValue) node.nodeValue = model.nodeValue;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (name !== "open" && !model.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  patch(node, model);
}
