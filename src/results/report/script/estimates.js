// The table of estimates, with the posterior intervals of its rows on one axis.

/** The least width of the intervals' column, in pixels. */
const INTERVAL_WIDTH = 230;

function numberCells(estimate) {
  const { mean, mean_interval: [, upper], effective_sample_size: ess } = estimate;
  const margin = finite(mean) && finite(upper) ? upper - mean : NaN;
  return [
    knownTo(mean, margin, 2),
    finite(margin) ? `± ${figures(margin, 2)}` : MISSING,
    ess > 0 ? (ess < 1e7 ? whole(Number(ess.toPrecision(3))) : figures(ess, 2)) : MISSING,
    knownTo(estimate.sd, estimate.sd_se),
    ...estimate.quantiles.map(({ value, se }) => (finite(mean) ? knownTo(value, se) : MISSING)),
  ].map((text, column) => html("td", column === 1 ? { class: "error-text" } : {}, html("span", {}, text)));
}

/** Pads a column's numbers on the right, so that their points line up. */
function alignPoints(cells) {
  const fraction = (cell) => /[.e].*/.exec(cell.textContent)?.[0].length ?? 0;
  const width = (cell) => Math.max(fraction(cell) - 0.55, 0);
  const widest = Math.max(...cells.map(width));
  for (const cell of cells) cell.firstChild.style.paddingRight = `${Math.min(widest - width(cell), 5)}ch`;
}

function posteriorInterval({ mean, quantiles }) {
  const ends = [quantiles[0]?.value, quantiles.at(-1)?.value];
  return finite(mean) && ends.every(finite) ? ends : [];
}

/** Positions are percentages, so that the column can take any width. */
function intervalAxis(estimates) {
  const values = estimates.flatMap((estimate) => [estimate.mean, ...posteriorInterval(estimate)]).filter(finite);
  const scale = values.length ? linearScale(Math.min(...values), Math.max(...values)) : linearScale(-1, 1);
  return { ticks: fittingTicks(scale, INTERVAL_WIDTH), at: (value) => `${(100 * scale.at(value)).toFixed(2)}%` };
}

function intervalCell(shapes) {
  return html("td", { class: "interval" }, svg("svg", { "aria-hidden": true }, ...shapes));
}

function intervalShapes(estimate, { ticks, at }) {
  const shapes = ticks.map(({ value }) =>
    svg("line", { class: value === 0 ? "axis" : "grid", x1: at(value), x2: at(value), y2: "100%" }));
  const [low, high] = posteriorInterval(estimate);
  if (finite(low)) shapes.push(svg("line", { class: "span", x1: at(low), x2: at(high), y1: "50%", y2: "50%" }));
  if (finite(estimate.mean)) shapes.push(svg("circle", { class: "dot", cx: at(estimate.mean), cy: "50%", r: 4 }));
  return shapes;
}

function drawEstimates(estimates) {
  const axis = intervalAxis(estimates);
  const cells = estimates.map(numberCells);
  cells[0]?.forEach((_, column) => alignPoints(cells.map((row) => row[column])));
  const row = (estimate, index) => html("tr", {},
    html("th", { scope: "row" }, nameOf(estimate)), ...cells[index], intervalCell(intervalShapes(estimate, axis)));
  const labels = axis.ticks.map(({ value, label }) =>
    svg("text", { x: axis.at(value), y: 15, "text-anchor": "middle" }, label));
  select("tbody").replaceChildren(...estimates.map(row));
  select("tfoot").replaceChildren(html("tr", {}, html("td"), html("td", { colspan: 7 }), intervalCell(labels)));
  select("tfoot").hidden = estimates.length === 0;
}
