// Corrections to the job on the log: a station's depth, discarding it, the well's name and remarks.

import * as api from "./api.js";
import { $, changedElsewhere, closeDialogs, command, confirmed, facts, fill, make, onSubmit, open, tell, write } from "./dom.js";
import * as format from "./format.js";
import { doubtAbout } from "./order.js";
import { flagItems } from "./readout.js";
import { passOf, view } from "./view.js";

const SAME_PLACE_M = 0.05;

let station = null; // the one in the dialog
let notes = null; // { job, well }, as the dialog of remarks shows them
let basedOn = null; // the revision that the open dialog shows
let sending = false;

async function correct(name, messageId, correction) {
  sending = true;
  const obeyed = await command(name, messageId, () => api.post("corrections", { ...correction, based_on: basedOn }));
  sending = false;
  return obeyed;
}

function described(correction) {
  const { kind, station: number, depth_m: depthM, text, previous_depth_m: wasM } = correction;
  const why = text ? `: ${text}` : "";
  const what = correction.pass_number ? `Pass ${correction.pass_number}` : "The job";
  const from = wasM === null ? "" : ` from ${format.depth(wasM, view.unit)}`;
  return {
    remark: () => number ? `Station ${number}${why}` : text,
    rename: () => `Well renamed from “${correction.previous_name}” to “${text}”`,
    depth: () => `Station ${number} moved${from} to ${format.depth(depthM, view.unit)}${why}`,
    discard: () => `Station ${number} discarded${why}`,
    restore: () => `Station ${number} restored${why}`,
    match: () => `${what} put on depth, by a shift of ${format.depth(correction.shift_m, view.unit)}${why}`,
    unmatch: () => `${what} had its depth match undone${why}`,
  }[kind]?.() ?? `${format.words(kind)}${why}`;
}

const entries = (corrections) => corrections.toReversed().map((correction) => make("li", { className: correction.kind },
  make("time", {}, format.clock(correction.made_unix_s)), make("span", { dir: "auto" }, described(correction))));

export function showCorrections() {
  const { corrections } = view.shown;
  const remarks = corrections.filter(({ kind }) => kind === "remark").length;
  write("open-notes", remarks ? `Remarks (${remarks})` : "Remarks");
  fill("history", entries(corrections));
}

// One station.

const depthText = ({ depth_m: metres }) => metres === null ? "" : `${format.inUnit(metres, view.unit)} ${view.unit}`;

function depthIsEdited() {
  const [typed, shown] = [$("right-depth").value.trim(), depthText(station)];
  return typed !== shown && (!shown || format.parseDepth(typed, view.unit) !== format.parseDepth(shown, view.unit));
}

/** Enter presses this key, so it does whatever has been typed asks for. */
const showKey = () => write("keep", !depthIsEdited() && $("reason").value.trim() ? "Add as a remark" : "Correct the depth");

function showStation() {
  const { station: number, conductivity_s_per_m: siemens } = station;
  write("station-title", `Station ${number} · pass ${passOf(station)}${station.discarded ? " · discarded" : ""}`);
  facts("station-facts", {
    "Resistivity": `${format.resistivity(station)} Ω·m`,
    "Total uncertainty": format.total(station),
    "Conductivity": siemens !== null && `${format.withSigma(1000 * siemens, 1000 * station.conductivity_sigma_s_per_m)} mS/m`,
    "Result": format.finality(station.final),
    "Temperature": format.celsius(station.temperature_c),
    "Started": format.clock(station.started_unix_s),
  });
  fill("station-flags", flagItems(station.flags));
  const others = view.shown.stations.filter((other) => other.station !== number);
  const here = others.filter((other) => station.depth_m !== null && Math.abs(other.depth_m - station.depth_m) < SAME_PLACE_M);
  fill("also-here", here.slice(-6).map((other) =>
    make("button", { className: "small", value: other.station }, `Also here: ${other.station}, pass ${passOf(other)}`)));
  const fellows = others.filter((other) => station.set_down && other.set_down === station.set_down).length;
  write("station-note", fellows ? `A new depth also moves the ${format.count(fellows, "other station")} of this set-down.` : "");
  fill("station-history", entries(view.shown.corrections.filter((correction) => correction.station === number)));
  write("discard", station.discarded ? "Restore" : "Discard");
  showKey();
}

