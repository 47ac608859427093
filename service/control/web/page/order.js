// Asking for a station: its depth, the depth that probably comes next, when it ends, and Stop.

import * as api from "./api.js";
import { $, closeDialogs, command, confirmed, onSubmit, tell, unchangedSince, write } from "./dom.js";
import { DEPTH_HELP, METRES, depth, inPageWords, inUnit, parseDepth, parseNumber, parseSpan, plain } from "./format.js";
import { busy, passOf, view } from "./view.js";

const NEAR_M = 5; // a move this short is never questioned
const LONGEST_STEP_M = 20; // a longer move was a jump, and will not be made again
const SAME_M = 0.025;
const LIMITS = {
  precision: { scale: 100, parse: (text) => parseNumber(text.replace("%", "")), help: "Type the precision in per cent, such as 3" },
  max_drive_s: { scale: 1, parse: (text) => parseSpan(text, 1), help: "Type the longest drive as a time, such as 90 or 2 min" },
};

let offer = null; // { depthM, stepM }, while the field holds it
let typed = false; // since the last station was asked for
let limitsSet = Promise.resolve(true);

/** Where the tool was told it stood: an array's depths lie either side of that. */
function centreOf({ depth_m: metres, tap }) {
  return metres === null || !tap ? metres : metres + ((view.status.taps - 1) / 2 - tap) * view.book.spacing_m;
}

const centres = (stations) => stations.map(centreOf).filter((metres) => metres !== null);
const isPlanned = () => view.status.stations_left > 0 && view.status.next_depth_m !== null;

/** Where this pass has got to, and the step that brought it there. */
function track() {
  const depthsM = centres(view.book.stations.filter((station) => passOf(station) === view.status.pass_number));
  const lastM = depthsM.at(-1);
  const stepM = lastM - depthsM.findLast((metres) => Math.abs(metres - lastM) > 1e-3);
  return { lastM, stepM: Math.abs(stepM) <= LONGEST_STEP_M ? stepM : 0 };
}

/** Why a depth may have been mistyped, or null. `knownM` are depths that it should be among. */
export function doubtAbout(depthM, knownM, lastName, stepM = 0) {
  const shoeM = view.shown === view.book ? view.status.shoe_depth_m : null;
  if (shoeM && depthM > shoeM) return `That is below the casing's shoe, at ${depth(shoeM, view.unit)}.`;
  if (!knownM.length) {
    return `That is ${depth(depthM, view.unit === "m" ? "ft" : "m")}. The job has no other depth to check it against.`;
  }
  const nearM = Math.max(NEAR_M, 2 * Math.abs(stepM));
  if (knownM.some((metres) => metres <= depthM + nearM) && knownM.some((metres) => metres >= depthM - nearM)) return null;
  const moveM = depthM - knownM.at(-1);
  return `That is ${depth(Math.abs(moveM), view.unit)} ${moveM < 0 ? "above" : "below"} ${lastName}, at ${depth(knownM.at(-1), view.unit)}.`;
}

function doubtAboutOrder(depthM) {
  if (isPlanned() && Math.abs(depthM - view.status.next_depth_m) < SAME_M) {
    return "The plan has this depth next, and would measure it again. To go on with the plan, press Resume instead.";
  }
  const { lastM, stepM } = track();
  // A new pass may begin anywhere that the job has been.
  return doubtAbout(depthM, lastM === undefined ? centres(view.book.stations) : [lastM], "the last station", stepM);
}

/** The unit that was typed with the depth, if it is not the page's. */
function foreignUnit() {
  const text = $("depth").value;
  const [depthM, bare] = [parseDepth(text, view.unit), text.replace(/[^\d.,]/g, "")];
  return depthM && Object.keys(METRES).find((unit) => unit !== view.unit && parseDepth(bare, unit) === depthM);
}

function hint() {
  $("depth").classList.toggle("offered", Boolean(offer));
  if (offer?.stepM === 0) write("hint", "the same again");
  else if (offer) write("hint", `next: ${depth(Math.abs(offer.stepM), view.unit)} ${offer.stepM < 0 ? "up" : "down"}`);
  else write("hint", foreignUnit() ? `= ${depth(parseDepth($("depth").value, view.unit), view.unit)}` : "");
}

export const isOffering = () => offer !== null;

