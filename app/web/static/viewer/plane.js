// One plane of numbers from the service, and its picture for a grey window.

import { getBlob } from "../api.js";

const MAX_SIDE = 4096;
const SAMPLES = 60_000;
// An overlay's colour, as in the legend's swatch, and its opacity where it is faintest and deepest.
const [TINT, FAINTEST, DEEPEST] = [[255, 40, 200], 0.15, 0.55];

export class Plane {
  static fetch = (fileId, query, signal) => Plane.from(["files", fileId, "preview"], query, signal);

  /** A preview route always gives little-endian float32 in C order. */
  static async from(parts, query, signal) {
    const blob = await getBlob(parts, { format: "npy", max_side: MAX_SIDE, ...query }, signal);
    const buffer = await blob.arrayBuffer();
    const start = 10 + new DataView(buffer).getUint16(8, true);
    const header = new TextDecoder().decode(buffer.slice(10, start));
    const [height, width] = header
      .match(/\((\d+), *(\d+)\)/)
      .slice(1)
      .map(Number);
    return new Plane(new Float32Array(buffer, start, width * height), width, height);
  }

  #canvas = document.createElement("canvas");
  #painted = "";

  constructor(values, width, height) {
    Object.assign(this, { values, width, height });
    Object.assign(this.#canvas, { width, height });
  }

  transposed() {
    const { values, width, height } = this;
    const turned = values.map((_, k) => values[(k % height) * width + Math.floor(k / height)]);
    return new Plane(turned, height, width);
  }

  at(x, y) {
    return x >= 0 && y >= 0 && x < this.width && y < this.height
      ? this.values[y * this.width + x]
      : undefined;
  }

  /** Finite values from all over the plane, in ascending order. */
  sample() {
    const count = Math.min(SAMPLES, this.values.length);
    // Steps of the golden ratio, since even steps could land in a few columns only.
    const place = (k) => (count < SAMPLES ? k : Math.floor(((k * 0.6180339887) % 1) * this.values.length));
    return Float32Array.from({ length: count }, (_, k) => this.values[place(k)])
      .filter(Number.isFinite)
      .sort();
  }

  /** Black at `low` and white at `high`. A value that is not finite is red. */
  picture([low, high]) {
    return this.#paint(`${low} ${high}`, (data, values) => {
      const scale = 255 / (high - low);
      for (let k = 0; k < values.length; k++) {
        const isFinite = Number.isFinite(values[k]);
        const grey = isFinite ? (values[k] - low) * scale : 0;
        data[4 * k] = isFinite ? grey : 255;
        data[4 * k + 1] = data[4 * k + 2] = grey;
        data[4 * k + 3] = 255;
      }
    });
  }

  /** Amplitudes as a colour to lay over a picture: clear at 0, and deepest if they span its grey window. */
  tint([low, high]) {
    return this.#paint(`tint ${high - low}`, (data, values) => {
      for (let k = 0; k < values.length; k++) {
        if (!(values[k] > 0)) continue;
        data.set(TINT, 4 * k);
        const depth = Math.min(1, (2 * values[k]) / (high - low));
        data[4 * k + 3] = 255 * (FAINTEST + (DEEPEST - FAINTEST) * depth);
      }
    });
  }

  /** The canvas is kept until it is asked for under another `key`. */
  #paint(key, colour) {
    if (this.#painted !== key) {
      const image = new ImageData(this.width, this.height);
      colour(image.data, this.values);
      this.#canvas.getContext("2d").putImageData(image, 0, 0);
      this.#painted = key;
    }
    return this.#canvas;
  }
}
