// The job in hand: its plan or schedule, the clock, finishing, and starting the next pass or job.

import * as api from "./api.js";
import { $, changedElsewhere, closeDialogs, command, confirmed, onSubmit, open, openAboutPass, tell, write } from "./dom.js";
import { DEPTH_HELP, clock, count, depth, parseDepth, parseSpan, span } from "./format.js";
import { view } from "./view.js";

/** The state of the plan or the schedule: its tone, a word and the rest. */
function schedule(status) {
  const { stations_left: left, stations_planned: planned, time_left_s: leftS } = status;
  const memory = status.armed !== null;
  if (status.finishing) return ["live", "Finishing…", "The pass is being checked as a whole"];
  if (status.closed && status.final) return ["good", "Finished", "The pass is closed, and every result is final"];
  if (status.finished) return ["good", `${memory ? "Schedule" : "Plan"} finished`, "This pass has all its stations"];
  if (status.armed === false) return ["", "Disarmed", "Nothing is measured unasked until it is armed"];
  if (!left) return ["", "On command", "Type a depth for each station"];
  const done = planned ? `${planned - left} of ${planned} done` : `${count(left, "station")} to go`;
  const where = status.next_depth_m === null ? "" : ` at ${depth(status.next_depth_m, view.unit)}`;
  if (status.held) return ["hot", "Held", where ? `${done} · next${where}` : done];
  const when = status.next_station_in_s === null ? "" : ` in ${span(status.next_station_in_s)}`;
  const next = status.state === "waiting" || when ? `Next station${where}${when || " on the trigger"}` : "";
  const rest = [next, done, leftS && `about ${span(leftS < 100 ? leftS : 60 * Math.round(leftS / 60))} left`].filter(Boolean).join(" · ");
  return memory ? ["hot", "Armed", rest] : ["live", "Plan running", rest];
}

function offset(seconds) {
  if (seconds === null) return "not set from the surface";
  if (Math.abs(seconds) < 1) return "agrees with the surface";
  return `${span(Math.abs(seconds))} ${seconds > 0 ? "behind" : "ahead of"} the surface`;
}

export function showJob(status) {
  const [tone, word, rest] = schedule(status);
  write("job-title", `Job ${status.job} · pass ${status.pass_number}`);
  write("schedule", word, tone);
  write("schedule-note", rest);
  if (status.restart_drives) write("restart", "A restart would switch the current on. Stop prevents that.", "hot");
  else write("restart", status.lasting_hold ? "Nothing starts unasked until Resume, even after a restart." : "", "");
  write("clock", status.clock_unix_s === null ? "" : clock(status.clock_unix_s));
  write("offset", status.clock_unix_s === null ? "" : offset(status.clock_offset_s));
  const running = status.armed && !status.finished;
  $("arm").hidden = status.armed === null || running;
  $("disarm").hidden = !running;
  $("resume").hidden = !(status.lasting_hold || (status.stations_left && status.held && status.armed !== false));
}

// A dialog follows the status, so that is what the user has seen.
const seen = () => ({ based_on: view.status.revision });
const send = (name, route, body) => command(name, "job-message", () => api.post(route, body));
const restarts = (status) => (status.finished || status.stations_left) && !status.lasting_hold
  ? " The plan or the schedule starts over, and may switch the current on." : "";

$("resume").addEventListener("click", () => send("Resume", "resume"));
$("disarm").addEventListener("click", () => send("Disarm", "disarm"));

$("arm").addEventListener("click", () => {
  $("delay").value = "";
  openAboutPass("arming", "job-message", () => $("arm").hidden && closeDialogs());
});
onSubmit("arming", async () => {
  const text = $("delay").value.trim();
  const delayS = text ? parseSpan(text) : undefined;
  if (delayS === null) return tell("arming-message", "Type the delay with its unit, such as 45 min or 1 h 30 min");
  if (await command("Arm", "arming-message", () => api.post("arm", { start_delay_s: delayS, ...seen() }))) closeDialogs();
});

$("new-pass").addEventListener("click", async () => {
  const text = (status) => `Pass ${status.pass_number} is closed, and later stations are drawn over it.${restarts(status)}`;
  if (await confirmed({ title: "Start a new pass?", text, key: "Start the pass", messageId: "job-message", needs: "free" })) {
    send("New pass", "passes", seen());
  }
});

$("finish").addEventListener("click", () => {
  $("shutdown").checked = false;
  openAboutPass("finishing", "job-message", (status) => write("finishing-text",
    `Pass ${status.pass_number} of job ${status.job} is closed and checked as a whole, and every result becomes final.`
    + (status.stations_left ? ` ${count(status.stations_left, "planned station")} will not be measured.` : "")));
});
onSubmit("finishing", async () => {
  const body = { shutdown: $("shutdown").checked, wait: false, ...seen() };
  if (await command("Finish", "finishing-message", () => api.post("finish", body))) closeDialogs();
});

$("set-time").addEventListener("click", async () => {
  const text = () => `This device's clock reads ${clock(Date.now() / 1000)}, and must agree with the depth recorder's. `
    + "The tool records the difference, and its own clock is left alone.";
  if (await confirmed({ title: "Set the surface time?", text, key: "Use this clock", messageId: "job-message" })) {
    send("Set time", "time", { unix_s: Date.now() / 1000 });
  }
});

$("new-job").addEventListener("click", () => {
  let { job } = view.status;
  $("next-job-form").reset();
  $("next-job-form").shoe_depth_m.placeholder = view.unit;
  open("next-job", (status) => {
    write("next-job-text", `Job ${status.job}${status.well && ` (${status.well})`} is closed, and stays in the store.${restarts(status)}`);
    if (status.job !== job) changedElsewhere("next-job-message", `Job ${status.job} has just been started elsewhere.`);
    job = status.job;
  });
});
onSubmit("next-job", async () => {
  const filled = [...new FormData($("next-job-form"))].map(([key, text]) => [key, text.trim()]).filter(([, text]) => text);
  const { size, weight, shoe_depth_m: shoe, ...well } = Object.fromEntries(filled);
  if (shoe) well.shoe_depth_m = parseDepth(shoe, view.unit);
  if (well.shoe_depth_m === null) return tell("next-job-message", DEPTH_HELP);
  if (view.unit === "ft") well.depth_unit = "ft"; // so that its files and messages are in feet too
  const casing = size || weight ? { size, weight } : undefined;
  if (await command("New job", "next-job-message", () => api.post("jobs", { well, casing, ...seen() }))) closeDialogs();
});
