// The card of stored stations: which job and pass, the plot, the table and the downloads.

import * as api from "./api.js";
import { openStation, showCorrections } from "./corrections.js";
import { $, command, fill, make, write } from "./dom.js";
import * as format from "./format.js";
import { byDepth, drawLog, passesOf, repeatClass } from "./log.js";
import { inHand, passOf, view } from "./view.js";
import { Zoom } from "./zoom.js";

const MOST_ROWS = 500;

let stationAt = () => undefined;
let framed = ""; // what the zoom's window is a part of
const zoom = new Zoom($("log"), drawPlot, (height) => {
  const station = stationAt(height);
  if (station) openStation(station.station);
});

const inPass = (stations) => stations.filter((station) => !view.chosenPass || passOf(station) === view.chosenPass);
const depthsInView = () => byDepth(inPass(view.shown.stations)) ? zoom.window : null;

export function drawPlot() {
  const here = view.status && inHand(view.status) && view.shown === view.book;
  stationAt = drawLog($("log"), inPass(view.shown.stations), view.unit, here ? view.status.depth_m : null, zoom);
  $("zoom-out").disabled = $("zoom-fit").disabled = !zoom.window;
  $("only-view").parentElement.hidden = !depthsInView();
}

function choices(id, options, chosen) {
  fill(id, options.map(([value, text]) => make("option", { value }, text)));
  $(id).value = chosen;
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
  for (const key of $("downloads").querySelectorAll("button")) key.disabled = !stations.length;
}

export function showLog() {
  const { shown, jobs } = view;
  const passes = passesOf(shown.stations);
  if (!passes.includes(view.chosenPass)) view.chosenPass = null;
  choices("job", jobs.toReversed().map(({ number, well }) => [number, `Job ${number}${well && `: ${well}`}`]), shown.job);
  choices("pass", passes.length < 2 ? [] : [["", "All passes"], ...passes.map((pass) => [pass, `Pass ${pass}`])], view.chosenPass ?? "");
  const repeats = view.chosenPass ? [] : passes.slice(1);
  fill("repeats", repeats.map((pass, index) => make("span", {}, make("i", { className: repeatClass(index + 1) }, "○"), ` pass ${pass}`)));
  write("download-title", `Download in ${view.unit === "ft" ? "feet" : "metres"}`);
  showTable(inPass(shown.stations), inPass(shown.discarded));
  showCorrections();
  const before = framed;
  framed = `${shown.job} ${byDepth(inPass(shown.stations))}`;
  if (framed === before) drawPlot();
  else zoom.fit();
}

function download(ending) {
  const { shown, chosenPass: pass } = view;
  const [top, bottom] = ($("only-view").checked && depthsInView()) || [];
  const job = shown === view.book ? null : shown.job;
  const repeat = pass ? null : passesOf(shown.stations).slice(1).at(-1);
  const query = { job, pass_number: pass, repeat_pass: repeat, feet: view.unit === "ft", top_m: top, bottom_m: bottom };
  return api.download(ending, query, [shown.well || "log", job && `job${job}`, pass && `pass${pass}`].filter(Boolean).join("_"));
}

$("pass").addEventListener("change", () => {
  view.chosenPass = Number($("pass").value) || null;
  showLog();
});
$("rows").addEventListener("click", ({ target }) => {
  const key = target.closest("tr")?.querySelector("button");
  if (key) openStation(Number(key.value));
});
$("downloads").addEventListener("click", ({ target }) => {
  if (target.matches("button")) command("Download", "log-message", () => download(target.value));
});
for (const way of ["in", "out", "fit"]) $(`zoom-${way}`).addEventListener("click", () => zoom[way]());
new ResizeObserver(drawPlot).observe($("log").parentElement);
