// Which quantities are shown. Only one page of them is ever in the DOM.

/** Least first. What could not be estimated leads by precision, and trails otherwise. */
const ORDERS = {
  model: () => 0,
  precision: ({ effective_sample_size: ess, sd }) => (sd === 0 ? Infinity : (ess ?? -Infinity)),
  signal: ({ mean, sd }) => (sd > 0 ? -Math.abs(mean) / sd : Infinity),
  spread: ({ sd }) => -(sd ?? -Infinity),
};

/** Fills `holder` with controls that call `turnTo`, and returns the function that updates them. */
function pager(holder, turnTo) {
  const status = html("output");
  const [previous, next] = ["Previous", "Next"].map((label) => html("button", { type: "button" }, label));
  const number = html("input", { type: "number", min: 1 });
  const total = html("span");
  const controls = [previous, html("label", {}, "Page", number, total), next];
  holder.append(status, ...controls);
  number.onchange = () => turnTo(number.valueAsNumber);
  return (page, pages, text) => {
    status.value = text;
    number.value = page;
    number.max = pages;
    total.textContent = `of ${pages}`;
    for (const control of controls) control.hidden = pages === 1;
    for (const [button, target] of [[previous, page - 1], [next, page + 1]]) {
      button.onclick = () => turnTo(target);
      // A button that is really disabled would lose the keyboard's focus.
      button.setAttribute("aria-disabled", target < 1 || target > pages);
    }
  };
}

/** Calls `draw` with the page on show, now and at each change. `?filter=` and `?page=` set the first. */
function browse(estimates, draw) {
  const [filter, order, pageSize] = ["#filter", "#order", "#page-size"].map(select);
  const pagers = [...document.querySelectorAll(".pager")].map((holder) => pager(holder, (page) => {
    // The table above may change in height, which must not move the control in use.
    const before = holder.getBoundingClientRect().top;
    turnTo(page);
    scrollBy(0, holder.getBoundingClientRect().top - before);
  }));

  function turnTo(wanted) {
    const [part, rank, size] = [filter.value.trim().toLowerCase(), ORDERS[order.value], Number(pageSize.value)];
    const matches = estimates.filter(({ name }) => name.toLowerCase().includes(part));
    matches.sort((a, b) => rank(a) - rank(b) || 0);
    const pages = Math.max(1, Math.ceil(matches.length / size));
    const page = clamp(Math.round(wanted) || 1, 1, pages);
    const skipped = (page - 1) * size;
    const shown = matches.slice(skipped, skipped + size);
    const range = `${whole(skipped + 1)}–${whole(skipped + shown.length)} of ${whole(matches.length)}`;
    const status = shown.length ? range + (part ? " matching" : "") : "No name matches the filter";
    for (const update of pagers) update(page, pages, status);
    draw(shown);
  }

  const query = new URLSearchParams(location.search);
  filter.value = query.get("filter") ?? "";
  filter.oninput = order.onchange = pageSize.onchange = () => turnTo(1);
  turnTo(Number(query.get("page")));
}