/** Put the next depth in the field, unless somebody has typed there or a plan gives the depths. */
export function offerDepth() {
  if (typed) return;
  const { lastM, stepM } = track();
  // A station that was cut short is more likely to be measured again than left behind.
  const again = lastM !== undefined && view.book.stations.at(-1).flags.includes("stopped");
  const nextM = Number((again ? lastM : lastM + stepM).toFixed(6));
  const offered = offer;
  // A depth match has moved the log's depths away from those that the winch shows.
  const made = (kind) => view.book.corrections.filter((correction) => correction.kind === kind).length;
  const mayOffer = !isPlanned() && made("match") <= made("unmatch");
  offer = (again || stepM) && nextM >= 0 && mayOffer ? { depthM: nextM, stepM: again ? 0 : stepM } : null;
  if (offer) $("depth").value = inUnit(nextM, view.unit);
  else if (offered || lastM === undefined) $("depth").value = "";
  hint();
}

function changeUnit(unit) {
  if (unit === view.unit) return;
  const depthM = offer?.depthM ?? parseDepth($("depth").value, view.unit);
  $("unit").value = view.unit = unit;
  if (depthM !== null) $("depth").value = inUnit(depthM, unit);
  hint();
  document.dispatchEvent(new Event("unit"));
}

function chooseUnit(unit) {
  localStorage.setItem("unit", unit);
  changeUnit(unit);
}

export function showOrder(status) {
  if (!localStorage.getItem("unit")) changeUnit(status.depth_unit);
  write("depth-name", status.taps > 3 ? "Depth of the centre" : "Depth of the middle tap");
  write("refusal", status.refusal && !busy(status) && status.state !== "shut_down" ? inPageWords(status.refusal, view.unit) : "");
  for (const [name, { scale }] of Object.entries(LIMITS)) {
    if (!$(name).dataset.edited) $(name).value = status[name] === null ? "" : plain(scale * status[name], 4);
  }
}

async function setLimit(name) {
  const { scale, parse, help } = LIMITS[name];
  const value = parse($(name).value);
  if (value === null) tell("message", help, unchangedSince());
  const obeyed = value !== null && await command("The limit was", "message", async () => {
    view.status = await api.post("limits", { [name]: value / scale });
  });
  delete $(name).dataset.edited;
  return obeyed;
}

onSubmit("order", async () => {
  const depthM = offer?.depthM ?? parseDepth($("depth").value, view.unit);
  if (depthM === null) return tell("message", DEPTH_HELP);
  const [, sign, degrees] = $("celsius").value.trim().match(/^([-−]?)(.*?)\s*°?C?$/is);
  if (degrees && parseNumber(degrees) === null) return tell("message", "Type the temperature in °C, or leave it empty");
  const celsius = degrees ? (sign ? -1 : 1) * parseNumber(degrees) : undefined;
  if (!await limitsSet) return; // typed just before, and refused
  if (foreignUnit()) chooseUnit(foreignUnit()); // a log that is typed in feet stays in feet
  const [doubt, where] = [doubtAboutOrder(depthM), depth(depthM, view.unit)];
  const question = { title: `Is the tool at ${where}?`, text: () => doubt, key: `Yes, at ${where}`, messageId: "message", needs: "free" };
  if (doubt && !await confirmed(question)) return $("depth").select();
  $("measure").disabled = true;
  if (!await command("Measure", "message", () => api.measure(depthM, celsius))) return;
  typed = false;
  $("celsius").value = ""; // it was that station's
});
$("depth").addEventListener("input", () => {
  [typed, offer] = [true, null];
  if ($("question").open) closeDialogs(); // it asks about a depth that is no longer there
  hint();
});
// A person presses this before touching the tool, so not even a restart may undo it.
$("stop").addEventListener("click", () => {
  const mayDrive = (status) => busy(status) || (!status.lasting_hold && (status.restart_drives || status.stations_left > 0));
  command("Stop", "message", () => api.post("hold"), mayDrive);
  if ($("question").open) closeDialogs();
});
$("unit").value = view.unit;
$("unit").addEventListener("change", () => chooseUnit($("unit").value));
for (const name of Object.keys(LIMITS)) {
  $(name).addEventListener("input", () => { $(name).dataset.edited = "yes"; });
  $(name).addEventListener("blur", () => limitsSet.then(() => delete $(name).dataset.edited));
  $(name).addEventListener("change", () => {
    limitsSet = setLimit(name);
    limitsSet.then(() => setTimeout(() => { limitsSet = Promise.resolve(true); }, 500));
  });
}
