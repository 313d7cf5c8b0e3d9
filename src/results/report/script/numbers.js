// Numbers for people. One that was not finite arrives as null, and is shown as a dash.

const MISSING = "–";
/** Standard errors in half of a 95% band. */
const Z95 = 1.96;

const finite = Number.isFinite;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const magnitude = (value) => Math.floor(Math.log10(Math.abs(value)) + 1e-12);

/** With its last digit at 10^place, or at the last that a double holds. */
function toPlace(value, place) {
  if (!finite(value)) return MISSING;
  if (!finite(place)) return "0";
  const first = Math.max(magnitude(value), place);
  const last = Math.max(place, first - 14);
  const scientific = value !== 0 && ((first < -4 && last < -6) || (first > 5 && last > 2));
  const digits = scientific ? value.toExponential(first - last) : value.toFixed(clamp(-last, 0, 20));
  return digits.replace(/^-(?=[0.]*$)/, "").replace("e+", "e").replaceAll("-", "−");
}

function figures(value, count) {
  return toPlace(value, magnitude(value) - count + 1);
}

/** Without the zeros that would suggest a measured precision. */
function plain(value, count = 6) {
  return figures(value, count).replace(/(\.\d*?)0+(?=e|$)/, "$1").replace(/\.(?=e|$)/, "");
}

/** To the place of the first `count` figures of `error`. */
function knownTo(value, error, count = 1) {
  return error > 0 ? toPlace(value, magnitude(error) - count + 1) : plain(value);
}

function whole(value) {
  return finite(value) ? Math.round(value).toLocaleString("en-US") : MISSING;
}

function percent(share, count = 2) {
  return finite(share) ? `${plain(100 * share, count)}%` : MISSING;
}
