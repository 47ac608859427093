// The log: resistivity and casing resistance against depth, with every station's quality.

import { add, blank, clear, clipped, extent, label, linear, logarithmic, path, point, through, xAxis, yAxis } from "./chart.js";
import { METRES, depth, interval, kind, resistivity, words } from "./format.js";
import { passOf, passesOf } from "./view.js";

const MOST_TIPS = 2000;
const REACH_PX = 14; // of a click
const MARKS = { // classes, and the shape around a point
  good: ["mark good", "m-3,0a3,3 0 1 0 6,0a3,3 0 1 0 -6,0"],
  flagged: ["mark flagged", "m0,-5l5,5l-5,5l-5,-5z"],
  bound: ["trace flagged", "m0,-4.5l8,4.5l-8,4.5z"],
  void: ["trace void", "m-4,-4l8,8m0,-8l-8,8"],
};
const RING_PX = 5;
const RING = "m-5,0a5,5 0 1 0 10,0a5,5 0 1 0 -10,0";

const shown = (station) => station.resistivity_ohmm ?? station.lower_bound_ohmm;
const valued = (station) => station.resistivity_ohmm !== null;

// Stations from memory mode have no depth until one is merged in.
export const byDepth = (stations) => stations.some((station) => station.depth_m !== null);

/**
 * Draw the log, with the `repeat` pass over the others and their combined `curve`, if any.
 * `depthM` is where the tool is measuring, or null. Returns a function that finds the station at a point.
 */
export function drawLog(svg, { stations, repeat, curve }, unit, depthM, zoom) {
  if (!stations.length) {
    blank(svg, "No station stored yet");
    return () => undefined;
  }
  const deep = byDepth(stations);
  const place = (station) => deep ? station.depth_m : station.station;
  const placed = stations.filter((station) => place(station) !== null).sort((a, b) => place(a) - place(b));
  const cursor = deep && depthM !== null ? [depthM] : [];

  const box = clear(svg, { left: 54, top: 42, bottom: 10, right: 16 });
  const [low, high] = zoom.frame(extent([...placed.map(place), ...cursor], 0.04, 4), deep ? 1 : 3, box.top, box.bottom);
  const perUnit = deep ? METRES[unit] : 1;
  const y = linear([low / perUnit, high / perUnit], box.top, box.bottom, 44);
  if (!deep) y.ticks = y.ticks.filter((tick) => Number.isInteger(tick) && tick > 0);
  const row = (station) => y(place(station) / perUnit);
  const split = box.left + 0.74 * (box.right - box.left);
  const tracks = [{ ...box, right: split - 14 }, { ...box, left: split + 14 }];
  yAxis(svg, tracks[0], y);
  path(svg, "grid", y.ticks.map((tick) => `M${point(tracks[1].left, y(tick))}H${box.right}`));
  path(svg, "grid", tracks.map(({ left, right }) => `M${left},${box.top}H${right}V${box.bottom}H${left}Z`));
  label(svg, box.left - 7, 16, "end", deep ? unit : "No.");

  // The scales are the whole log's, so that they hold still under a pan.
  const [resistivityX, casingX] = [resistivityAxis(svg, tracks[0], placed), casingAxis(svg, tracks[1], placed)];
  const inside = clipped(svg, { ...box, left: box.left - 8, right: box.right + 8 });
  for (const pass of passesOf(placed).sort((a, b) => (a === repeat) - (b === repeat))) {
    const all = placed.filter((station) => passOf(station) === pass);
    // One station beyond each edge carries the line there.
    const some = all.filter((_, at) => place(all[at + 1] ?? all[at]) >= low && place(all[at - 1] ?? all[at]) <= high);
    const layer = add(inside, "g", { "class": pass === repeat ? "repeat" : curve.length ? "averaged" : "", "data-pass": pass });
    drawResistivity(layer, resistivityX, some, row, pass === repeat);
    if (casingX) drawCasing(layer, casingX, some, row);
  }
  path(inside, "trace combined", through(curve.map((at) => valued(at) ? [resistivityX(at.resistivity_ohmm), row(at)] : null)));
  path(inside, "cursor", cursor.map((at) => `M${point(box.left, y(at / perUnit))}H${box.right}`));

  const visible = placed.filter((station) => low <= place(station) && place(station) <= high);
  if (visible.length <= MOST_TIPS) addTips(svg, visible, row, unit);
  return (across, down) => {
    // A repeat is a ring around its place, and leaves the middle to the main pass.
    const distance = (station) => Math.abs(Math.hypot(resistivityX(shown(station)) - across, row(station) - down)
      - (passOf(station) === repeat ? RING_PX : 0));
    const inReach = visible.filter((station) => Math.abs(row(station) - down) <= REACH_PX);
    const byMark = inReach.filter((station) => distance(station) <= REACH_PX).sort((a, b) => distance(a) - distance(b));
    const byRow = (station) => Math.abs(row(station) - down) + (passOf(station) === repeat);
    return byMark[0] ?? inReach.sort((a, b) => byRow(a) - byRow(b))[0];
  };
}

