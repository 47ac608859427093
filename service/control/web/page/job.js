// The job in hand: its plan or schedule, the clock, and starting the next pass or job.

import * as api from "./api.js";
import { $, closeDialogs, command, confirmed, onSubmit, open, tell, write } from "./dom.js";
import { DEPTH_HELP, clock, count, depth, parseDepth, parseSpan, span } from "./format.js";
import { view } from "./view.js";

/** The state of the plan or the schedule: its tone, a word and the rest. */
function schedule(status) {
  const left = `${count(status.stations_left, "station")} to go`;
  const memory = status.armed !== null;
  if (status.finished) return ["good", `${memory ? "Schedule" : "Plan"} finished`, "This pass has all its stations"];
  if (status.armed === false) return ["", "Disarmed", "Nothing is measured unasked until it is armed"];
  if (!status.stations_left) return ["", "On command", "Type a depth for each station"];
  if (status.held) return ["hot", "Held", left];
  const when = status.next_station_in_s === null ? "" : ` in ${span(status.next_station_in_s)}`;
  const where = status.next_depth_m === null ? "" : ` at ${depth(status.next_depth_m, view.unit)}`;
  const next = status.state === "waiting" || when ? `Next station${where}${when || " on the trigger"} · ` : "";
  return memory ? ["hot", "Armed", next + left] : ["live", "Plan running", next + left];
}

function offset(seconds) {
  if (seconds === null) return "not set from the surface";
  if (Math.abs(seconds) < 1) return "agrees with the surface";
  return `${span(Math.abs(seconds))} ${seconds > 0 ? "behind" : "ahead of"} the surface`;
}

export function showJob(status) {
  const [tone, word, rest] = schedule(status);
  write("job-title", `Job ${status.job} · pass ${status.pass_number}`);
  write("schedule", word);
  write("schedule-note", rest);
  $("schedule").dataset.tone = tone;
  write("clock", status.clock_unix_s === null ? "" : `Tool clock ${clock(status.clock_unix_s)}`);
  write("offset", status.clock_unix_s === null ? "" : offset(status.clock_offset_s));
  const running = status.armed && !status.finished;
  $("arm").hidden = status.armed === null || running;
  $("disarm").hidden = !running;
  $("resume").hidden = !(status.stations_left && status.held) || status.armed === false;
}

const send = (name, route, body) => command(name, "job-message", () => api.post(route, body));
const restarts = (status) => status.finished || status.stations_left
  ? " The plan or the schedule starts over, and may switch the current on." : "";

$("resume").addEventListener("click", () => send("Resume", "resume"));
$("disarm").addEventListener("click", () => send("Disarm", "disarm"));
$("arm").addEventListener("click", () => {
  $("delay").value = "";
  open("arming");
});
onSubmit("arming", async () => {
  const text = $("delay").value.trim();
  const delayS = text ? parseSpan(text) : undefined;
  if (delayS === null) return tell("arming-message", "Type the delay with its unit, such as 45 min or 1.5 h");
  if (await command("Arm", "arming-message", () => api.post("arm", { start_delay_s: delayS }))) closeDialogs();
});
$("new-pass").addEventListener("click", async () => {
  const { status } = view;
  const text = `Pass ${status.pass_number} is closed, and later stations are drawn over it.${restarts(status)}`;
  if (await confirmed("Start a new pass?", text, "Start the pass")) send("New pass", "passes");
});
$("set-time").addEventListener("click", async () => {
  const text = `This device's clock reads ${clock(Date.now() / 1000)}, and must agree with the depth recorder's. `
    + "The tool records the difference, and its own clock is left alone.";
  if (await confirmed("Set the surface time?", text, "Use this clock")) {
    send("Set time", "time", { unix_s: Date.now() / 1000 });
  }
});
$("new-job").addEventListener("click", () => {
  $("next-job-form").reset();
  write("next-job-text", `Job ${view.status.job} is closed, and stays in the store.${restarts(view.status)}`);
  open("next-job");
});
onSubmit("next-job", async () => {
  const filled = [...new FormData($("next-job-form"))].map(([key, text]) => [key, text.trim()]).filter(([, text]) => text);
  const { size, weight, shoe_depth_m: shoe, ...well } = Object.fromEntries(filled);
  if (shoe) well.shoe_depth_m = parseDepth(shoe, view.unit);
  if (well.shoe_depth_m === null) return tell("next-job-message", DEPTH_HELP);
  const casing = size || weight ? { size, weight } : undefined;
  if (await command("New job", "next-job-message", () => api.post("jobs", { well, casing }))) closeDialogs();
});
