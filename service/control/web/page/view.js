// What the page knows, shared by its parts.

export const NO_BOOK = { job: null, well: "", stations: [], discarded: [], corrections: [] };

export const view = {
  status: null,
  live: { ticket: 0, stage: "", time_s: [], upper_v: [], lower_v: [], polarity: [], estimates: [] },
  failure: null, // why the last station gave no result
  jobs: [],
  book: NO_BOOK, // the job in hand
  shown: NO_BOOK, // the job on the log: the same one, unless another is chosen
  chosenJob: null,
  chosenPass: null,
  unit: localStorage.getItem("unit") === "ft" ? "ft" : "m",
};

// A station that waits its turn has a depth but no state of its own; one in memory mode, the reverse.
export const inHand = (status) =>
  status.depth_m !== null || ["preparing", "measuring", "storing"].includes(status.state);

export const testing = (status) => Boolean(status.self_test && !status.self_test.done);

export const passOf = (station) => station.pass_number ?? 1;
