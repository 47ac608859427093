// The state, the health and the big number.

import { $, fill, light, make, write } from "./dom.js";
import * as format from "./format.js";
import { inHand } from "./view.js";

const PARTS = ["acquisition", "converter", "analog", "store", "timing", "clock", "link", "self_test"];
const named = (part) => part.replace("_", "-");

export function showStatus(status) {
  document.title = [status.state, status.well, "casedhole"].filter(Boolean).join(" · ");
  write("well", status.well);
  write("state", status.finished && status.state === "idle" ? "finished" : status.state);
  write("uptime", `up ${format.span(status.uptime_s)}`);
  $("state").dataset.state = status.state;
  $("simulated").hidden = !status.simulated;
  $("progress").value = inHand(status) ? status.progress : 0;
  light("current", status.current_on ? "hot" : "", status.current_on ? "CURRENT ON" : "Current off");

  const problems = Object.entries(status.problems);
  $("problems").hidden = !problems.length;
  fill("problems", problems.map(([part, why]) => make("li", {}, `${named(part).toUpperCase()}: ${why}`)));
  fill("health", PARTS.map((part) => {
    const lamp = make("li", { className: "lamp" }, named(part));
    lamp.dataset.lit = part in status.problems ? "bad" : "good";
    return lamp;
  }));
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
  const [value, errors] = format.lopsided(station) ?? [];
  if (errors) return { ...reading, value, note: `${errors} (1σ)` };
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
export function showReading({ status, live, failure, unit, book }) {
  let reading = { caption: "Resistivity", note: "No station yet" };
  if (inHand(status)) reading = estimated(status, live, unit);
  else if (failure) reading = { caption: "The last station gave no result", note: failure };
  else if (status.last && (status.last.job ?? status.job) === status.job) {
    reading = stored(status.last, unit);
    if (book.discarded.some(({ station }) => station === status.last.station)) {
      Object.assign(reading, { caption: `${reading.caption} · discarded`, kind: "" });
    }
  }

  write("caption", reading.caption);
  write("value", reading.value ?? "–");
  write("sigma", reading.note ?? "");
  $("value").dataset.kind = reading.kind ?? "";
  fill("flags", (reading.source?.flags ?? []).map((flag) =>
    make("li", {}, make("b", {}, format.words(flag)), format.FLAGS[flag] ?? "")));
  fill("details", Object.entries(details(reading.source))
    .flatMap(([name, text]) => [make("dt", {}, name), make("dd", {}, text)]));
}
