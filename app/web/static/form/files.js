// Getting files from the user to the service: a drop zone, and a small control for one more file.

import { get, uploadFile } from "../api.js";
import { attempt, el, fill } from "../dom.js";
import { counted, percent } from "../words.js";
import { zip } from "./zip.js";

const isVisible = ({ path }) => !path.split("/").some((part) => part.startsWith("."));
const chosenIn = (input) =>
  [...input.files].map((file) => ({ path: file.webkitRelativePath || file.name, file }));

async function below(entry) {
  if (entry.isFile)
    return [{ path: entry.fullPath.slice(1), file: await new Promise((...ends) => entry.file(...ends)) }];
  const [reader, found] = [entry.createReader(), []];
  for (let batch; (batch = await new Promise((...ends) => reader.readEntries(...ends))).length;) {
    found.push(...(await Promise.all(batch.map(below))).flat());
  }
  return found;
}

async function droppedIn(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry());
  if (entries.includes(null)) return [...transfer.files].map((file) => ({ path: file.name, file }));
  return (await Promise.all(entries.map(below))).flat();
}

/** FNV-1a of the files' paths, sizes and times. A page served over plain HTTP has no `crypto.subtle`. */
function fingerprint(entries) {
  const text = JSON.stringify(entries.map(({ path, file }) => [path, file.size, file.lastModified]));
  const mix = (hash, byte) => BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return new TextEncoder().encode(text).reduce(mix, 0xcbf29ce484222325n).toString(16);
}

/** One file as it is, or several as a zip. `onprogress` gets a few words and a fraction. */
async function store(entries, onprogress, signal) {
  let [
    {
      file: blob,
      file: { name },
    },
  ] = entries;
  if (entries.length > 1) {
    const [folder, ...inside] = entries[0].path.split("/");
    name = `${inside.length ? folder : folder.replace(/[-_\d]*\.[^.]*$/, "") || "files"}.zip`;
    blob = await zip(entries, (done) => {
      signal?.throwIfAborted();
      onprogress(`Packing ${counted(entries.length, "file")}`, done);
    });
  }
  const sent = (done) => onprogress(`${done < 1 ? "Uploading" : "Looking inside"} ${name}`, done);
  sent(0);
  return uploadFile(blob, name, fingerprint(entries), sent, signal);
}

/** A button that opens the browser's own chooser. */
export function chooser(label, attributes, onchosen) {
  const onchange = () => {
    if (input.files.length) onchosen(chosenIn(input));
    input.value = "";
  };
  const input = el("input", { type: "file", hidden: true, onchange, ...attributes });
  return [el("button", { type: "button", onclick: () => input.click() }, label), input];
}

/** `onfile` gets each stored file. Up to `apart` files are stored one by one, and more as one zip. */
export function dropZone({ prompt, formats, apart = 1, onfile }) {
  const [bar, stage, problem] = [el("progress", { "aria-label": "Upload" }), el("span"), el("div")];
  let transfer;
  const stop = el("button.quiet", { type: "button", onclick: () => transfer.abort() }, "Cancel");
  const status = el("div.transfer", { hidden: true }, stage, bar, stop);
  const onprogress = (words, done) => ([stage.textContent, bar.value] = [words, done]);
  let next;
  const send = attempt(problem, async () => {
    const entries = (await next).filter(isVisible);
    if (!entries.length) throw new Error("That holds no files.");
    [transfer, status.hidden] = [new AbortController(), false];
    try {
      for (const group of entries.length > apart ? [entries] : entries.map((entry) => [entry])) {
        await onfile(await store(group, onprogress, transfer.signal));
      }
    } finally {
      status.hidden = true;
    }
  });
  const take = (entries) => ((next = entries), send());
  const zone = el(
    "div.drop",
    {
      ondragover: () => zone.classList.add("over"),
      ondragleave: () => zone.classList.remove("over"),
      ondrop(event) {
        zone.classList.remove("over");
        take(droppedIn(event.dataTransfer));
      },
    },
    el("div", {}, el("strong", {}, prompt), el("p.muted", {}, formats)),
    el(
      "div.row",
      {},
      chooser("Choose files", { multiple: true }, take),
      chooser("Choose a folder", { webkitdirectory: true }, take),
    ),
    status,
  );
  return el("div.stack", {}, zone, problem);
}

/** The control of a `file` option. Its value is the id of what was uploaded. */
export function fileControl(placeholder) {
  const name = el("span.muted.clipped");
  let pending;
  const show = (promise) => {
    const mine = (pending = promise);
    fill(name, promise ? "…" : placeholder);
    clear.hidden = !promise;
    const tell = (text) => pending === mine && fill(name, text);
    promise?.then(
      (file) => tell(file.name),
      (error) => tell(error.message),
    );
  };
  const clear = el("button.quiet", { type: "button", onclick: () => (show(), button.focus()) }, "Remove");
  const [button, input] = chooser("Choose", { multiple: true }, (entries) =>
    show(store(entries, (words, done) => fill(name, `${words}, ${percent(done)}`))),
  );
  show();
  return {
    element: el("div.row.file", {}, button, input, name, clear),
    input: button,
    get: async () => (await pending)?.id,
    set: (id) => show(id && get(["files", id])),
  };
}
