// Scales and SVG shapes. A series is one path, however many points it has.

export function add(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

export const path = (svg, classes, pieces) => add(svg, "path", { class: classes, d: pieces.join("") });
export const point = (x, y) => `${x.toFixed(1)},${y.toFixed(1)}`;
export const label = (svg, x, y, anchor, text, classes = "") =>
  add(svg, "text", { x, y, "text-anchor": anchor, class: classes }, text);

/** Path pieces through [x, y] points, with a break at each null. */
export const through = (points) =>
  points.map((at, index) => at ? (points[index - 1] ? "L" : "M") + point(...at) : "");

/** Empty the plot, and return the box inside its margins. */
export function clear(svg, { left = 52, right = 14, top = 24, bottom = 22 } = {}) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  return { left, top, right: width - right, bottom: height - bottom };
}

/** A layer with the plot's own coordinates, which shows only what falls inside `box`. */
export function clipped(svg, box) {
  const [width, height] = [box.right - box.left, box.bottom - box.top].map((size) => Math.max(size, 0));
  return add(svg, "svg", { x: box.left, y: box.top, width, height, viewBox: `${box.left} ${box.top} ${width} ${height}` });
}

export function blank(svg, text) {
  svg.replaceChildren();
  label(svg, "50%", "52%", "middle", text, "empty");
}

/** The lowest and highest value, widened by a share of their span and to at least `least`. */
export function extent(values, share, least) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  const pad = Math.max(share * (high - low), (least - (high - low)) / 2);
  return [low - pad, high + pad];
}

/** A function from value to pixel, with round ticks about `spacing` pixels apart. */
export function linear([low, high], from, to, spacing) {
  const scale = (value) => from + (to - from) * (value - low) / (high - low);
  const rough = (high - low) / Math.max(2.5, Math.abs(to - from) / spacing);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  scale.ticks = Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(10)));
  return scale;
}

/** The same over whole decades, with fine ticks between them. */
export function logarithmic([low, high], from, to) {
  const first = Math.floor(Math.log10(low));
  const decades = Math.max(1, Math.ceil(Math.log10(high)) - first);
  const share = (value) => value > 0 ? (Math.log10(value) - first) / decades : 0;
  const scale = (value) => from + (to - from) * Math.min(1, Math.max(0, share(value)));
  const powers = Array.from({ length: decades + 1 }, (_, index) => Number(`1e${first + index}`));
  scale.ticks = powers.filter((_, index) => index % Math.ceil(decades / 5) === 0);
  scale.fine = powers.slice(0, -1).flatMap((power) => [2, 3, 4, 5, 6, 7, 8, 9].map((n) => n * power));
  return scale;
}

const signed = (tick) => String(tick).replace(/^-/, "−");

export function xAxis(svg, box, x, labelY, suffix = "") {
  const rule = (tick) => `M${point(x(tick), box.top)}V${box.bottom}`;
  path(svg, "fine", (x.fine ?? []).map(rule));
  path(svg, "grid", x.ticks.map(rule));
  if (labelY !== null) for (const tick of x.ticks) label(svg, x(tick), labelY, "middle", signed(tick) + suffix);
}

export function yAxis(svg, box, y) {
  path(svg, "grid", y.ticks.map((tick) => `M${point(box.left, y(tick))}H${box.right}`));
  for (const tick of y.ticks) label(svg, box.left - 7, y(tick) + 4, "end", signed(tick));
}
