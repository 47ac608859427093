// What the instrument says of itself: its state, the big number, its health and the self-test.

import * as api from "./api.js";
import { $, command, facts, fill, light, make, open, write } from "./dom.js";
import * as format from "./format.js";
import { inHand } from "./view.js";

const PARTS = ["acquisition", "converter", "analog", "store", "timing", "clock", "link", "self_test", "temperature"];
const named = (part) => part.replace("_", "-");

export const flagItems = (flags) => flags.map((flag) => make("li", {}, make("b", {}, format.words(flag)), format.FLAGS[flag] ?? ""));

export function showStatus(status) {
  const state = status.finishing ? "finishing" : status.finished && status.state === "idle" ? "finished" : format.words(status.state);
  document.title = [state, status.well, "casedhole"].filter(Boolean).join(" · ");
  write("well", status.well);
  write("state", state);
  write("temperature", format.celsius(status.temperature_c));
  write("uptime", `up ${format.span(status.uptime_s)}`);
  $("state").dataset.state = status.state;
  $("simulated").hidden = !status.simulated;
  $("progress").value = inHand(status) ? status.progress : 0;
  light("current", status.current_on ? "hot" : "", status.current_on ? "CURRENT ON" : "Current off");

  const problems = Object.entries(status.problems);
  $("problems").hidden = !problems.length;
  fill("problems", problems.map(([part, why]) => make("li", {}, `${named(part).toUpperCase()}: ${why}`)));
  // What has not been tested or read stays unlit.
  const sound = { self_test: testSummary(status.self_test)[0], temperature: status.temperature_c == null ? "" : "good" };
  fill("health", PARTS.map((part) => {
    const lamp = make("li", { className: "lamp" }, named(part));
    lamp.dataset.lit = part in status.problems ? "bad" : sound[part] ?? "good";
    return lamp;
  }));
  showSelfTest(status.self_test);
}

// The big number.

function figures(value, sigma) {
  const [valueText, sigmaText] = format.rounded(value, sigma);
  const note = sigmaText && `± ${sigmaText} (${format.plain(100 * sigma / Math.abs(value), 2)} %, 1σ)`;
  return { value: valueText, note: note ?? "" };
}

const at = (depthM, unit) => depthM === null ? "" : ` · ${format.depth(depthM, unit)}`;
const placeOf = ({ depth_m: depthM, tap }, unit) => depthM === null ? `Tap ${tap}` : format.depth(depthM, unit);

function estimated(status, live, unit) {
  const depths = live.ticket === status.ticket ? live.depths : [];
  const caption = `Estimate so far${at(status.depth_m, unit)}`;
  const source = depths[0]?.estimates.at(-1);
  if (depths.length > 1) {
    const rows = depths.map((each) => {
      const { resistivity_ohmm: ohmm, sigma_ohmm: sigma } = each.estimates.at(-1) ?? {};
      return { place: placeOf(each, unit), kind: "live", text: ohmm ? format.withSigma(ohmm, sigma) : "–", flags: [] };
    });
    return { caption, rows, source: { drive_s: source?.drive_s } };
  }
  if (!source?.resistivity_ohmm) return { caption, source };
  return { caption, source, kind: "live", ...figures(source.resistivity_ohmm, source.sigma_ohmm) };
}

function stored(station, unit, isDiscarded) {
  const kind = format.kind(station);
  const caption = `Station ${station.station}${at(station.depth_m, unit)}${isDiscarded(station) ? " · discarded" : ""}`;
  const reading = { caption, kind: isDiscarded(station) ? "" : kind, source: station };
  if (kind === "void") return { ...reading, note: "No value can be trusted" };
  if (kind === "bound") return { ...reading, value: format.resistivity(station), note: "A lower bound only" };
  const [value, errors] = format.lopsided(station) ?? [];
  if (errors) return { ...reading, value, note: `${errors} (1σ)` };
  return { ...reading, ...figures(station.resistivity_ohmm, station.sigma_ohmm) };
}

const storedTogether = (stations, unit, isDiscarded) => ({
  caption: `Stations ${stations[0].station} to ${stations.at(-1).station}`,
  rows: stations.map((station) => ({
    place: placeOf(station, unit),
    kind: isDiscarded(station) ? "" : format.kind(station),
    text: format.resistivity(station),
    flags: isDiscarded(station) ? ["discarded"] : station.flags,
  })),
  source: { drive_s: stations[0].drive_s, final: stations.every((station) => station.final) },
});

