// The service's public API. Addresses are relative, so the page also works below a proxy's prefix.

const KEY = "tomolex-key";
const ATTEMPTS = 4;
const UPLOAD_ATTEMPTS = 60; // about five minutes without progress
const [LARGE_BYTES, PIECE_BYTES] = [8 * 2 ** 20, 64 * 2 ** 20];
const PASSING = [429, 502, 503, 504];
const NO_ANSWER = "The service does not answer. Check that it runs, then try again.";

export class ApiError extends Error {
  constructor({ detail, code, field }) {
    super(detail);
    Object.assign(this, { code, field });
  }
}

/** The key lasts as long as the tab, unless the user asks to stay signed in. */
export const session = {
  member: null,
  key: () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY),
  remember: (key, stays) => (stays ? localStorage : sessionStorage).setItem(KEY, key),
  canSubmit: () => session.member.role !== "read",
  end() {
    sessionStorage.removeItem(KEY);
    localStorage.removeItem(KEY);
    location.reload();
  },
};

/** The address of /v1/part/part. No part can add a level or a query. */
export function address(parts, query = {}) {
  const url = new URL(`v1/${parts.map(encodeURIComponent).join("/")}`, document.baseURI);
  for (const [name, value] of Object.entries(query)) {
    for (const item of [value].flat()) if (item != null && item !== "") url.searchParams.append(name, item);
  }
  return url;
}

export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

function refusal(status, text) {
  let problem;
  try {
    problem = JSON.parse(text);
  } catch {
    // A proxy's own error page.
  }
  if (status === 401 && session.member) session.end();
  return new ApiError(
    problem?.code ? problem : { detail: `${NO_ANSWER} (HTTP ${status})`, code: "unreachable" },
  );
}

async function send(method, parts, { query, body, headers, signal, key = session.key() } = {}) {
  const isRepeatable = method === "GET" || headers?.["Idempotency-Key"];
  const options = {
    method,
    signal,
    body: JSON.stringify(body),
    headers: { Authorization: `Bearer ${key}`, ...headers },
  };
  for (let attempt = 1; ; attempt++) {
    const reply = await fetch(address(parts, query), options).catch(() => signal?.throwIfAborted());
    if (reply?.ok) return reply;
    if (attempt === ATTEMPTS || !isRepeatable || (reply && !PASSING.includes(reply.status))) {
      throw reply
        ? refusal(reply.status, await reply.text())
        : new ApiError({ detail: NO_ANSWER, code: "unreachable" });
    }
    await pause(Math.min(Number(reply?.headers.get("Retry-After")) || 0.4 * attempt, 5));
  }
}

export async function call(method, parts, options) {
  const reply = await send(method, parts, options);
  return reply.status === 204 ? null : reply.json();
}

export const get = (parts, query, signal) => call("GET", parts, { query, signal });
export const getBlob = async (parts, query, signal, headers) =>
  (await send("GET", parts, { query, signal, headers })).blob();

export function submit(type, request) {
  // Not randomUUID, which a page served over plain HTTP lacks.
  const token = crypto.getRandomValues(new Uint32Array(4)).join("-");
  return call("POST", ["jobs", type], { body: request, headers: { "Idempotency-Key": token } });
}

export const hasEnded = (job) => job.state !== "queued" && job.state !== "running";

/** Calls `onchange` with the job as it moves, through restarts of the service, and gives it at its end. */
export async function follow(id, onchange, signal) {
  for (; ; await pause(1)) {
    try {
      const reply = await send("GET", ["jobs", id, "events"], { signal });
      const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let text = "", chunk; !(chunk = await reader.read().catch(() => ({ done: true }))).done;) {
        const lines = (text + chunk.value).split("\n");
        text = lines.pop();
        for (const line of lines.filter((each) => each.startsWith("data: "))) {
          const job = JSON.parse(line.slice(6));
          onchange(job);
          if (hasEnded(job)) return job;
        }
      }
    } catch (error) {
      if (!["unreachable", "unavailable", "too_many_requests"].includes(error.code)) throw error;
    }
    signal.throwIfAborted();
  }
}

/** One request with a body. It gives the XMLHttpRequest, as `fetch` cannot tell how far an upload has got. */
function transmit(method, url, headers, body, onbytes, signal) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const request = new XMLHttpRequest();
    const abort = () => request.abort();
    request.open(method, url);
    for (const header of Object.entries({ Authorization: `Bearer ${session.key()}`, ...headers })) {
      request.setRequestHeader(...header);
    }
    request.upload.onprogress = (event) => onbytes(event.loaded);
    request.onload = request.onerror = () => resolve(request);
    request.onabort = () => reject(signal.reason);
    request.onloadend = () => signal?.removeEventListener("abort", abort);
    signal?.addEventListener("abort", abort);
    request.send(body);
  });
}

const failure = ({ status, response }) =>
  status ? refusal(status, response) : new ApiError({ detail: NO_ANSWER, code: "unreachable" });

/** Sends a file's bytes in one request. */
export async function upload(resource, blob, query, onprogress = () => {}, signal = undefined) {
  const headers = { "Content-Type": "application/octet-stream" };
  const onbytes = (count) => onprogress(count / (blob.size || 1));
  const reply = await transmit("POST", address([resource], query), headers, blob, onbytes, signal);
  if (reply.status !== 201) throw failure(reply);
  return JSON.parse(reply.response);
}

/**
 * Stores a file. A large one goes by the tus protocol, through breaks, and the service knows an unfinished
 * one by its `fingerprint` when it is chosen again.
 */
export async function uploadFile(blob, name, fingerprint, onprogress, signal) {
  if (blob.size < LARGE_BYTES) return upload("files", blob, { name }, onprogress, signal);
  const base64 = (text) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));
  const metadata = `filename ${base64(name)},fingerprint ${base64(fingerprint)}`;
  let [id, offset, furthest, failures] = [null, null, 0, 0];
  const tus = (method, headers, body) => {
    const onbytes = (count) => onprogress((offset + count) / blob.size);
    const url = address(id ? ["uploads", id] : ["uploads"]);
    return transmit(method, url, { "Tus-Resumable": "1.0.0", ...headers }, body, onbytes, signal);
  };
  const next = () => {
    if (!id) return tus("POST", { "Upload-Length": blob.size, "Upload-Metadata": metadata });
    if (offset === null) return tus("HEAD");
    const headers = { "Upload-Offset": offset, "Content-Type": "application/offset+octet-stream" };
    return tus("PATCH", headers, blob.slice(offset, offset + PIECE_BYTES));
  };
  while (offset !== blob.size) {
    const reply = await next();
    if (reply.status >= 200 && reply.status < 300) {
      id ??= reply.getResponseHeader("Location").split("/").pop();
      offset = Number(reply.getResponseHeader("Upload-Offset"));
      if (offset > furthest) [furthest, failures] = [offset, 0];
      continue;
    }
    const mayPass = [0, 404, 408, 409, ...PASSING].includes(reply.status);
    if (!mayPass || ++failures > UPLOAD_ATTEMPTS) throw failure(reply);
    [id, offset] = [reply.status === 404 ? null : id, null];
    await pause(Math.min(0.4 * failures, 5));
  }
  return get(["files", id], {}, signal);
}
