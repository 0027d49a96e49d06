// Files from the service. A link or an <img> cannot carry the key, so small ones are fetched first.

import { address, call, getBlob } from "./api.js";
import { el } from "./dom.js";

const save = (href, name) => el("a", { href, download: name }).click();

export function saveBlob(blob, name) {
  const href = URL.createObjectURL(blob);
  save(href, name);
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const download = async (parts, query, name) => saveBlob(await getBlob(parts, query), name);

/** A stored file of any size. The browser writes it straight to the disk, from a short-lived link. */
export async function downloadFile(id, options = {}, signal = undefined) {
  // One byte first: a conversion is waited for here, where a failure can be shown, and is then cached.
  await getBlob(["files", id, "content"], { format: options.format }, signal, { Range: "bytes=0-0" });
  const headers = { "Content-Type": "application/json" };
  const { path } = await call("POST", ["files", id, "links"], { body: options, headers, signal });
  save(address(path.split("/").slice(2)), options.name ?? "");
}

/** One that is `lazy` is fetched when it is about to come into view. */
export function picture(parts, alt, query = {}, { lazy = false } = {}) {
  const image = el("img", { alt, onload: () => URL.revokeObjectURL(image.src) });
  const load = () =>
    getBlob(parts, query).then(
      (blob) => (image.src = URL.createObjectURL(blob)),
      () => image.classList.add("absent"),
    );
  const onview = (entries, observer) =>
    entries.some((entry) => entry.isIntersecting) && (observer.disconnect(), load());
  if (lazy) new IntersectionObserver(onview, { rootMargin: "200px" }).observe(image);
  else load();
  return image;
}
