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
  // The first full cut. Once it has come, the service is ready, and a slow reply is only a slow network.
  let first = null;
  return async (index) => {
    if (first?.plane) return first.index === index ? first.plane : fetchCut(index);
    if (!first) {
      const own = (first = { index });
      own.full = fetchCut(index).then(
        (plane) => (own.plane = plane),
        (error) => ((first = null), Promise.reject(error)),
      );
      const plane = await Promise.race([own.full, pause(PATIENCE_SECONDS)]);
      if (plane) return plane;
    }
    const { index: asked, full } = first;
    const rough = fetchCut(index, { max_side: coarse }).then((plane) =>
      Object.assign(plane, { isRough: true, sharper: full }),
    );
    return asked === index ? Promise.race([full, rough]) : rough;
  };
}