function resistivityAxis(svg, box, stations) {
  const values = stations.map(shown).filter((value) => value > 0);
  const [low, high] = values.length ? extent(values, 0, 0) : [2, 50];
  const x = logarithmic([low / 1.1, high * 1.1], box.left, box.right);
  xAxis(svg, box, x, box.top - 8);
  label(svg, (box.left + box.right) / 2, 16, "middle", "Resistivity, Ω·m", "name good");
  return x;
}

function drawResistivity(layer, x, stations, row, isRepeat) {
  const at = (station) => [x(shown(station)), row(station)];
  const bar = (station) => {
    const [least, most] = interval(station);
    return `M${point(x(least), row(station))}H${x(most).toFixed(1)}`;
  };
  path(layer, "thin good", through(stations.map((station) => valued(station) ? at(station) : null)));
  for (const [name, [classes, shape]] of Object.entries(MARKS)) {
    const some = stations.filter((station) => kind(station) === name);
    const mark = isRepeat && name === "good" ? RING : shape; // so that the main pass shows through
    path(layer, `trace bar ${name}`, some.filter(valued).map(bar));
    path(layer, classes, some.map((station) => `M${point(...at(station))}${mark}`)).dataset.kind = name;
  }
}

const microOhms = ({ casing_resistance_ohm_per_m: value }) => value === null ? null : 1e6 * value;

function casingAxis(svg, box, stations) {
  const known = stations.map(microOhms).filter((value) => value !== null);
  label(svg, box.right + 12, 16, "end", "Casing, µΩ/m", "name casing");
  if (!known.length) return null;
  const x = linear(extent(known, 0.25, 0.2 * Math.abs(known[0]) || 1), box.left, box.right, 60);
  if (x(x.ticks[1]) - x(x.ticks[0]) < 30) x.ticks = x.ticks.filter((_, index) => index % 2 === 0);
  xAxis(svg, box, x, box.top - 8);
  return x;
}

function drawCasing(layer, x, stations, row) {
  const points = stations.map((station) => microOhms(station) === null ? null : [x(microOhms(station)), row(station)]);
  path(layer, "thin casing", through(points));
  path(layer, "mark casing", points.filter(Boolean).map((at) => `M${point(...at)}m-1.5,-1.5h3v3h-3z`));
}

/** One tip for each height, which lists every pass there. */
function addTips(svg, stations, row, unit) {
  const tips = new Map();
  for (const station of stations) {
    const line = `No. ${station.station}, pass ${passOf(station)}, ${depth(station.depth_m, unit)}: ${resistivity(station)} Ω·m `
      + station.flags.map(words).join(", ");
    const height = Math.round(row(station));
    tips.set(height, [...tips.get(height) ?? [], line]);
  }
  for (const [height, lines] of tips) {
    const strip = add(svg, "rect", { class: "tip", x: 0, y: height - 5, width: "100%", height: 10 });
    add(strip, "title", {}, lines.join("\n"));
  }
}
