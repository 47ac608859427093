// Talks to the daemon. The token lives for as long as the tab does, and travels only in a header.

export class Refused extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  // A header cannot carry other characters, and no token has them.
  set: (text) => sessionStorage.setItem("token", text.trim().replace(/[^!-~]/g, "?")),
};

async function ask(method, route, { query = {}, body, timeoutMs = 4000 }) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => (value ?? null) !== null));
  const headers = {};
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  if (body) headers["Content-Type"] = "application/json";
  const response = await fetch(`api/v1/${route}?${search}`.replace(/\?$/, ""), {
    method, headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(timeoutMs),
  });
  if (!response.ok) throw new Refused(response.status, (await response.json()).error);
  return response;
}

export const get = async (route, query, timeoutMs) => (await ask("GET", route, { query, timeoutMs })).json();
export const post = async (route, body) => (await ask("POST", route, { body, timeoutMs: 15000 })).json();

export function measure(depthM, celsius) {
  // A browser may resend a request by itself; the id keeps that from starting a second station.
  const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  return post("measure", { depth_m: depthM, request_id: id, temperature_c: celsius });
}

export async function download(route, query) {
  const response = await ask("GET", route, { query, timeoutMs: 120000 });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await response.blob());
  link.download = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
