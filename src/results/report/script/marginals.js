// A histogram of each quantity. Bins differ in width, include their upper edge, and may be empty ties.

/** Over a wider range than this, single integers are too thin to see. */
const MAX_INTEGERS = 200;
/** The edges aim to leave 0.1% in each tail, so only more than this is worth a note. */
const NOTABLE_TAIL = 0.005;

/** The bins between the two tails. */
function innerBins({ edges, probability, probability_se }) {
  const bin = (high, index) =>
    ({ low: edges[index], high, mass: probability[index + 1], se: probability_se[index + 1] });
  return edges.slice(1).map(bin);
}

function integersIn({ low, high }) {
  return Math.floor(high) - Math.floor(low);
}

/** The summary does not say, but then a bin that holds no integer is never visited. */
function isIntegerValued(histogram) {
  const { edges } = histogram;
  const gaps = innerBins(histogram).filter((bin) => integersIn(bin) === 0);
  if (edges.at(-1) - edges[0] > MAX_INTEGERS || gaps.some(({ mass, se }) => mass !== 0 || se > 0)) return false;
  // Edges are either the pilot's quantiles, and so mostly integers, or evenly spaced.
  const distinct = [...new Set(edges)];
  const untied = distinct.length === edges.length;
  return distinct.filter(Number.isInteger).length > distinct.length / 2 || (untied && gaps.length > 4);
}

function bar({ mass, se }, left, right, width) {
  return { left, right, height: mass / width, margin: (Z95 * se) / width };
}

function densityBars(histogram) {
  const bins = innerBins(histogram).filter(({ low, high }) => high > low);
  return bins.map((bin) => bar(bin, bin.low, bin.high, bin.high - bin.low));
}

/** A bin's mass is shared evenly among its integers. */
function integerBars(histogram, withLowerTail) {
  const { edges: [least], probability: [mass], probability_se: [se] } = histogram;
  const bins = [...(withLowerTail ? [{ low: least - 1, high: least, mass, se }] : []), ...innerBins(histogram)];
  return bins.filter((bin) => integersIn(bin) > 0).map((bin) =>
    bar(bin, Math.floor(bin.low) + 0.6, Math.floor(bin.high) + 0.4, integersIn(bin)));
}

/** Names each tail that holds more than `least`. */
function tailNote({ edges, probability }, withLowerTail, least) {
  // An edge near 0 keeps two figures of its own, so that it is never shown as 0.
  const edge = (value) => (Number.isInteger(value) ? plain(value)
    : knownTo(value, Math.min(edges.at(-1) - edges[0], 10 * Math.abs(value)), 3));
  const [lower, upper] = [probability[0], probability.at(-1)];
  const [below, above] = [`≤\u00a0${edge(edges[0])}`, `>\u00a0${edge(edges.at(-1))}`];
  const notes = [];
  if (lower > least) notes.push(withLowerTail ? `The first bar is ${below}.` : `${percent(lower)} is ${below}.`);
  if (upper > least) notes.push(`${percent(upper)} is ${above}.`);
  return notes.join(" ");
}

function reasonForNoHistogram({ mean, sd, histogram }) {
  if (!finite(mean)) return "Not finite at some states";
  if (sd === 0) return `Constant at ${plain(mean)}`;
  const { edges, probability } = histogram;
  return edges.length && [...edges, ...probability].every(finite) ? null : "No histogram";
}

function drawMarginal(holder, estimate, height) {
  const reason = reasonForNoHistogram(estimate);
  if (reason) return holder.append(blank(reason));
  const { histogram } = estimate;
  const integer = isIntegerValued(histogram);
  // Tied first edges mean that the lower tail is mostly that one value.
  const withLowerTail = integer && histogram.edges[0] === histogram.edges[1];
  const bars = integer ? integerBars(histogram, withLowerTail) : densityBars(histogram);
  if (bars.length) drawBars(holder, estimate, bars, integer, height);
  else holder.append(blank(`Nearly always ${plain(histogram.edges[0])}`));
  holder.append(html("p", { class: "aside" }, tailNote(histogram, withLowerTail, bars.length > 1 ? NOTABLE_TAIL : 0)));
}

function drawBars(holder, estimate, bars, integer, height) {
  const bands = bars.map(({ left, right, height, margin }) => [left, right, height - margin, height + margin]);
  const lowest = Math.min(0, ...bands.map((band) => band[2]));
  const highest = Math.max(...bands.map((band) => band[3]));
  const chart = new Chart(holder, {
    x: linearScale(bars[0].left, bars.at(-1).right, integer ? 1 : 0),
    y: linearScale(lowest, 1.05 * highest),
    yTitle: integer ? "probability" : "density",
    description: `Histogram of ${estimate.name}`,
    height,
  });
  const tops = bars.map(({ left, right, height }) => [[left, height], [right, height]]);
  chart.boxes("mass", bars.map(({ left, right, height }) => [left, right, 0, height]));
  chart.boxes("band", bands);
  chart.path("outline", ...(integer ? tops : [tops.flat()]));
  chart.mark(estimate.mean);
}

function drawMarginals(estimates) {
  const gallery = select(".gallery");
  const few = gallery.classList.toggle("few", estimates.length <= 3);
  const holders = estimates.map(() => html("div"));
  gallery.replaceChildren(...estimates.map((estimate, index) =>
    html("figure", {}, html("figcaption", {}, nameOf(estimate)), holders[index])));
  estimates.forEach((estimate, index) => drawMarginal(holders[index], estimate, few ? 210 : 150));
}