function followStation() {
  const { stations, discarded } = view.shown;
  const now = [...discarded, ...stations].find((each) => each.station === station.station);
  if (!sending && view.revision > basedOn && now?.flags) {
    const [before, edited] = [station, depthIsEdited()];
    [station, basedOn] = [{ discarded: false, ...now }, view.revision];
    if (!edited) $("right-depth").value = depthText(station);
    const news = [
      station.depth_m !== before.depth_m && `moved to ${format.depth(station.depth_m, view.unit)}`,
      station.discarded !== before.discarded && (station.discarded ? "discarded" : "restored"),
    ].filter(Boolean);
    if (news.length) changedElsewhere("station-message", `This station has just been ${news.join(" and ")} elsewhere.`);
  }
  showStation();
}

export async function openStation(number) {
  const { revision } = view.status;
  let found;
  if (!await command("Opening the station", "log-message", async () => { found = await api.get(`stations/${number}`); })) return;
  [station, basedOn] = [found, revision];
  $("right-depth").value = depthText(station);
  $("reason").value = "";
  open("station", followStation);
  $("right-depth").select();
}

/** A station belongs among its neighbours in time, or else near where it was. */
function doubtAboutCorrection(depthM) {
  const others = view.shown.stations.filter((other) => other.depth_m !== null && passOf(other) === passOf(station)
    && other.station !== station.station && !(station.set_down && other.set_down === station.set_down));
  const neighbours = [others.find((other) => other.station > station.station), others.findLast((other) => other.station < station.station)]
    .filter(Boolean);
  const byNeighbours = doubtAbout(depthM, neighbours.map((other) => other.depth_m), `station ${neighbours.at(-1)?.station}`);
  const byItself = station.depth_m === null ? byNeighbours : doubtAbout(depthM, [station.depth_m], "its present depth");
  return byItself && (neighbours.length ? byNeighbours : byItself);
}

async function correctStation(name, fields) {
  const correction = { station: station.station, text: $("reason").value.trim(), ...fields };
  if (await correct(name, "station-message", correction)) closeDialogs();
}

onSubmit("station", async () => {
  if (!depthIsEdited()) {
    if ($("reason").value.trim()) return correctStation("The remark was", { kind: "remark" });
    return tell("station-message", "Nothing has been changed: type the right depth, or a remark.");
  }
  const depthM = format.parseDepth($("right-depth").value, view.unit);
  if (depthM === null) return tell("station-message", format.DEPTH_HELP);
  const [doubt, where, shown] = [doubtAboutCorrection(depthM), format.depth(depthM, view.unit), station];
  if (doubt) {
    const title = `Was station ${station.station} at ${where}?`;
    const yes = await confirmed({ title, text: () => doubt, key: `Yes, at ${where}`, messageId: "log-message" });
    if (document.querySelector("dialog[open]")) return; // the user has gone on to something else
    open("station", followStation);
    if (!yes || station.depth_m !== shown.depth_m) return $("right-depth").select();
  }
  return correctStation("The correction was", { kind: "depth", depth_m: depthM });
});
$("station").addEventListener("input", showKey);
$("also-here").addEventListener("click", ({ target }) => target.value && openStation(Number(target.value)));
$("discard").addEventListener("click", () =>
  correctStation($("discard").textContent, { kind: station.discarded ? "restore" : "discard" }));

// The job's remarks and its well's name.

function followNotes() {
  const { job, well } = view.shown;
  if (sending || job !== notes.job) return;
  if (well !== notes.well && well !== $("well-name").value.trim()) {
    if ($("well-name").value === notes.well) $("well-name").value = well;
    changedElsewhere("notes-message", `The well has just been renamed elsewhere, to “${well}”.`);
  }
  [notes.well, basedOn] = [well, view.revision];
}

$("open-notes").addEventListener("click", () => {
  const { job, well } = view.shown;
  notes = { job, well };
  write("notes-title", job ? `Job ${job}: remarks and corrections` : "Remarks and corrections");
  $("well-name").value = well;
  open("notes", followNotes);
});
onSubmit("remarking", async () => {
  const text = $("remark").value.trim();
  if (text && await correct("The remark was", "notes-message", { kind: "remark", text, job: notes.job })) $("remark").value = "";
});
onSubmit("renaming", () => correct("Rename", "notes-message", { kind: "rename", text: $("well-name").value.trim(), job: notes.job }));
