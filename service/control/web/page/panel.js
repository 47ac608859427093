// Keeps the panel in step with the daemon, and sends what the keys ask.

import * as api from "./api.js";
import { METRES, parseDepth, span, words } from "./format.js";
import { drawChannel, drawEstimate } from "./live.js";
import { drawLog } from "./log.js";
import { $, inHand, light, showReading, showStatus, showTable, write } from "./readout.js";

const POLL_MS = { busy: 250, quiet: 600 };
const NOTHING_LIVE = { ticket: 0, stage: "", time_s: [], upper_v: [], lower_v: [], polarity: [], estimates: [] };

const view = {
  status: null, live: NOTHING_LIVE, failure: null, stations: [], heardMs: null,
  unit: localStorage.getItem("unit") === "ft" ? "ft" : "m",
};
// What need not be asked for again: two by the ticket of an ended station, one by their count.
const fetched = { outcome: null, live: null, stations: null };
const forget = () => Object.assign(fetched, { outcome: null, live: null, stations: null });
const ended = (status) => inHand(status) ? null : status.ticket;

function showLink(link) {
  document.body.dataset.link = link;
  $("lost").hidden = link !== "lost";
  $("unlock").hidden = link !== "locked";
  $("panel").hidden = link === "locked";
  $("measure").disabled = link !== "live" || inHand(view.status);
  light("link", ...{ live: ["good", "Connected"], lost: ["bad", "No connection"], locked: ["hot", "Locked"] }[link]);
  if (link === "live") return;
  forget(); // it may come back as another daemon
  document.title = `${link === "lost" ? "connection lost" : "locked"} · casedhole`;
  $("problems").hidden = true;
  write("state", "unknown");
  light("current", "", "Current unknown");
}

function drawLive() {
  const { live, status } = view;
  drawChannel($("upper"), "Upper channel", live, live.upper_v);
  drawChannel($("lower"), "Lower channel", live, live.lower_v);
  drawEstimate($("estimate"), live.estimates);
  write("stage", status && inHand(status) ? words(live.stage) : live.time_s.length ? "held from the last station" : "");
}

function drawStations() {
  drawLog($("log"), view.stations, view.unit, view.status && inHand(view.status) ? view.status.depth_m : null);
  showTable(view.stations, view.unit);
}

/** One `load` at a time, beside the polling, which a slow answer must not hold up. */
function beside(load) {
  let loading = false;
  return async (status) => {
    if (loading) return;
    loading = true;
    await load(status).catch((error) => console.warn(error)); // the next poll tries again
    loading = false;
  };
}

const loadStations = beside(async ({ stations: count }) => {
  const held = fetched.stations !== null && count > fetched.stations ? view.stations : [];
  const log = await api.get(`log?skip=${held.length}`, 60000).catch((error) => {
    if (error instanceof api.Refused) write("log-message", `Cannot read the log: ${error.message}`);
    throw error;
  });
  view.stations = held.concat(log.stations);
  fetched.stations = count;
  write("log-message", "");
  drawStations();
});

const loadLive = beside(async (status) => {
  view.live = await api.get("live", 60000);
  fetched.live = ended(status);
  drawLive();
  showReading(view);
});

async function failureOf(ticket) {
  if (!ticket) return null;
  const outcome = await api.get(`tickets/${ticket}`);
  return outcome.result ? null : outcome.error;
}

async function refresh() {
  const before = view.status;
  const status = await api.get("status");
  if (before && status.uptime_s < before.uptime_s) forget();
  if (!inHand(status) && fetched.outcome !== status.ticket) view.failure = await failureOf(status.ticket);
  fetched.outcome = ended(status);
  view.status = status;
  view.heardMs = performance.now();
  showLink("live");
  showStatus(status, before);
  showReading(view);
  if (before?.depth_m !== status.depth_m) drawStations();
  if (inHand(status) || fetched.live !== status.ticket) loadLive(status);
  if (fetched.stations !== status.stations) loadStations(status);
}

async function poll() {
  const shown = api.token.get();
  try {
    await refresh();
  } catch (error) {
    const age = view.heardMs && ` What you see is ${span((performance.now() - view.heardMs) / 1000)} old.`;
    const why = error instanceof api.Refused ? ` (${error.message})` : "";
    write("lost", `Connection lost${why}.${age ?? ""} A station in hand goes on, and the current may be on.`);
    write("refused", shown && shown === api.token.get() ? "That token was refused." : "");
    showLink(error.status === 401 ? "locked" : "lost");
  }
  setTimeout(poll, view.status && inHand(view.status) ? POLL_MS.busy : POLL_MS.quiet);
}

function tell(id, text) {
  write(id, text);
  if (text) $(id).scrollIntoView({ block: "center" });
}

async function command(name, send, messageId = "message") {
  write(messageId, "");
  try {
    await send();
  } catch (error) {
    tell(messageId, error instanceof api.Refused
      ? `${name} refused: ${error.message}` : `${name} got no answer, and may not have reached the instrument.`);
  }
}

$("order").addEventListener("submit", (event) => {
  event.preventDefault();
  const depthM = parseDepth($("depth").value, view.unit);
  if (depthM === null) return tell("message", "Type the depth as a plain number, such as 1502.5");
  $("measure").disabled = true;
  command("Measure", () => api.measure(depthM));
});
$("stop").addEventListener("click", () => command("Stop", () => api.post("stop")));
$("resume").addEventListener("click", () => command("Resume", () => api.post("resume")));
$("downloads").addEventListener("click", ({ target }) => {
  if (target.value) command("Download", () => api.download(target.value, view.status.well), "log-message");
});
$("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  api.token.set($("token").value);
  $("token").value = "";
  write("refused", "");
});
$("unit").addEventListener("change", () => {
  const depthM = parseDepth($("depth").value, view.unit);
  view.unit = $("unit").value;
  localStorage.setItem("unit", view.unit);
  if (depthM !== null) $("depth").value = Number((depthM / METRES[view.unit]).toFixed(3));
  if (view.status) showReading(view);
  drawStations();
});

$("unit").value = view.unit;
new ResizeObserver(drawLive).observe($("estimate").parentElement);
new ResizeObserver(drawStations).observe($("log").parentElement);
poll();
