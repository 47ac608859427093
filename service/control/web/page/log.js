// The card of stored stations: the job, its main and repeat pass, the plot, the table and the downloads.

import * as api from "./api.js";
import { openStation, showCorrections } from "./corrections.js";
import { $, command, confirmed, fill, hurry, make, write } from "./dom.js";
import * as format from "./format.js";
import { byDepth, drawLog } from "./logplot.js";
import { inHand, passOf, passesOf, same, view } from "./view.js";
import { Zoom } from "./zoom.js";

const MOST_ROWS = 500;
const NEAR_M = 0.1; // stations further apart are certainly not averaged

let chosen = {}; // the user's `main` and `repeat`, each a pass or null, and for which `job`
let combined = { key: null, points: [] }; // the main curve, if it averages any stations
let stationAt = () => undefined;
let framed = ""; // what the zoom's window is a part of
const zoom = new Zoom($("log"), drawPlot, (x, y) => {
  const station = stationAt(x, y);
  if (station) openStation(station.station);
});

/** With no `main`, it is every pass but the repeat, which is the last unless the user has said. */
function selection() {
  const passes = passesOf(view.shown.stations);
  const main = passes.includes(chosen.main) ? chosen.main : null;
  const wanted = chosen.repeat === undefined && !main ? passes.at(-1) : chosen.repeat;
  const repeat = passes.length > 1 && passes.includes(wanted) && wanted !== main ? wanted : null;
  return { passes, main, repeat, mains: main ? [main] : passes.filter((pass) => pass !== repeat) };
}

function selected(stations) {
  const { main, repeat } = selection();
  return stations.filter((station) => !main || [main, repeat].includes(passOf(station)));
}

const query = ({ main, repeat } = selection()) => ({ job: view.shown.job, pass_number: main, repeat_pass: repeat });
const depthsInView = () => byDepth(selected(view.shown.stations)) ? zoom.window : null;
const passesNamed = (passes) => `${passes.length > 1 ? "passes" : "pass"} ${format.listed(passes)}`;

export function drawPlot() {
  const here = view.status && inHand(view.status) && view.shown === view.book;
  const drawn = { stations: selected(view.shown.stations), repeat: selection().repeat, curve: combined.points };
  stationAt = drawLog($("log"), drawn, view.unit, here ? view.status.depth_m : null, zoom);
  $("zoom-out").disabled = $("zoom-fit").disabled = !zoom.window;
  $("only-view").parentElement.hidden = !depthsInView();
  $("combined").hidden = !combined.points.length;
}

/** The daemon averages, so that the curve is the very one that the downloads hold. */
async function loadCombined(mains) {
  const depthsM = view.shown.stations.filter((station) => mains.includes(passOf(station)) && station.depth_m !== null)
    .map((station) => station.depth_m).sort((a, b) => a - b);
  const key = depthsM.some((metres, index) => metres - depthsM[index - 1] < NEAR_M) ? [query(), view.shown.digest] : null;
  if (same(key, combined.key)) return;
  const mine = combined = { key, points: key && same(key[0], combined.key?.[0]) ? combined.points : [] };
  if (!key) return;
  const { points } = await api.get("curve", key[0], 60000).catch(() => ({ points: [] }));
  mine.points = points.length < depthsM.length ? points : [];
  if (!points.length) mine.key = null; // to be asked for again
  drawPlot();
  showContents();
}

function choices(id, options, value) {
  fill(id, options.map(([number, text]) => make("option", { value: number }, text)));
  $(id).value = value ?? "";
  $(id).hidden = options.length < 2;
}

function row(station) {
  const known = "flags" in station;
  const key = make("button", { value: station.station, ariaLabel: `Correct station ${station.station}` }, String(station.station));
  const flags = station.discarded ? "discarded" : station.flags.map(format.words).join(", ");
  const cells = known ? [String(passOf(station)), format.depth(station.depth_m, view.unit), format.resistivity(station)] : ["", "", ""];
  return make("tr", { className: station.discarded ? "discarded" : "" }, ...[key, ...cells, flags].map((cell) => make("td", {}, cell)));
}

