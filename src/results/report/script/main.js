// Reveals the sections that this run has, and draws them.

const summary = JSON.parse(select("#data").textContent);
const estimates = summary.estimates ?? [];

for (const id of [...(estimates.length ? ["estimates", "marginals"] : []), "meetings", "distance", "settings"]) {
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
drawMeetings(summary);
drawDistance(summary);

// Charts are drawn at their real width, so that their text keeps its size.
let drawnWidth = document.body.clientWidth;
addEventListener("resize", () => {
  if (document.body.clientWidth === drawnWidth) return;
  drawnWidth = document.body.clientWidth;
  drawMarginals(shown);
  drawMeetings(summary);
  drawDistance(summary);
});
