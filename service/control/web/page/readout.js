// The panel's words and figures. Whatever comes from the daemon is set as text, never as markup.

import * as format from "./format.js";

const PARTS = ["acquisition", "converter", "analog", "store", "timing", "clock"];
const MOST_ROWS = 500;

export const $ = (id) => document.getElementById(id);
// A station that waits its turn has a depth but no state of its own; one in memory mode, the reverse.
export const inHand = (status) =>
  status.depth_m !== null || ["preparing", "measuring", "storing"].includes(status.state);

function make(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

// An unchanged text is left alone, so that it can be selected and is not read aloud again.
export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

function fill(id, children) {
  const same = children.length === $(id).children.length
    && children.every((child, index) => child.isEqualNode($(id).children[index]));
  if (!same) $(id).replaceChildren(...children);
}

export function light(id, lit, text) {
  $(id).dataset.lit = lit;
  write(id, text);
}

export function showStatus(status, before) {
  document.title = [status.state, status.well, "casedhole"].filter(Boolean).join(" · ");
  write("well", status.well);
  write("state", status.state);
  write("uptime", `up ${format.span(status.uptime_s)}`);
  $("state").dataset.state = status.state;
  $("simulated").hidden = !status.simulated;
  $("progress").value = inHand(status) ? status.progress : 0;
  light("current", status.current_on ? "hot" : "", status.current_on ? "CURRENT ON" : "Current off");

  const problems = Object.entries(status.problems);
  $("problems").hidden = !problems.length;
  fill("problems", problems.map(([part, why]) => make("li", `${part.toUpperCase()}: ${why}`)));
  fill("health", PARTS.map((part) => {
    const lamp = Object.assign(make("li", part), { className: "lamp" });
    lamp.dataset.lit = part in status.problems ? "bad" : "good";
    return lamp;
  }));
  // A running plan is idle too, but only for an instant between two stations.
  const still = status.state === "idle" && before?.state === "idle" && before.ticket === status.ticket;
  $("resume").hidden = !(status.stations_left && still);
  write("resume", `Resume: ${status.stations_left} to go`);
}

function figures(value, sigma) {
  const [valueText, sigmaText] = format.rounded(value, sigma);
  const note = sigmaText && `± ${sigmaText} (${format.plain(100 * sigma / Math.abs(value), 2)} %, 1σ)`;
  return { value: valueText, note: note ?? "" };
}

function estimated(status, live, unit) {
  const estimate = live.ticket === status.ticket ? live.estimates.at(-1) : undefined;
  const caption = "Estimate so far" + (status.depth_m === null ? "" : ` · ${format.depth(status.depth_m, unit)}`);
  if (!estimate?.resistivity_ohmm) return { caption, source: estimate };
  return { caption, source: estimate, kind: "live", ...figures(estimate.resistivity_ohmm, estimate.sigma_ohmm) };
}

function stored(station, unit) {
  const kind = format.kind(station);
  const where = station.depth_m === null ? "" : ` · ${format.depth(station.depth_m, unit)}`;
  const reading = { caption: `Station ${station.station}${where}`, kind, source: station };
  if (kind === "void") return { ...reading, note: "No value can be trusted" };
  if (kind === "bound") return { ...reading, value: format.resistivity(station), note: "A lower bound only" };
  return { ...reading, ...figures(station.resistivity_ohmm, station.sigma_ohmm) };
}

function details(source = {}) {
  const scaled = (value, sigma, [scale, unit]) =>
    Number.isFinite(value) ? `${format.withSigma(value / scale, sigma / scale)} ${unit}` : "–";
  return {
    "Difference": scaled(source.difference_v, source.difference_sigma_v, format.volts(source.difference_v)),
    "Casing": scaled(source.casing_resistance_ohm_per_m, source.casing_resistance_sigma_ohm_per_m, [1e-6, "µΩ/m"]),
    "Drive time": source.drive_s === undefined ? "–" : format.span(source.drive_s),
  };
}

/** The big number: the estimate during a station, and afterwards how that station ended. */
export function showReading({ status, live, failure, unit }) {
  let reading = { caption: "Resistivity", note: "No station yet" };
  if (inHand(status)) reading = estimated(status, live, unit);
  else if (failure) reading = { caption: "The last station gave no result", note: failure };
  else if (status.last) reading = stored(status.last, unit);

  write("caption", reading.caption);
  write("value", reading.value ?? "–");
  write("sigma", reading.note ?? "");
  $("value").dataset.kind = reading.kind ?? "";
  fill("flags", (reading.source?.flags ?? []).map((flag) =>
    make("li", make("b", format.words(flag)), format.FLAGS[flag] ?? "")));
  fill("details", Object.entries(details(reading.source))
    .flatMap(([name, text]) => [make("dt", name), make("dd", text)]));
}

export function showTable(stations, unit) {
  const flagged = stations.filter((station) => station.flags.length).length;
  const depthless = stations.filter((station) => station.depth_m === null).length;
  write("count", `${stations.length} stored, ${flagged} flagged` + (depthless ? `, ${depthless} without depth` : ""));
  fill("rows", stations.slice(-MOST_ROWS).reverse().map((station) => make("tr", ...[
    String(station.station), format.depth(station.depth_m, unit), format.resistivity(station),
    station.flags.map(format.words).join(", "),
  ].map((text) => make("td", text)))));
  for (const button of $("downloads").querySelectorAll("button")) button.disabled = !stations.length;
}
