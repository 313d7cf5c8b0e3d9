// Reveals the sections that this run has, and draws them.

const summary = JSON.parse(select("#data").textContent);
const estimates = summary.estimates ?? [];
const hasPairs = summary.pairs.quantities.length > 1;

const optional = [...(estimates.length ? ["estimates", "marginals"] : []), ...(hasPairs ? ["pairs"] : [])];
for (const id of [...optional, "meetings", "distance", "settings"]) {
  select(`#${id}`).hidden = false;
  select("nav").append(html("a", { href: `#${id}` }, id[0].toUpperCase() + id.slice(1)));
}

let shown = [];
if (estimates.length) {
  browse(estimates, (page) => {
    shown = page;
    drawEstimates(shown);
    drawMarginals(shown);
  });
}
drawSettings(summary);
if (hasPairs) drawPairs(summary);
drawMeetings(summary);
drawDistance(summary);

// Charts are drawn at their real width, so that their text keeps its size.
let drawnWidth = document.body.clientWidth;
addEventListener("resize", () => {
  if (document.body.clientWidth === drawnWidth) return;
  drawnWidth = document.body.clientWidth;
  drawMarginals(shown);
  if (hasPairs) drawPairs(summary);
  drawMeetings(summary);
  drawDistance(summary);
});
