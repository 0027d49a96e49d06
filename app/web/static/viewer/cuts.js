// Loading the cuts of a stored volume.

import { pause } from "../api.js";
import { Plane } from "./plane.js";

const PATIENCE_SECONDS = 0.4;
// A coarse cut has at most so many slices, and makes the service read at most so many values.
const [COARSE_SLICES, COARSE_VALUES] = [128, 2 ** 26];

/**
 * A stack's `load` for one axis. The service needs a while before its first cut across the slices of a large
 * volume. A coarse cut, which it can give at once, stands in until then.
 */
export function cutLoader(fileId, [slices, rows, columns], axis, signal) {
  const fetchCut = (index, more) => Plane.fetch(fileId, slices > 1 ? { axis, index, ...more } : {}, signal);
  const coarse = Math.floor(
    Math.min(COARSE_SLICES, slices / 4, Math.max(16, COARSE_VALUES / rows / columns)),
  );
  if (axis === 0 || coarse < 8) return fetchCut;
  let slow = null;
  return async (index) => {
    if (!slow) {
      const full = fetchCut(index);
      const plane = await Promise.race([full, pause(PATIENCE_SECONDS)]);
      if (plane) return plane;
      slow = { index, full, sharper: full.finally(() => (slow = null)) };
    }
    const { index: asked, full, sharper } = slow;
    const rough = fetchCut(index, { max_side: coarse }).then((plane) =>
      Object.assign(plane, { isRough: true, sharper }),
    );
    sharper.catch(() => {}); // it is shown by whoever takes the rough plane, or `full`
    return asked === index ? Promise.race([full, rough]) : rough;
  };
}
