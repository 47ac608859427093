// Fetches a job's book: its stations, those discarded, and its corrections.

import * as api from "./api.js";
import { NO_BOOK, view } from "./view.js";

const PATIENCE_MS = 60000;
const MOST_DISCARDED = 50; // each takes a request; older ones are listed by number alone

const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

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

/** `held` is the same job as last fetched, if it may only have grown since. */
async function fetchBook(job, held) {
  const corrections = await listed("corrections", { job });
  const skip = same(corrections, held.corrections) ? Math.max(0, held.stations.length - 1) : 0;
  const log = await api.get("log", { job, skip }, PATIENCE_MS);
  // The one station fetched twice shows whether the others have been recomputed.
  if (skip && !same(log.stations[0], held.stations[skip])) return fetchBook(job, NO_BOOK);
  const discarded = skip ? held.discarded : await fetchDiscarded(log.discarded);
  return { job: log.job, well: log.well, stations: held.stations.slice(0, skip).concat(log.stations), discarded, corrections };
}

/** Bring the view's books up to date. `grown` says that stations were added, and nothing else is known. */
export async function fetchBooks(grown) {
  // The list takes a reading of the whole store, and a further station changes nothing shown of it.
  const jobs = grown ? view.jobs : await listed("jobs", {});
  const chosen = view.chosenJob;
  const book = await fetchBook(null, grown ? view.book : NO_BOOK);
  const other = chosen !== book.job && jobs.some(({ number }) => number === chosen);
  const shown = !other ? book : grown && view.shown.job === chosen ? view.shown : await fetchBook(chosen, NO_BOOK);
  Object.assign(view, { jobs, book, shown });
}
