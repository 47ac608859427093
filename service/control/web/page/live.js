// The station in hand: a lane for each segment's trace, and one for each depth's estimate.

import { add, blank, clear, clipped, extent, label, linear, path, point, through, xAxis, yAxis } from "./chart.js";
import { depth, plain, volts, withSigma } from "./format.js";

const NAME_PX = 16; // above each lane
const ROOMY_PX = 50; // a thinner lane has no scale, and its captions at its ends

/** Share the plot's height between `count` lanes, from the top down as the tool has them. */
function lanes(svg, count) {
  const whole = clear(svg, { top: 3 });
  const height = (whole.bottom - whole.top) / count;
  const thin = height < ROOMY_PX;
  const box = thin ? { left: whole.left + 28, right: whole.right - 48 } : whole;
  return Array.from({ length: count }, (_, index) => ({
    ...box, thin, top: whole.top + index * height + (thin ? 2 : NAME_PX), bottom: whole.top + (index + 1) * height,
  }));
}

/** A lane's own group, with its grid and two captions, each given long and short. The last lane has the times. */
function frame(svg, boxes, index, x, y, names, figures) {
  const [box, lane] = [boxes[index], add(svg, "g", { class: `lane lane-${index % 2}` })];
  xAxis(lane, box, x, index === boxes.length - 1 ? box.bottom + 15 : null, " s");
  if (box.thin) {
    const middle = (box.top + box.bottom) / 2 + 4;
    label(lane, box.left - 5, middle, "end", names.at(-1), "name");
    label(lane, box.right + 5, middle, "start", figures.at(-1));
  } else {
    if (y) yAxis(lane, box, y);
    label(lane, box.left, box.top - 4, "start", names[0], "name");
    label(lane, box.right, box.top - 4, "end", figures[0]);
  }
  return lane;
}

export function drawSegments(svg, live) {
  if (live.time_s.length < 2 || !live.segments_v.length) return blank(svg, "No signal yet");
  const boxes = lanes(svg, live.segments_v.length);
  const times = live.time_s.map((time) => time - live.time_s.at(-1));
  const x = linear([Math.min(times[0], -0.1), 0], boxes[0].left, boxes[0].right, 70);
  live.segments_v.forEach((values, index) => {
    const [box, known] = [boxes[index], values.filter((value) => value !== null)];
    const [name, short] = [`Segment ${index + 1}${index ? "" : " (top)"}`, `Seg. ${index + 1}`];
    if (known.length < 2) return frame(svg, boxes, index, x, null, [name, short], ["no signal"]);
    const [low, high] = extent(known, 0, 1e-9);
    const [scale, unit] = volts(Math.max(-low, high));
    const y = linear(extent([low / scale, high / scale], 0.12, 0), box.bottom, box.top, 20);
    const swing = plain((high - low) / scale);
    const lane = frame(svg, boxes, index, x, y, [`${name}, ${unit}`, short], [`swing ${swing}`, `${swing} ${unit}`]);
    path(lane, "forward", times.slice(1).map((time, at) => live.polarity[at] > 0
      ? `M${point(x(times[at]), box.top)}H${x(time).toFixed(1)}V${box.bottom}H${x(times[at]).toFixed(1)}Z` : ""));
    path(lane, "trace", through(values.map((value, at) => value === null ? null : [x(times[at]), y(value / scale)])));
  });
}

/** Resistivity once there is one; until then, the voltage that it comes from. */
function series(estimates) {
  const latest = estimates.at(-1);
  if (!latest) return { name: "", points: [] };
  const [scale, unit] = volts(Math.abs(latest.difference_v) + latest.difference_sigma_v);
  const [name, suffix, value, sigma, divisor] = latest.resistivity_ohmm !== null
    ? ["Resistivity", "Ω·m", "resistivity_ohmm", "sigma_ohmm", 1]
    : ["Difference", unit, "difference_v", "difference_sigma_v", scale];
  const points = estimates
    .filter((each) => each[value] !== null && each[sigma] !== null)
    .map((each) => ({ time: each.drive_s, value: each[value] / divisor, sigma: each[sigma] / divisor }));
  return { name: `${name}, ${suffix}`, suffix, points };
}

export function drawEstimates(svg, depths, unit) {
  const all = depths.map(({ estimates }) => series(estimates));
  if (!all.some(({ points }) => points.length)) return blank(svg, "No estimate yet");
  const boxes = lanes(svg, all.length);
  const lastS = Math.max(...all.map(({ points }) => points.at(-1)?.time ?? 0));
  const x = linear([0, Math.max(1.04 * lastS, 1)], boxes[0].left, boxes[0].right, 70);
  all.forEach(({ name, suffix, points }, index) => {
    const { depth_m: depthM, tap } = depths[index];
    const place = depthM === null ? `Tap ${tap}` : depth(depthM, unit);
    const [box, latest, title] = [boxes[index], points.at(-1), [[all.length > 1 && place, name].filter(Boolean).join(" · "), place]];
    if (!latest) return frame(svg, boxes, index, x, null, title, ["none yet"]);
    // The first estimates can be far off, and would flatten the rest.
    const limits = points.slice(Math.floor(points.length / 8)).flatMap(({ value, sigma }) => [value - 2 * sigma, value + 2 * sigma]);
    const y = linear(extent(limits, 0.1, 1e-4 * Math.abs(latest.value) || 1), box.bottom, box.top, 22);
    const figures = [withSigma(latest.value, latest.sigma), `${plain(latest.value)} ${suffix}`];
    const inside = clipped(frame(svg, boxes, index, x, y, title, figures), box);
    const edge = (sigmas) => points.map(({ time, value, sigma }) => [x(time), y(value + sigmas * sigma)]);
    for (const sigmas of [2, 1]) path(inside, "band", through([...edge(sigmas), ...edge(-sigmas).reverse()]));
    path(inside, "trace", through(edge(0)));
    add(inside, "circle", { class: "mark", cx: x(latest.time), cy: y(latest.value), r: 3 });
  });
}
