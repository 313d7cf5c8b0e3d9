// Scales, axes and the shapes that the pictures share.

/** The room that one character of a tick label takes, in pixels. */
const CHARACTER = 6.6;

/** The least of 1, 2 or 5 times a power of ten that is at least `rough`. */
function roundStep(rough) {
  const power = 10 ** magnitude(rough);
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * (1 - 1e-9));
}

/** `at` maps a value to [0, 1], and `ticks` gives at most about `count` round values. */
function linearScale(low, high, leastStep = 0) {
  const size = Math.max(Math.abs(low), Math.abs(high));
  if (high - low <= 1e-14 * size) [low, high] = [low - (size / 10 || 1), high + (size / 10 || 1)];
  const ticks = (count) => {
    const step = Math.max(roundStep((high - low) / count), leastStep);
    const [first, last] = [Math.ceil(low / step - 1e-9), Math.floor(high / step + 1e-9)];
    const values = Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
    return values.map((value) => ({ value, label: value === 0 ? "0" : toPlace(value, magnitude(step)) }));
  };
  return { low, high, ticks, at: (value) => (value - low) / (high - low) };
}

/** Over whole decades. Whatever is beyond them, 0 included, is drawn at the edge. */
function logScale(least, greatest, label = plain) {
  const top = Math.ceil(Math.log10(greatest));
  const bottom = Math.min(magnitude(least), top - 1);
  const ticks = (count) => {
    const stride = Math.ceil((top - bottom) / count);
    const length = Math.floor((top - bottom) / stride) + 1;
    const values = Array.from({ length }, (_, index) => 10 ** (top - index * stride));
    return values.map((value) => ({ value, label: label(value) }));
  };
  const at = (value) => clamp((Math.log10(Math.max(value, 0)) - bottom) / (top - bottom), 0, 1);
  return { low: 10 ** bottom, high: 10 ** top, ticks, at };
}

function labelWidth(ticks) {
  return CHARACTER * Math.max(0, ...ticks.map((tick) => tick.label.length));
}

/** As many ticks as have room for their labels along `width` pixels. */
function fittingTicks(scale, width) {
  for (let count = clamp(Math.floor(width / 32), 2, 10); ; count--) {
    const ticks = scale.ticks(count);
    const gap = ticks.length < 2 ? width : width * (scale.at(ticks[1].value) - scale.at(ticks[0].value));
    if (gap >= labelWidth(ticks) + 10 || count === 1) return ticks;
  }
}

/** A picture with axes that fills the width of `holder`. Its methods take the data's units. */
class Chart {
  constructor(holder, { x, y, xTitle, yTitle, description, height = 250 }) {
    const width = holder.clientWidth || 320;
    const [top, bottom] = [10, height - (xTitle ? 38 : 22)];
    const yTicks = y.ticks(Math.floor((bottom - top) / 26));
    const [left, right] = [labelWidth(yTicks) + 24, width - 10];
    this.scales = { x, y };
    this.x = (value) => +(left + x.at(value) * (right - left)).toFixed(1);
    this.y = (value) => +(bottom - y.at(value) * (bottom - top)).toFixed(1);
    this.root = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description });

    for (const { value, label } of yTicks) {
      this.add("path", { class: "grid", d: `M${left},${this.y(value)}H${right}` });
      this.add("text", { x: left - 6, y: this.y(value) + 4, "text-anchor": "end" }, label);
    }
    for (const { value, label } of fittingTicks(x, right - left)) {
      this.add("path", { class: "axis", d: `M${this.x(value)},${bottom}v4` });
      this.add("text", { x: this.x(value), y: bottom + 16, "text-anchor": "middle" }, label);
    }
    this.add("path", { class: "axis", d: `M${left},${bottom}H${right}` });
    if (xTitle) this.add("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, xTitle);
    const upright = `translate(10,${(top + bottom) / 2}) rotate(-90)`;
    this.add("text", { transform: upright, "text-anchor": "middle" }, yTitle);
    holder.replaceChildren(this.root);
  }

  add(tag, attributes, ...children) {
    this.root.append(svg(tag, attributes, ...children));
  }

  /** One path through each list of [x, y] points. */
  path(kind, ...pieces) {
    const piece = (points) => `M${points.map(([x, y]) => `${this.x(x)},${this.y(y)}`).join("L")}`;
    this.add("path", { class: kind, d: pieces.map(piece).join("") });
  }

  /** Each box is [left, right, bottom, top]. */
  boxes(kind, boxes) {
    const corners = ([left, right, bottom, top]) => [[left, bottom], [left, top], [right, top], [right, bottom]];
    this.path(kind, ...boxes.map(corners));
  }

  /** A dashed vertical line, if `value` is in the picture. */
  mark(value, label) {
    const { x, y } = this.scales;
    if (!finite(value) || value < x.low || value > x.high) return;
    this.path("marker", [[value, y.low], [value, y.high]]);
    if (!label) return;
    const [shift, anchor] = x.at(value) > 0.7 ? [-5, "end"] : [5, "start"];
    const place = { x: this.x(value) + shift, y: this.y(y.high) + 12, "text-anchor": anchor };
    this.add("text", { class: "label", ...place }, label);
  }
}
