// Keeps the panel in step with the daemon.

import * as api from "./api.js";
import { fetchBooks } from "./books.js";
import { $, light, onSubmit, write } from "./dom.js";
import { span, words } from "./format.js";
import { showJob } from "./job.js";
import { drawChannel, drawEstimate } from "./live.js";
import { drawPlot, showLog } from "./logged.js";
import { changeUnit, isOffering, offerDepth, showLimits } from "./order.js";
import { showReading, showStatus } from "./readout.js";
import { showSelfTest } from "./selftest.js";
import { inHand, testing, view } from "./view.js";

const POLL_MS = { busy: 250, quiet: 600 };

let heardMs = null;
let hurry = () => {}; // ends the wait for the next poll
// What need not be asked for again: two by the ticket of an ended station, one by the log's version.
const fetched = { outcome: null, live: null, log: null };
const forget = () => Object.assign(fetched, { outcome: null, live: null, log: null });
const ended = (status) => inHand(status) ? null : status.ticket;
const busy = (status) => inHand(status) || testing(status);

const logVersion = (status) => ({
  stations: status.stations,
  revision: status.revision,
  frame: [status.job, status.pass_number, status.finished, view.chosenJob].join(),
});
const isFetched = (status) => JSON.stringify(fetched.log) === JSON.stringify(logVersion(status));

function showMeasure() {
  // Until the log has caught up, the depth on offer is that of the station just measured.
  $("measure").disabled = document.body.dataset.link !== "live" || busy(view.status)
    || (isOffering() && fetched.log?.stations !== view.status.stations);
}

function showLink(link) {
  document.body.dataset.link = link;
  $("lost").hidden = link !== "lost";
  $("unlock").hidden = link !== "locked";
  $("panel").hidden = link === "locked";
  showMeasure();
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

const loadLog = beside(async (status) => {
  const [before, version] = [fetched.log, logVersion(status)];
  await fetchBooks(before?.frame === version.frame && version.stations > before.stations).catch((error) => {
    if (error instanceof api.Refused) write("log-message", `Cannot read the log: ${error.message}`);
    throw error;
  });
  fetched.log = version;
  write("log-message", "");
  showLog();
  offerDepth();
  showMeasure();
});

const loadLive = beside(async (status) => {
  view.live = await api.get("live", {}, 60000);
  fetched.live = ended(status);
  drawLive();
  showReading(view);
});

async function failureOf(ticket) {
  if (!ticket) return null;
  // After a restart, the ticket of a planned station is no longer known.
  const outcome = await api.get(`tickets/${ticket}`).catch((error) => error.status === 404 ? {} : Promise.reject(error));
  return outcome.result ? null : outcome.error;
}

async function refresh() {
  const before = view.status;
  const status = await api.get("status");
  if (before && status.uptime_s < before.uptime_s) forget();
  if (before && status.job !== before.job) view.chosenJob = view.chosenPass = null;
  if (!inHand(status) && fetched.outcome !== status.ticket) view.failure = await failureOf(status.ticket);
  fetched.outcome = ended(status);
  view.status = status;
  heardMs = performance.now();
  showLink("live");
  for (const show of [showStatus, showJob, showLimits, showSelfTest]) show(status);
  showReading(view);
  if (before?.depth_m !== status.depth_m) drawPlot();
  if (inHand(status) || fetched.live !== status.ticket) loadLive(status);
  if (!isFetched(status)) loadLog(status);
}

async function poll() {
  const shown = api.token.get();
  try {
    await refresh();
  } catch (error) {
    const age = heardMs && ` What you see is ${span((performance.now() - heardMs) / 1000)} old.`;
    const why = error instanceof api.Refused ? ` (${error.message})` : "";
    write("lost", `Connection lost${why}.${age ?? ""} A station in hand goes on, and the current may be on.`);
    write("refused", shown && shown === api.token.get() ? "That token was refused." : "");
    showLink(error.status === 401 ? "locked" : "lost");
  }
  await new Promise((resolve) => {
    hurry = resolve;
    setTimeout(resolve, view.status && busy(view.status) ? POLL_MS.busy : POLL_MS.quiet);
  });
  poll();
}

document.addEventListener("obeyed", () => hurry());
onSubmit("unlock", () => {
  api.token.set($("token").value);
  $("token").value = "";
  write("refused", "");
  hurry();
});
$("depth").addEventListener("input", showMeasure);
$("job").addEventListener("change", () => {
  Object.assign(view, { chosenJob: Number($("job").value), chosenPass: null });
  hurry();
});
$("unit").addEventListener("change", () => {
  changeUnit($("unit").value);
  if (view.status) showReading(view);
  showLog();
});

$("unit").value = view.unit;
new ResizeObserver(drawLive).observe($("estimate").parentElement);
poll();
