// When the pairs met. `counts` lists [time, pairs] in order of time, without the unmet pairs.

const MAX_MEETING_BARS = 60;

function meetingSentence({ meeting_time: times, unmet, replicates, settings }) {
  const lag = `These times include the lag of ${whole(settings.lag)}.`;
  if (unmet > 0) {
    return `${whole(unmet)} of ${whole(replicates)} pairs had not met at the cap of ` +
      `${whole(settings.max_iterations)} iterations, so the mean meeting time is at least ` +
      `${knownTo(times.mean, times.mean_se)}. ${lag}`;
  }
  return `Half of the pairs had met by iteration ${whole(times.median)}, 90% by ${whole(times.q90)} and all by ` +
    `${whole(times.max)}. The mean is ${knownTo(times.mean, times.mean_se, 2)}, with a standard error of ` +
    `${figures(times.mean_se, 2)}. ${lag}`;
}

function drawMeetingCounts(holder, { meeting_time: { counts, median }, unmet, replicates }) {
  const [first, last] = [counts[0][0], counts.at(-1)[0]];
  const width = Math.ceil((last - first + 1) / MAX_MEETING_BARS);
  const binOf = (time) => Math.floor((time - first) / width);
  const bins = Array(binOf(last) + 1).fill(0);
  for (const [time, pairs] of counts) bins[binOf(time)] += pairs;
  const edge = (bin) => first - 0.5 + bin * width;
  const chart = new Chart(holder, {
    x: linearScale(edge(-0.5), edge(bins.length + 0.5), 1),
    y: linearScale(0, 1.12 * Math.max(...bins), 1),
    xTitle: width > 1 ? `meeting time, in bins of ${whole(width)} iterations` : "meeting time, in iterations",
    yTitle: "pairs",
    description: "Histogram of meeting times",
  });
  chart.boxes("count", bins.map((pairs, bin) => [edge(bin + 0.06), edge(bin + 0.94), 0, pairs]));
  if (2 * unmet <= replicates) chart.mark(median, `median ${whole(median)}`);
}

function drawMeetingTail(holder, { meeting_time: { counts, max }, replicates, settings }) {
  const start = Math.min(settings.lag, counts[0][0]);
  const chart = new Chart(holder, {
    x: linearScale(start, Math.max(max, start + 1), 1),
    y: logScale(0.9 / replicates, 1, percent),
    xTitle: "iteration",
    yTitle: "share not yet met (log scale)",
    description: "The share of pairs that had not met, by iteration",
  });
  const points = [[start, 1]];
  let apart = replicates;
  for (const [time, pairs] of counts) {
    points.push([time, apart / replicates], [time, (apart - pairs) / replicates]);
    apart -= pairs;
  }
  chart.path("curve", [...points, [max, apart / replicates]]);
}

function drawMeetings(summary) {
  select("#meetings .lead").textContent = meetingSentence(summary);
  select("#meetings .pair").hidden = summary.meeting_time.counts.length === 0;
  if (summary.meeting_time.counts.length === 0) return;
  drawMeetingCounts(select("#meeting-counts"), summary);
  drawMeetingTail(select("#meeting-tail"), summary);
}
