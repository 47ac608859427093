// What the page knows, shared by its parts, and how it reads a job's stations and corrections.

import * as api from "./api.js";

const PATIENCE_MS = 60000;
const MOST_DISCARDED = 50; // each takes a request; older ones are listed by number alone
const NO_BOOK = { job: null, well: "", stations: [], discarded: [], corrections: [] };

export const view = {
  link: "connecting", // then "live", "lost", "locked" or, after an orderly shutdown, "ended"
  connections: 0, // how often it has become live
  status: null,
  live: { ticket: 0, stage: "", time_s: [], polarity: [], segments_v: [], depths: [] },
  failure: null, // why the last station gave no result
  jobs: [],
  book: NO_BOOK, // the job in hand
  shown: NO_BOOK, // the job on the log: the same one, unless another is chosen
  revision: null, // which those books are at least as new as
  chosenJob: null,
  unit: localStorage.getItem("unit") === "ft" ? "ft" : "m",
};

// A station that waits its turn has a depth but no state of its own; one in memory mode, the reverse.
export const inHand = (status) =>
  status.depth_m !== null || ["preparing", "measuring", "storing"].includes(status.state);
export const busy = (status) => inHand(status) || Boolean(status.self_test && !status.self_test.done);
export const passOf = (station) => station.pass_number ?? 1;
export const passesOf = (stations) => [...new Set(stations.map(passOf))].sort((a, b) => a - b);
export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** The log is worth showing even when the lists beside it cannot be had. */
const listed = (name, query) => api.get(name, query, PATIENCE_MS).then((reply) => reply[name], (error) => {
  if (error.status !== 503) throw error;
  return [];
});

/** One at a time: a browser has few connections, and one must stay free for Stop. */
async function fetchDiscarded(numbers) {
  const found = numbers.slice(0, -MOST_DISCARDED).map((station) => ({ station, discarded: true }));
  for (const station of numbers.slice(-MOST_DISCARDED)) found.push(await api.get(`stations/${station}`, {}, PATIENCE_MS));
  return found;
}

/** The daemon leaves out the stations of `held` only if not one of them has changed. */
async function fetchBook(job, held) {
  const corrections = await listed("corrections", { job });
  const log = await api.get("log", { job, skip: held.stations.length, digest: held.digest }, PATIENCE_MS);
  const stations = held.stations.slice(0, log.skipped).concat(log.stations);
  const discarded = log.skipped && same(corrections, held.corrections) ? held.discarded : await fetchDiscarded(log.discarded);
  return { ...log, stations, discarded, corrections };
}

/** Bring the books up to date. `grown` says that a station was added to the same pass. */
export async function fetchBooks(revision, grown) {
  // The list takes a reading of the whole store, and a further station changes nothing shown of it.
  const jobs = grown ? view.jobs : await listed("jobs", {});
  const chosen = view.chosenJob;
  const book = await fetchBook(null, view.book);
  const other = chosen !== book.job && jobs.some(({ number }) => number === chosen);
  Object.assign(view, { shown: other ? await fetchBook(chosen, view.shown) : book, jobs, book, revision });
}
