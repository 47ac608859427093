// Corrections to the job on the log: a station's depth, discarding it, the well's name and remarks.

import * as api from "./api.js";
import { $, closeDialogs, command, fill, make, onSubmit, open, tell, write } from "./dom.js";
import * as format from "./format.js";
import { passOf, view } from "./view.js";

let station = null; // the one in the dialog
let job = null; // the one whose notes are open

const correct = (name, messageId, correction) => command(name, messageId, () => api.post("corrections", correction));

function described({ kind, station: number, depth_m: depthM, text, previous_depth_m: wasM, previous_name: was }) {
  const why = text ? `: ${text}` : "";
  if (kind === "remark") return number ? `Station ${number}${why}` : text;
  if (kind === "rename") return `Well renamed from “${was}” to “${text}”`;
  if (kind !== "depth") return `Station ${number} ${kind === "discard" ? "discarded" : "restored"}${why}`;
  const from = wasM === null ? "" : ` from ${format.depth(wasM, view.unit)}`;
  return `Station ${number} moved${from} to ${format.depth(depthM, view.unit)}${why}`;
}

const entries = (corrections) => corrections.toReversed().map((correction) => make("li", { className: correction.kind },
  make("time", {}, format.clock(correction.made_unix_s)), make("span", { dir: "auto" }, described(correction))));

export function showCorrections() {
  const { corrections } = view.shown;
  const remarks = corrections.filter(({ kind }) => kind === "remark").length;
  write("open-notes", remarks ? `Remarks (${remarks})` : "Remarks");
  fill("history", entries(corrections));
}

export async function openStation(number) {
  if (!await command("Opening the station", "log-message", async () => { station = await api.get(`stations/${number}`); })) return;
  write("station-title", `Station ${number} · pass ${passOf(station)}${station.discarded ? " · discarded" : ""}`);
  const conductivity = station.conductivity_s_per_m === null ? "–"
    : `${format.withSigma(1000 * station.conductivity_s_per_m, 1000 * station.conductivity_sigma_s_per_m)} mS/m`;
  fill("station-facts", Object.entries({
    Resistivity: `${format.resistivity(station)} Ω·m`,
    Conductivity: conductivity,
    Started: format.clock(station.started_unix_s),
  }).flatMap(([name, text]) => [make("dt", {}, name), make("dd", {}, text)]));
  fill("station-flags", station.flags.map((flag) => make("li", {}, make("b", {}, format.words(flag)), format.FLAGS[flag] ?? "")));
  fill("station-history", entries(view.shown.corrections.filter((correction) => correction.station === number)));
  $("right-depth").value = station.depth_m === null ? "" : `${format.inUnit(station.depth_m, view.unit)} ${view.unit}`;
  $("reason").value = "";
  write("discard", station.discarded ? "Restore" : "Discard");
  open("station");
  $("right-depth").select();
}

async function correctStation(name, fields) {
  const correction = { station: station.station, text: $("reason").value.trim(), ...fields };
  if (await correct(name, "station-message", correction)) closeDialogs();
}

onSubmit("station", () => {
  const depthM = format.parseDepth($("right-depth").value, view.unit);
  if (depthM === null) return tell("station-message", format.DEPTH_HELP);
  return correctStation("The correction was", { kind: "depth", depth_m: depthM });
});
$("discard").addEventListener("click", () =>
  correctStation($("discard").textContent, { kind: station.discarded ? "restore" : "discard" }));

$("open-notes").addEventListener("click", () => {
  job = view.shown.job;
  write("notes-title", job ? `Job ${job}: remarks and corrections` : "Remarks and corrections");
  $("well-name").value = view.shown.well;
  open("notes");
});
onSubmit("remarking", async () => {
  const text = $("remark").value.trim();
  if (text && await correct("The remark was", "notes-message", { kind: "remark", text, job })) $("remark").value = "";
});
onSubmit("renaming", () => correct("Rename", "notes-message", { kind: "rename", text: $("well-name").value.trim(), job }));
