// Keeps the panel in step with the daemon.

import * as api from "./api.js";
import { $, dialogIsSteady, follow, hurry, light, onSubmit, write } from "./dom.js";
import { clock, span, words } from "./format.js";
import { showJob } from "./job.js";
import { drawEstimates, drawSegments } from "./live.js";
import { drawPlot, showLog } from "./log.js";
import { isOffering, offerDepth, showOrder } from "./order.js";
import "./noise.js";
import { showReading, showStatus } from "./readout.js";
import { busy, fetchBooks, inHand, same, view } from "./view.js";

const POLL_MS = { busy: 250, quiet: 600 };
const LINKS = { live: ["good", "Connected"], lost: ["bad", "No connection"], locked: ["hot", "Locked"], ended: ["", "Shut down"] };

let heardMs = null;
let hurried = false;
let wake = () => {}; // ends the wait for the next poll
// What need not be asked for again: two by the ticket of an ended station, one by the log's version.
const fetched = { outcome: null, live: null, log: null };
const forget = () => Object.assign(fetched, { outcome: null, live: null, log: null });
const ended = (status) => inHand(status) ? null : status.ticket;
const isShutDown = (status) => status?.state === "shut_down";

const logVersion = (status) => ({
  stations: status.stations,
  revision: status.revision,
  frame: [status.job, status.pass_number, status.finished, view.chosenJob].join(),
});

/** Light only the keys that the daemon would obey. Each names what it needs in `data-needs`. */
function showKeys() {
  const { status } = view;
  const link = view.link === "live" && !isShutDown(status);
  const idle = link && !busy(status) && !status.finishing;
  const free = idle && !status.refusal;
  // Until the log has caught up, the depth on offer is that of the station just measured.
  const depth = free && $("depth").value.trim() !== "" && (!isOffering() || fetched.log?.stations === status.stations);
  const met = { link, idle, free, depth, stations: link && view.shown.stations.length > 0 };
  for (const key of document.querySelectorAll("[data-needs]")) {
    key.disabled = !met[key.dataset.needs] || (Boolean(key.closest("dialog")) && !dialogIsSteady());
  }
}

function showLink(link) {
  if (link === "live" && view.link !== "live") view.connections += 1;
  view.link = document.body.dataset.link = link;
  $("lost").hidden = link !== "lost";
  $("ended").hidden = link === "locked" || !isShutDown(view.status);
  $("unlock").hidden = link !== "locked";
  $("panel").hidden = link === "locked";
  light("link", ...LINKS[link]);
  if (link === "live") return;
  forget(); // it may come back as another daemon
  if (link === "ended") return;
  document.title = `${link === "lost" ? "connection lost" : "locked"} · casedhole`;
  $("problems").hidden = true;
  write("state", "unknown");
  light("current", "bad", "Current unknown");
}

function drawLive() {
  const { live, status } = view;
  drawSegments($("segments"), live);
  drawEstimates($("estimate"), live.depths, view.unit);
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
  await fetchBooks(status.revision, before?.frame === version.frame && version.stations > before.stations).catch((error) => {
    if (error instanceof api.Refused) write("log-failure", `Cannot read the log: ${error.message}`);
    throw error;
  });
  fetched.log = version;
  write("log-failure", "");
  showLog();
  offerDepth();
  follow();
  showKeys();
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
  // The log goes on to a new job, unless a dialog is open on the one that it shows.
  if (before && status.job !== before.job) view.chosenJob = $("station").open || $("notes").open ? view.shown.job : null;
  if (!inHand(status) && fetched.outcome !== status.ticket) view.failure = await failureOf(status.ticket);
  fetched.outcome = ended(status);
  view.status = status;
  heardMs = performance.now();
  document.body.style.setProperty("--segments", status.taps - 1);
  write("ended", `${status.finished ? "The last station is stored, and the" : "The"} daemon shut down `
    + `at ${clock(Date.now() / 1000)}, with the current off and the store closed. The power may be cut.`);
  showLink("live");
  for (const show of [showOrder, showStatus, showJob]) show(status);
  showReading(view);
  follow();
  if (before?.depth_m !== status.depth_m) drawPlot();
  if (inHand(status) || fetched.live !== status.ticket) loadLive(status);
  if (!same(fetched.log, logVersion(status))) loadLog(status);
}

async function poll() {
  const shown = api.token.get();
  hurried = false;
  try {
    await refresh();
  } catch (error) {
    const age = heardMs && ` What you see is ${span((performance.now() - heardMs) / 1000)} old.`;
    const why = error instanceof api.Refused ? ` (${error.message})` : "";
    write("lost", `Connection lost${why}.${age ?? ""} A station in hand goes on, and the current may be on.`);
    write("refused", shown && shown === api.token.get() ? "That token was refused." : "");
    showLink(error.status === 401 ? "locked" : isShutDown(view.status) ? "ended" : "lost");
  }
  showKeys();
  await new Promise((resolve) => {
    wake = resolve;
    setTimeout(resolve, hurried ? 0 : view.status && busy(view.status) ? POLL_MS.busy : POLL_MS.quiet);
  });
  poll();
}

document.addEventListener("hurry", () => {
  hurried = true;
  showKeys();
  wake();
});
document.addEventListener("unit", () => {
  if (view.status) showReading(view);
  showLog();
  drawLive();
});
onSubmit("unlock", () => {
  api.token.set($("token").value);
  $("token").value = "";
  write("refused", "");
  hurry();
});
$("depth").addEventListener("input", showKeys);
new ResizeObserver(drawLive).observe($("estimate").parentElement);
poll();
