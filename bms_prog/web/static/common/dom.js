// Builds elements. A string always becomes a text node, so no name or message can turn into markup.

export const byId = (id) => document.getElementById(id);

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null) element.setAttribute(name, value);
  }
  element.append(...children.filter((child) => child !== null));
  return element;
}

export function button(label, onClick, kind = null) {
  const element = html("button", { type: "button", class: kind }, label);
  element.addEventListener("click", onClick);
  return element;
}

/**
 * Serves the buttons under `parent` by their data-do. Buttons that `show` redraws need this, since it may keep an old
 * button, and with it an old listener.
 */
export function onDo(parent, handlers) {
  parent.addEventListener("click", ({ target }) => {
    const { dataset } = target.closest("[data-do]") ?? {};
    if (dataset) handlers[dataset.do]?.(dataset);
  });
}

/** Changes only the nodes that differ, so that an update keeps the focus, a selection and a click under way. */
export function show(parent, ...children) {
  const wanted = children.filter((child) => child !== null);
  wanted.forEach((child, index) => {
    const next = typeof child === "string" ? document.createTextNode(child) : child;
    const current = parent.childNodes[index];
    if (!current) parent.append(next);
    else if (current.isEqualNode(next)) return;
    else if (next.type === "checkbox" && current.value === next.value) setTicked(current, next.checked);
    else if (next.firstChild && current.cloneNode().isEqualNode(next.cloneNode())) show(current, ...next.childNodes);
    else current.replaceWith(next);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function setTicked(box, isTicked) {
  box.checked = box.defaultChecked = isTicked;
}