function details(source = {}) {
  const scaled = (value, sigma, [scale, unit]) => Number.isFinite(value) && `${format.withSigma(value / scale, sigma / scale)} ${unit}`;
  return {
    "Result": "final" in source && format.finality(source.final),
    "Total uncertainty": format.total(source),
    "Difference": scaled(source.difference_v, source.difference_sigma_v, format.volts(source.difference_v)),
    "Casing": scaled(source.casing_resistance_ohm_per_m, source.casing_resistance_sigma_ohm_per_m, [1e-6, "µΩ/m"]),
    "Drive time": source.drive_s === undefined ? "–" : format.span(source.drive_s),
  };
}

/** The estimate during a station, and afterwards how it ended. An array has a row for each depth. */
export function showReading({ status, live, failure, unit, book }) {
  const isDiscarded = ({ station }) => book.discarded.some((each) => each.station === station);
  let reading = { caption: "Resistivity", note: "No station yet" };
  if (inHand(status)) reading = estimated(status, live, unit);
  else if (failure) reading = { caption: "The last station gave no result", note: format.inPageWords(failure, unit) };
  else if (status.last && (status.last.job ?? status.job) === status.job) {
    reading = status.last_results.length > 1 ? storedTogether(status.last_results, unit, isDiscarded) : stored(status.last, unit, isDiscarded);
  }

  write("caption", reading.caption + (reading.rows ? " · Ω·m" : ""));
  write("value", reading.value ?? "–");
  write("sigma", reading.note ?? "");
  $("value").dataset.kind = reading.kind ?? "";
  $("single").hidden = Boolean(reading.rows);
  fill("depths", (reading.rows ?? []).map(({ place, kind, text, flags }) => {
    const value = make("output", { ariaLive: "off" }, text);
    value.dataset.kind = kind;
    return make("li", {}, make("span", {}, place), value, make("small", {}, flags.map(format.words).join(", ")));
  }));
  fill("flags", flagItems(reading.source?.flags ?? []));
  facts("details", details(reading.source));
}

// The self-test.

function testSummary(report) {
  if (!report) return ["", "Never run"];
  if (!report.done) return ["live", "Running…"];
  if (report.error) return ["hot", `Cut short: ${report.error}`];
  const failed = report.verdicts.filter((verdict) => !verdict.passed).length;
  if (!report.passed) return ["bad", `Failed ${failed} of ${report.verdicts.length} checks`];
  // A pass vouches for the tool as it was then, and it may have been opened since.
  return [report.earlier_run ? "" : "good", `Passed all ${report.verdicts.length} checks`];
}

/** The figure and its limits in words, with volts and seconds under one readable prefix. */
function findings({ measured, least, most, unit }) {
  const size = Math.abs(measured || most || least || 1);
  const [scale, prefix] = /^(V|s$)/.test(unit) ? format.prefixFor(size) : [1, ""];
  const [low, high] = [least, most].map((limit) => limit === null ? null : format.plain(limit / scale, 5));
  const limits = low === high ? low ?? "" : low && high ? `${low} to ${high}` : low ? `≥ ${low}` : `≤ ${high}`;
  return [measured === null ? "–" : `${format.plain(measured / scale, unit === "Hz" ? 5 : 3)} ${prefix}${unit}`, limits];
}

function verdictRow(verdict) {
  const note = verdict.note && !verdict.passed ? [make("small", {}, verdict.note)] : [];
  return make("tr", {},
    make("td", {}, [format.words(verdict.check), verdict.part].filter(Boolean).join(", "), ...note),
    ...findings(verdict).map((text) => make("td", {}, text)),
    make("td", { className: verdict.passed ? "good" : "void" }, verdict.passed ? "pass" : "FAIL"));
}

function showSelfTest(report) {
  const [tone, text] = testSummary(report);
  const verdicts = report?.verdicts ?? [];
  write("test-summary", text, tone);
  write("test-time", [report?.made_unix_s && format.clock(report.made_unix_s), report?.earlier_run && "before the last restart"].filter(Boolean).join(", "));
  $("self-test").dataset.tone = tone;
  $("verdicts").parentElement.hidden = !verdicts.length;
  fill("verdicts", verdicts.toSorted((a, b) => a.passed - b.passed).map(verdictRow));
}

$("self-test").addEventListener("click", () => open("test"));
$("run-test").addEventListener("click", () => command("Self-test", "test-message", () => api.post("self-test")));
