// The upper bounds on one chain's distance from the posterior.

/** A bound falls to rounding error as the last pair meets, which would flatten the rest of its curve. */
const LEAST_SHARE_DRAWN = 1e-6;

function distanceSentence({ iterations, burn_in }) {
  if (iterations.length === 0) return "A run that cannot be trusted gives no bounds.";
  const burnIn = finite(burn_in) ? ` By iteration ${whole(burn_in)} it is within 1% in total variation.` : "";
  return `Estimated upper bounds on how far one ordinary chain is from the posterior.${burnIn} ` +
    "They hold for this run's kernel and starts, and so do not count any warm-up.";
}

/** Returns the chart, if the bound is ever above 0. It says nothing above `ceiling`. */
function drawBound(holder, name, iterations, bounds, errors, ceiling = Infinity) {
  const points = iterations
    .map((time, index) => ({ time, bound: bounds[index], margin: Z95 * errors[index] }))
    .filter(({ bound }) => bound > 0);
  if (points.length === 0) {
    holder.replaceChildren(blank(bounds.every(finite) ? "The bound is 0 from the start" : "The bound is not finite"));
    return null;
  }
  const greatest = Math.min(ceiling, Math.max(...points.map(({ bound, margin }) => bound + margin)));
  const least = Math.max(LEAST_SHARE_DRAWN * greatest, Math.min(...points.map(({ bound }) => bound)));
  const chart = new Chart(holder, {
    x: linearScale(0, Math.max(iterations.at(-1), 1), 1),
    y: logScale(least, greatest),
    xTitle: "iteration",
    yTitle: "upper bound (log scale)",
    description: `The bound on ${name} distance, by iteration`,
  });
  // Steps, so that a bound that is positive at only one iteration still shows.
  const until = (time) => iterations.find((later) => later > time) ?? time;
  const steps = (side) => points.flatMap(({ time, bound, margin }) =>
    [time, until(time)].map((x) => [x, bound + side * margin]));
  chart.path("wide band", [...steps(1), ...steps(-1).reverse()]);
  chart.path("curve", steps(0));
  return chart;
}

function drawDistance({ distance }) {
  const { iterations, burn_in, total_variation, total_variation_se, wasserstein, wasserstein_se } = distance;
  select("#distance .lead").textContent = distanceSentence(distance);
  select("#distance .pair").hidden = iterations.length === 0;
  if (iterations.length === 0) return;
  drawBound(select("#total-variation"), "total variation", iterations, total_variation, total_variation_se, 1)
    ?.mark(burn_in, `within 1% by ${whole(burn_in)}`);
  drawBound(select("#wasserstein"), "Wasserstein", iterations, wasserstein, wasserstein_se);
}
