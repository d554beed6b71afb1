// Making and updating nodes. A string always becomes a text node, so a partner's text stays text.

/** @typedef {Node | string | number | false | null | undefined | any[]} Content Arrays hold more of the same. */
/** @typedef {Record<string, any>} Attributes */

/** @param {Content} content @returns {Node[]} */
export function nodes(content) {
  if (Array.isArray(content)) return content.flatMap(nodes);
  if (content instanceof Node) return [content];
  return content || content === 0 ? [new Text(String(content))] : [];
}

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Content} content */
function furnish(element, attributes, content) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') Object.assign(element, { [name]: value });
    else if (value !== false && value != null) element.setAttribute(name, value === true ? '' : value);
  }
  element.append(...nodes(content));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag @param {Attributes} [attributes] @param {Content[]} content
 */
export const el = (tag, attributes = {}, ...content) => furnish(document.createElement(tag), attributes, content);

/** @param {string} tag @param {Attributes} attributes @param {Content[]} content */
export const svg = (tag, attributes, ...content) =>
  furnish(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, content);

/** An element of index.html. @param {string} selector */
export const fixture = selector => /** @type {HTMLElement} */ (document.querySelector(selector));

/** @param {Element} parent @param {Content[]} content */
export const fill = (parent, ...content) => parent.replaceChildren(...nodes(content));

/** @param {Node} node */
const identity = node => `${node.nodeName} ${node instanceof Element ? node.getAttribute('data-key') : ''}`;

/** @param {Node} old @param {Node} fresh */
function update(old, fresh) {
  if (old instanceof Element && fresh instanceof Element) {
    for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    if (old instanceof HTMLElement && fresh instanceof HTMLElement) old.onclick = fresh.onclick;
    patch(old, [...fresh.childNodes]);
  } else if (old.nodeValue !== fresh.nodeValue) {
    const selection = getSelection();
    if (selection?.type !== 'Range' || !selection.containsNode(old, true)) old.nodeValue = fresh.nodeValue;
  }
}

/**
 * Like `fill`, but keeps the nodes that are there, and with them focus, selection and scrolling. Nodes pair up by
 * tag and `data-key`, so a button under the operator's finger never becomes another row's.
 * @param {Element} parent @param {Content[]} content
 */
export function patch(parent, ...content) {
  const [spare, focused] = [Map.groupBy(parent.childNodes, identity), document.activeElement];
  const wanted = nodes(content).map(fresh => {
    const old = spare.get(identity(fresh))?.shift();
    if (old && old !== fresh) update(old, fresh);
    return old ?? fresh;
  });
  for (const unused of [...spare.values()].flat()) unused.remove();
  wanted.forEach(
    (node, at) => parent.childNodes[at] === node || parent.insertBefore(node, parent.childNodes[at] ?? null),
  );
  if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
}
