// The settings and the cost of the run.

/** A setting that is in neither list is shown under its name in the JSON. */
const KERNEL_LABELS = {
  kernel: "Kernel",
  metric: "Metric",
  step_size: "Step size",
  leapfrog_steps: "Leap-frog steps",
  integrator: "Integrator",
  jitter: "Step size jitter",
  kappa: "Momentum coupling, κ",
  rwmh_scale: "Random-walk scale, σ",
  rwmh_probability: "Random-walk probability, γ",
  rwmh_schedule: "Random-walk schedule",
  rwmh_coupling: "Random-walk coupling",
  mala_threshold: "MALA threshold",
};
const ESTIMATOR_LABELS = {
  lag: "Lag",
  k: "First iteration averaged, k",
  m: "Last iteration averaged, m",
  max_iterations: "Iteration cap",
  control_variates: "Control variates",
};

function settingText(value) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return Number.isInteger(value) ? whole(value) : plain(value, 4);
  return String(value);
}

function definitions(title, entries) {
  const row = ([label, value]) => html("div", {}, html("dt", {}, label), html("dd", {}, settingText(value)));
  const rows = entries.filter(([, value]) => value != null).map(row);
  return html("div", {}, html("h3", {}, title), html("dl", {}, ...rows));
}

function drawSettings(summary) {
  const { settings, cost } = summary;
  const labelled = (labels) => Object.entries(labels).map(([key, label]) => [label, settings[key]]);
  const others = Object.entries(settings).filter(([key]) => !(key in KERNEL_LABELS || key in ESTIMATOR_LABELS));
  select(".lists").replaceChildren(
    definitions("Transition", labelled(KERNEL_LABELS)),
    definitions("Estimator", [
      ["Pairs of chains", summary.replicates],
      ...labelled(ESTIMATOR_LABELS),
      ...others,
      ["Seed", summary.seed],
    ]),
    definitions("Run", [
      ["Back end", summary.backend],
      ["Device", summary.device],
      ["Wall time", `${figures(summary.seconds, 3)} s`],
      ["Gradients", cost.gradients],
      ["Gradients in tuning", cost.tuning_gradients],
      ["Transitions per pair", cost.transitions_per_replicate],
      ["Trajectories accepted", percent(summary.acceptance_rate, 3)],
      ["Divergences", summary.divergences],
      ["Proposals not finite", summary.non_finite_proposals],
    ]),
  );
}
