// Building the DOM. Strings only ever become text nodes, so no name can become markup.

function furnish(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function select(selector) {
  return document.querySelector(selector);
}

/** Isolated, so that a right-to-left name cannot reorder the numbers beside it. */
function nameOf(estimate) {
  return html("bdi", { class: "name" }, estimate.name);
}

/** Stands where there is nothing to draw. */
function blank(reason) {
  return html("p", { class: "blank" }, reason);
}
