// The draws of a few quantities against each other, with divergences marked.

/** A quantity that is always positive and spans over this factor is drawn on a log scale, where a funnel shows. */
const LOG_SPAN = 30;

function pairScale(values) {
  const [least, greatest] = [Math.min(...values), Math.max(...values)];
  return least > 0 && greatest > LOG_SPAN * least ? logScale(least, greatest) : linearScale(least, greatest);
}

function pairsSentence({ draws, divergences, pairs }) {
  const bound = finite(draws.total_variation)
    ? ` Their law is within ${percent(draws.total_variation, 2)} of the posterior in total variation.`
    : "";
  const marked = pairs.divergent.length
    ? ` Red marks the ${whole(pairs.divergent.length)} at which a trajectory had just diverged.`
    : divergences ? " No divergence fell at a draw." : " No trajectory diverged.";
  return `Some of the run's ${whole(draws.count)} draws, for the least precise elements of the first variables.${bound}${marked}`;
}

function drawPairs(summary) {
  const { pairs, estimates } = summary;
  select("#pairs .lead").textContent = pairsSentence(summary);
  const panels = pairs.quantities.flatMap((_, row) => pairs.quantities.slice(0, row).map((_, column) => [column, row]));
  const holders = panels.map(() => html("div"));
  const caption = (panel) => {
    const [across, up] = panel.map((place) => nameOf(estimates[pairs.quantities[place]]));
    return html("figcaption", {}, up, " against ", across);
  };
  select("#pairs .gallery").replaceChildren(...panels.map((panel, index) => html("figure", {}, caption(panel), holders[index])));
  panels.forEach((panel, index) => {
    const [plain, divergent] = [pairs.plain, pairs.divergent].map((draws) =>
      draws.map((draw) => panel.map((place) => draw[place])).filter((point) => point.every(finite)));
    if (plain.length + divergent.length === 0) return holders[index].replaceChildren(blank("No draw is finite"));
    const [x, y] = [0, 1].map((axis) => pairScale([...plain, ...divergent].map((point) => point[axis])));
    const chart = new Chart(holders[index], { x, y, yTitle: "", description: "Draws of two quantities", height: 200 });
    // A line of no length with round ends is a dot.
    chart.path("draws", ...plain.map((point) => [point, point]));
    if (divergent.length) chart.path("divergent", ...divergent.map((point) => [point, point]));
  });
}
