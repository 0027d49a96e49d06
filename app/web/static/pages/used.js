// What a reconstruction's report says was used, found and decided.

import { el, facts } from "../dom.js";
import { angleRange, length, number, plain, shape, title, unitName } from "../words.js";
import { dictionaryLink } from "./dictionaries.js";

export const methodName = ({ type, dictionary }) =>
  dictionary ?? (type === "dictionary" ? "Self-taught dictionary" : title(type));

const rays = (count) => count > 0 && `${count.toLocaleString("en")} left out`;

function region({ region: { x, y }, shape: whole }) {
  const span = ({ start, stop }) => `${start} to ${stop - 1}`;
  return `x ${span(x)}, y ${span(y)}, of ${shape(whole)}`;
}

export function used({ request, shape: sides, result }) {
  const { method, geometry, image, preparation, findings, length_unit: unit } = result.report;
  const link = (name) => name && el("a", { href: dictionaryLink(name) }, name);
  const { decided = {} } = findings;
  const withOrigin = (value, origin) => value && (origin ? `${value}, ${origin}` : value);
  const origin = (name) => decided[name] ?? (request.geometry?.[name] === "auto" && "from the data");
  const wasSought = request.preparation?.beam_hardening === "auto";
  return facts({
    Method: !method.dictionary && methodName(method),
    "Saved as": link(result.dictionary),
    Dictionary: link(method.dictionary),
    ...Object.fromEntries(["filter", "weight", "strength"].map((name) => [title(name), plain(method[name])])),
    Image: shape(sides),
    Region: image.region && region(image),
    "Pixel size": (unit || image.pixel_size !== 1) && length(image.pixel_size, unit),
    Values: `attenuation per ${unit ? unitName(unit) : image.pixel_size === 1 ? "pixel" : "length unit"}`,
    Beam: geometry.beam,
    Views: angleRange(geometry.angles),
    Direction: decided.direction,
    Centre: withOrigin(number(geometry.centre, 6), origin("centre")),
    Tilt: withOrigin((geometry.tilt || origin("tilt")) && `${number(geometry.tilt ?? 0)}°`, origin("tilt")),
    "Read as": preparation.values.replace("_", " "),
    Air: preparation.air !== "none" && plain(preparation.air),
    Stripes: preparation.stripes && "removed",
    "Beam hardening": preparation.beam_hardening
      ? withOrigin(
          `removed with strength ${number(preparation.beam_hardening, 3)}`,
          wasSought && "from the data",
        )
      : wasSought && "none removed",
    Binning: preparation.binning > 1 && preparation.binning,
    "Bad rays": rays(findings.bad_rays),
    Zingers: preparation.zingers === false ? "kept" : rays(findings.zingers),
  });
}
