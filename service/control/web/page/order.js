// Asking for a station: its depth, the depth that probably comes next, and when it ends.

import * as api from "./api.js";
import { $, closeDialogs, command, confirmed, onSubmit, tell, write } from "./dom.js";
import { DEPTH_HELP, METRES, depth, inUnit, parseDepth, parseNumber, plain } from "./format.js";
import { passOf, view } from "./view.js";

const NEAR_M = 5; // a move this short is never questioned
const LONGEST_STEP_M = 20; // a longer move was a jump, and will not be made again
const LIMITS = { precision: { scale: 100, suffix: "%" }, max_drive_s: { scale: 1, suffix: "s" } };

let offer = null; // { depthM, stepM }, while the field holds it
let typed = false; // since the last station was asked for
let limitsSet = Promise.resolve(true);

const depthsOf = (stations) => stations.map((station) => station.depth_m).filter((metres) => metres !== null);

/** Where this pass has got to, and the step that brought it there. */
function track() {
  const depthsM = depthsOf(view.book.stations.filter((station) => passOf(station) === view.status.pass_number));
  const lastM = depthsM.at(-1);
  const stepM = lastM - depthsM.findLast((metres) => Math.abs(metres - lastM) > 1e-3);
  return { lastM, stepM: Math.abs(stepM) <= LONGEST_STEP_M ? stepM : 0 };
}

/** Why a depth may have been mistyped, or null. */
function doubtAbout(depthM) {
  const { lastM, stepM } = track();
  // A new pass may begin anywhere that the job has been.
  const knownM = lastM === undefined ? depthsOf(view.book.stations) : [lastM];
  const nearM = Math.max(NEAR_M, 2 * Math.abs(stepM));
  if (!knownM.length) return null;
  if (knownM.some((metres) => metres <= depthM + nearM) && knownM.some((metres) => metres >= depthM - nearM)) return null;
  const moveM = depthM - knownM.at(-1);
  return `That is ${depth(Math.abs(moveM), view.unit)} ${moveM < 0 ? "above" : "below"} `
    + `the last station, at ${depth(knownM.at(-1), view.unit)}.`;
}

function hint() {
  const depthM = parseDepth($("depth").value, view.unit);
  const foreign = depthM !== null && depthM !== parseDepth($("depth").value.replace(/[^\d.,]/g, ""), view.unit);
  $("depth").classList.toggle("offered", Boolean(offer));
  if (offer?.stepM === 0) write("hint", "the same again");
  else if (offer) write("hint", `next: ${depth(Math.abs(offer.stepM), view.unit)} ${offer.stepM < 0 ? "up" : "down"}`);
  else write("hint", foreign ? `= ${depth(depthM, view.unit)}` : "");
}

export const isOffering = () => offer !== null;

/** Put the next depth in the field, unless somebody has typed there. */
export function offerDepth() {
  if (typed) return;
  const { lastM, stepM } = track();
  // A station that was cut short is more likely to be measured again than left behind.
  const again = lastM !== undefined && view.book.stations.at(-1).flags.includes("stopped");
  const nextM = again ? lastM : Number((lastM + stepM).toFixed(6));
  const offered = offer;
  offer = (again || stepM) && nextM >= 0 ? { depthM: nextM, stepM: nextM - lastM } : null;
  if (offer) $("depth").value = inUnit(nextM, view.unit);
  else if (offered || lastM === undefined) $("depth").value = "";
  hint();
}

export function changeUnit(unit) {
  const depthM = offer?.depthM ?? parseDepth($("depth").value, view.unit);
  view.unit = unit in METRES ? unit : "m";
  localStorage.setItem("unit", view.unit);
  if (depthM !== null) $("depth").value = inUnit(depthM, view.unit);
  hint();
}

export function showLimits(status) {
  for (const [name, { scale }] of Object.entries(LIMITS)) {
    if (!$(name).dataset.edited) $(name).value = status[name] === null ? "" : plain(scale * status[name], 4);
  }
}

async function setLimit(name) {
  const { scale, suffix } = LIMITS[name];
  const value = parseNumber($(name).value.replace(suffix, ""));
  if (value === null) tell("message", `Type the limit as a plain number, in ${suffix}`);
  const obeyed = value !== null && await command("The limit was", "message", async () => {
    view.status = await api.post("limits", { [name]: value / scale });
  });
  delete $(name).dataset.edited;
  return obeyed;
}

onSubmit("order", async () => {
  const depthM = offer?.depthM ?? parseDepth($("depth").value, view.unit);
  if (depthM === null) return tell("message", DEPTH_HELP);
  if (!await limitsSet) return; // typed just before, and refused
  const doubt = doubtAbout(depthM);
  const where = depth(depthM, view.unit);
  if (doubt && !await confirmed(`Is the tool at ${where}?`, doubt, `Yes, at ${where}`)) return $("depth").select();
  $("measure").disabled = true;
  if (await command("Measure", "message", () => api.measure(depthM))) typed = false;
});
$("depth").addEventListener("input", () => {
  [typed, offer] = [true, null];
  if ($("question").open) closeDialogs(); // it asks about a depth that is no longer there
  hint();
});
$("stop").addEventListener("click", () => {
  command("Stop", "message", () => api.post("stop"));
  if ($("question").open) closeDialogs();
});
for (const name of Object.keys(LIMITS)) {
  $(name).addEventListener("input", () => { $(name).dataset.edited = "yes"; });
  $(name).addEventListener("blur", () => limitsSet.then(() => delete $(name).dataset.edited));
  $(name).addEventListener("change", () => {
    limitsSet = setLimit(name);
    limitsSet.then(() => setTimeout(() => { limitsSet = Promise.resolve(true); }, 500));
  });
}
