// The station in hand: both channels, and the estimate as it converges.

import { add, blank, clear, clipped, extent, label, linear, path, point, through, xAxis, yAxis } from "./chart.js";
import { volts, withSigma } from "./format.js";

export function drawChannel(svg, name, live, values) {
  const known = values.filter((value) => value !== null);
  if (known.length < 2) return blank(svg, `${name}: no signal yet`);
  const box = clear(svg);
  const [low, high] = extent(known, 0.15, 1e-9);
  const [scale, unit] = volts(Math.max(-low, high));
  const times = live.time_s.map((time) => time - live.time_s.at(-1));
  const x = linear([Math.min(times[0], -0.1), 0], box.left, box.right, 70);
  const y = linear([low / scale, high / scale], box.bottom, box.top, 26);
  const forward = times.slice(1).map((time, index) => live.polarity[index] > 0
    ? `M${point(x(times[index]), box.top)}H${x(time).toFixed(1)}V${box.bottom}H${x(times[index]).toFixed(1)}Z`
    : "");
  path(svg, "forward", forward);
  xAxis(svg, box, x, box.bottom + 15, " s");
  yAxis(svg, box, y);
  path(svg, "trace", through(values.map((value, index) =>
    value === null ? null : [x(times[index]), y(value / scale)])));
  label(svg, box.left, 16, "start", `${name}, ${unit}`, "name");
  if (forward.some(Boolean)) label(svg, box.right, 16, "end", "shaded: forward current");
}

/** Resistivity once there is one; until then, the voltage that it comes from. */
function series(estimates) {
  const latest = estimates.at(-1);
  const [scale, unit] = volts(Math.abs(latest.difference_v) + latest.difference_sigma_v);
  const [name, value, sigma, divisor] = latest.resistivity_ohmm !== null
    ? ["Resistivity, Ω·m", "resistivity_ohmm", "sigma_ohmm", 1]
    : [`Difference, ${unit}`, "difference_v", "difference_sigma_v", scale];
  const points = estimates
    .filter((each) => each[value] !== null && each[sigma] !== null)
    .map((each) => ({ time: each.drive_s, value: each[value] / divisor, sigma: each[sigma] / divisor }));
  return { name, points };
}

export function drawEstimate(svg, estimates) {
  const { name, points } = estimates.length ? series(estimates) : { points: [] };
  if (!points.length) return blank(svg, "No estimate yet");
  const box = clear(svg);
  const latest = points.at(-1);
  // The first estimates can be far off, and would flatten the rest.
  const settled = points.slice(Math.floor(points.length / 8));
  const limits = settled.flatMap(({ value, sigma }) => [value - 2 * sigma, value + 2 * sigma]);
  const x = linear([0, Math.max(1.04 * latest.time, 1)], box.left, box.right, 70);
  const y = linear(extent(limits, 0.1, 1e-4 * Math.abs(latest.value) || 1), box.bottom, box.top, 34);
  xAxis(svg, box, x, box.bottom + 15, " s");
  yAxis(svg, box, y);
  const inside = clipped(svg, box);
  const edge = (sigmas) => points.map(({ time, value, sigma }) => [x(time), y(value + sigmas * sigma)]);
  for (const sigmas of [2, 1]) path(inside, "band", through([...edge(sigmas), ...edge(-sigmas).reverse()]));
  path(inside, "trace", through(edge(0)));
  add(inside, "circle", { class: "mark", cx: x(latest.time), cy: y(latest.value), r: 3.5 });
  label(svg, box.left, 16, "start", name, "name");
  label(svg, box.right, 16, "end", withSigma(latest.value, latest.sigma));
}
