// What a user must read before trusting an image: the trust check and the warnings.

import { el, notice } from "../dom.js";
import { percent } from "../words.js";

function trustCheck({ trust, method }) {
  if (method?.type !== "dictionary") return null;
  if (!trust)
    return notice("plain", "No trust check", "Nothing has tested that the dictionary suits this scan.");
  const errors = `On views left out of the fit, the dictionary is off by ${percent(trust.dictionary_error, 2)} and TV by ${percent(trust.tv_error, 2)}.`;
  return trust.trusted
    ? notice("good", "Trust check passed", errors)
    : notice("bad", "Trust check failed", errors);
}

export function findings({ report, warnings }) {
  const notices = [
    report.auto && notice("plain", "Method", report.auto.reason),
    trustCheck(report),
    ...warnings.map((warning) => notice("warning", "Warning", warning)),
  ].filter(Boolean);
  return notices.length > 0 && el("div.stack.findings", {}, notices);
}
