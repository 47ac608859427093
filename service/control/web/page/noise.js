// The spectrum of the last station, or of the tool as it listens, beside the noise expected.

import * as api from "./api.js";
import { add, blank, clear, extent, label, logarithmic, path, through, xAxis, yAxis } from "./chart.js";
import { $, command, facts, fill, make, open, tell, write } from "./dom.js";
import { plain, volts, withSigma } from "./format.js";
import { view } from "./view.js";

const PATIENCE_MS = 120000;
const POLL_MS = 250;
const NOTHING = { title: "Noise", channels: [], remarks: [] };

let shown = NOTHING;
let absent = ""; // what the plot says when it has nothing
let asked = 0; // only the latest request's answer is shown

const capital = (text) => text[0].toUpperCase() + text.slice(1);

function size(amplitudeV) {
  const [scale, unit] = volts(amplitudeV);
  return `${plain(amplitudeV / scale)} ${unit}`;
}

function draw(svg, traces, scale, unit) {
  const box = clear(svg);
  const range = (...keys) => extent(traces.flatMap((trace) => keys.flatMap((key) => trace[key])).filter((value) => value > 0), 0, 0);
  const [lowHz, highHz] = range("frequency_hz");
  const x = logarithmic([lowHz, highHz], box.left, box.right);
  const y = logarithmic(range("density_v_per_rthz", "expected_v_per_rthz").map((value) => value / scale), box.bottom, box.top);
  xAxis(svg, box, x, box.bottom + 15);
  yAxis(svg, box, y);
  label(svg, 8, box.top - 10, "start", `${unit}/√Hz against Hz`);
  for (const trace of traces) {
    const line = (key) => through(trace.frequency_hz.map((hz, index) => [x(hz), y(trace[key][index] / scale)]));
    path(svg, "cursor expected", line("expected_v_per_rthz"));
    path(add(svg, "g", { class: trace.current === "off" ? "lane-0" : "lane-1" }), "trace", line("density_v_per_rthz"));
  }
}

function show() {
  write("noise-title", shown.title);
  const names = [...new Set(shown.channels.map(({ channel }) => channel))];
  fill("noise-channel", names.map((name) => make("option", { value: name }, capital(name))));
  const traces = shown.channels.filter(({ channel }) => channel === $("noise-channel").value);
  const drawn = traces.filter((trace) => trace.density_v_per_rthz.some((value) => value > 0));
  const [scale, unit] = traces[0]?.kind === "potential" ? [1e-6, "µV"] : [1e-9, "nV"];
  if (drawn.length) draw($("spectrum"), drawn, scale, unit);
  else blank($("spectrum"), traces.length ? "This channel has no spectrum" : absent);
  const level = (trace) => trace.ratio === null ? trace.verdict
    : `${withSigma(trace.noise_v_per_rthz / scale, trace.noise_sigma_v_per_rthz / scale)} ${unit}/√Hz, `
      + `${plain(trace.expected_noise_v_per_rthz / scale)} expected: ${trace.verdict}`;
  facts("noise-facts", Object.fromEntries([
    ...traces.map((trace) => [`Current ${trace.current}, 1 to 8 Hz`, level(trace)]),
    ...traces.flatMap((trace) => trace.tones.map((tone) => [
      `${plain(tone.frequency_hz)} Hz, current ${trace.current}`, `${size(tone.amplitude_v)}: ${tone.source}`,
    ])),
  ]));
  fill("noise-remarks", shown.remarks.map((remark) => make("li", {}, capital(remark))));
}

/** Say `meanwhile` until `choose` has named a recording and its spectrum has come. */
async function load(meanwhile, choose) {
  const mine = ++asked;
  [shown, absent] = [NOTHING, meanwhile];
  show();
  try {
    const spectra = await api.get("spectrum", await choose(), PATIENCE_MS);
    if (mine === asked) shown = spectra;
  } catch (error) {
    if (mine !== asked) return;
    absent = "No spectrum";
    tell("noise-message", error instanceof api.Refused ? capital(error.message) : "The instrument gave no answer.");
  }
  show();
}

function lastStation() {
  write("noise-message", "");
  const { last } = view.status;
  if (last) return load("Working it out…", () => ({ station: last.station }));
  [shown, absent] = [NOTHING, "No station yet. Listen leaves the current off."];
  return show();
}

async function listen() {
  let heard;
  if (!await command("Listen", "noise-message", async () => { heard = await api.post("listen", {}); })) return;
  await load("Listening, with the current off…", async () => {
    while (!heard.done) {
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      heard = await api.get(`listen/${heard.number}`);
    }
    return { listening: heard.number };
  });
}

$("open-noise").addEventListener("click", () => {
  open("noise");
  lastStation();
});
$("noise-station").addEventListener("click", lastStation);
$("listen").addEventListener("click", listen);
$("noise-channel").addEventListener("change", show);
new ResizeObserver(() => $("noise").open && show()).observe($("spectrum").parentElement);
