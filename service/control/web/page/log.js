// The log: resistivity and casing resistance against depth, with every station's quality.

import { add, blank, clear, extent, label, linear, logarithmic, path, point, through, xAxis, yAxis } from "./chart.js";
import { METRES, depth, kind, resistivity, words } from "./format.js";

const MOST_TIPS = 2000;
const MARKS = { // classes, and the shape around a point
  good: ["mark good", "m-3,0a3,3 0 1 0 6,0a3,3 0 1 0 -6,0"],
  flagged: ["mark flagged", "m0,-5l5,5l-5,5l-5,-5z"],
  bound: ["trace flagged", "m0,-4.5l8,4.5l-8,4.5z"],
  void: ["trace void", "m-4,-4l8,8m0,-8l-8,8"],
};

const shown = (station) => station.resistivity_ohmm ?? station.lower_bound_ohmm;

/** Draw the log. `depthM` is where the tool is measuring, or null. */
export function drawLog(svg, stations, unit, depthM) {
  if (!stations.length) return blank(svg, "No station stored yet");
  // Stations from memory mode have no depth until one is merged in.
  const byDepth = stations.some((station) => station.depth_m !== null);
  const place = (station) => byDepth ? station.depth_m / METRES[unit] : station.station;
  const placed = stations.filter((station) => !byDepth || station.depth_m !== null)
    .sort((a, b) => place(a) - place(b));
  const cursor = byDepth && depthM !== null ? [depthM / METRES[unit]] : [];

  const box = clear(svg, { left: 54, top: 42, bottom: 10, right: 16 });
  const y = linear(extent([...placed.map(place), ...cursor], 0.04, 4), box.top, box.bottom, 44);
  if (!byDepth) y.ticks = y.ticks.filter((tick) => Number.isInteger(tick) && tick > 0);
  const row = (station) => y(place(station));
  const split = box.left + 0.74 * (box.right - box.left);
  const tracks = [{ ...box, right: split - 14 }, { ...box, left: split + 14 }];
  yAxis(svg, tracks[0], y);
  path(svg, "grid", y.ticks.map((tick) => `M${point(tracks[1].left, y(tick))}H${box.right}`));
  path(svg, "grid", tracks.map(({ left, right }) => `M${left},${box.top}H${right}V${box.bottom}H${left}Z`));
  label(svg, box.left - 7, 16, "end", byDepth ? unit : "No.");
  drawResistivity(svg, tracks[0], placed, row);
  drawCasing(svg, tracks[1], placed, row);
  path(svg, "cursor", cursor.map((at) => `M${point(box.left, y(at))}H${box.right}`));
  if (placed.length <= MOST_TIPS) for (const station of placed) addTip(svg, station, row(station), unit);
}

function drawResistivity(svg, box, stations, row) {
  const values = stations.map(shown).filter((value) => value > 0);
  const [low, high] = values.length ? extent(values, 0, 0) : [2, 50];
  const x = logarithmic([low / 1.1, high * 1.1], box.left, box.right);
  const at = (station) => [x(shown(station)), row(station)];
  const valued = (station) => station.resistivity_ohmm !== null;
  xAxis(svg, box, x, box.top - 8);
  label(svg, (box.left + box.right) / 2, 16, "middle", "Resistivity, Ω·m", "name good");
  path(svg, "thin good", through(stations.map((station) => valued(station) ? at(station) : null)));
  for (const [name, [classes, shape]] of Object.entries(MARKS)) {
    const some = stations.filter((station) => kind(station) === name);
    path(svg, `trace ${name}`, some.filter(valued).map((station) => {
      const { resistivity_ohmm: value, sigma_ohmm: sigma } = station;
      return `M${point(x(value - sigma), row(station))}H${x(value + sigma)}`;
    }));
    path(svg, classes, some.map((station) => `M${point(...at(station))}${shape}`)).dataset.kind = name;
  }
}

function drawCasing(svg, box, stations, row) {
  const values = stations.map(({ casing_resistance_ohm_per_m: value }) => value === null ? null : 1e6 * value);
  const known = values.filter((value) => value !== null);
  label(svg, box.right + 8, 16, "end", "Casing, µΩ/m", "name casing");
  if (!known.length) return;
  const x = linear(extent(known, 0.25, 0.2 * Math.abs(known[0]) || 1), box.left, box.right, 60);
  const points = stations.map((station, index) => values[index] === null ? null : [x(values[index]), row(station)]);
  xAxis(svg, box, x, box.top - 8);
  path(svg, "thin casing", through(points));
  path(svg, "mark casing", points.filter(Boolean).map((at) => `M${point(...at)}m-1.5,-1.5h3v3h-3z`));
}

function addTip(svg, station, y, unit) {
  const strip = add(svg, "rect", { x: 0, y: y - 5, width: "100%", height: 10, fill: "transparent" });
  const text = `${depth(station.depth_m, unit)}: ${resistivity(station)} Ω·m`;
  add(strip, "title", {}, [text, ...station.flags.map(words)].join("\n"));
}
