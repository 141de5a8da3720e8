// Building elements. Strings only ever become text nodes, so no name can become markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const icon = (name) =>
  svg("svg", { class: "icon", "aria-hidden": true }, svg("use", { href: `#${name}` }));

// Not `disabled`, which would drop the keyboard's focus at the end of a list.
export const button = (label, action, enabled = true, attributes = {}) =>
  html("button", { "data-action": action, "aria-disabled": !enabled, ...attributes }, label);

export const terms = (pairs) =>
  pairs.map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value)));

function patchChildren(parent, wanted) {
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) patch(old, node);
  });
}

function patch(old, node) {
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, [...node.childNodes]);
}

// Changes only what differs, so that focus, selection and scrolling survive each update.
export function show(id, ...children) {
  const parent = byId(id);
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  patchChildren(parent, [...fill(document.createDocumentFragment(), {}, children).childNodes]);
  if (key && document.activeElement.dataset.key !== key) {
    parent.querySelector(`[data-key="${key}"]`)?.focus({ preventScroll: true });
  }
}