function showTable(stations, discarded) {
  const depthless = stations.filter((station) => station.depth_m === null).length;
  write("count", [
    `${stations.length} stored`,
    `${stations.filter((station) => station.flags.length).length} flagged`,
    discarded.length && `${discarded.length} discarded`,
    depthless && `${depthless} without depth`,
  ].filter(Boolean).join(", "));
  const latest = [...stations.slice(-MOST_ROWS), ...discarded].sort((a, b) => b.station - a.station);
  fill("rows", latest.slice(0, MOST_ROWS).map(row));
}

const provisionalPasses = () => passesOf(view.shown.stations.filter((station) => !station.final));

/** Say what a download will hold, and which passes are final. */
function showContents() {
  const { passes, mains, repeat } = selection();
  const open = provisionalPasses();
  fill("finality", [[passes.filter((pass) => !open.includes(pass)), true], [open, false]].filter(([some]) => some.length)
    .map(([some, final]) => make("span", { className: final ? "good" : "flagged" }, `${passesNamed(some)} ${format.finality(final)}`)));
  write("repeat-name", repeat ? `repeat, pass ${repeat}` : "");
  $("repeat-name").parentElement.hidden = !repeat;
  write("contents", [
    `In ${view.unit === "ft" ? "feet" : "metres"}`,
    mains.length && passesNamed(mains) + (combined.points.length ? ", averaged where they share a depth" : ""),
    repeat && `pass ${repeat} as the repeat`,
  ].filter(Boolean).join(" · "));
}

export function showLog() {
  const { shown, jobs } = view;
  if (chosen.job !== shown.job) chosen = { job: shown.job };
  const { passes, main, mains, repeat } = selection();
  const options = (role, all, some) => passes.length < 2 ? [] : [["", all], ...some.map((pass) => [pass, `${role}: pass ${pass}`])];
  write("log-title", shown.job ? `Job ${shown.job}${shown.well && `: ${shown.well}`}` : "Log");
  choices("job", jobs.toReversed().map(({ number, well }) => [number, `Job ${number}${well && `: ${well}`}`]), shown.job);
  choices("main", options("Main", repeat ? "Main: all the others" : "Main: all passes", passes), main);
  choices("repeat", options("Repeat", "No repeat", passes.filter((pass) => pass !== main)), repeat);
  loadCombined(mains);
  showContents();
  showTable(selected(shown.stations), selected(shown.discarded));
  showCorrections();
  const before = framed;
  framed = `${shown.job} ${byDepth(selected(shown.stations))}`;
  if (framed === before) drawPlot();
  else zoom.fit();
}

async function download(key) {
  const options = { ...query(), feet: view.unit === "ft" };
  const open = provisionalPasses();
  if (key.value !== "package") [options.top_m, options.bottom_m] = ($("only-view").checked && depthsInView()) || [];
  else if (open.length) {
    const text = () => `The results of ${passesNamed(open)} may still change, so every page will be marked provisional. Finish makes them final.`;
    options.provisional = await confirmed({ title: "The job is not final", text, key: "Download as provisional", messageId: "log-message" });
    if (!options.provisional) return;
  }
  key.ariaBusy = "true";
  await command("Download", "log-message", () => api.download(key.value === "package" ? "package.zip" : `log.${key.value}`, options));
  key.ariaBusy = null;
}

$("job").addEventListener("change", () => {
  view.chosenJob = Number($("job").value);
  hurry();
});
for (const role of ["main", "repeat"]) {
  $(role).addEventListener("change", () => {
    chosen[role] = Number($(role).value) || null;
    showLog();
  });
}
$("rows").addEventListener("click", ({ target }) => {
  const key = target.closest("tr")?.querySelector("button");
  if (key) openStation(Number(key.value));
});
$("downloads").addEventListener("click", ({ target }) => target.matches("button") && !target.ariaBusy && download(target));
for (const way of ["in", "out", "fit"]) $(`zoom-${way}`).addEventListener("click", () => zoom[way]());
new ResizeObserver(drawPlot).observe($("log").parentElement);
