// What a user must read before trusting an image: the notices and the trust check.

import { el, notice } from "../dom.js";
import { percent, title } from "../words.js";

// Each severity's kind of notice and its title, the gravest first.
const SEVERITIES = {
  error: ["bad", "Probably wrong"],
  warning: ["warning", "Warning"],
  info: ["plain", "Note"],
};

/** A report of an earlier release has no verdict and no summary, so only its measurements are told. */
function trustCheck({ trust, method }, notices) {
  if (!trust) {
    const words = "Nothing has tested that the dictionary suits this scan.";
    return method?.type === "dictionary" && notice("plain", "No trust check", words);
  }
  const words =
    trust.summary ??
    `On views left out of the fit, the dictionary is off by ${percent(trust.dictionary_error, 2)} and TV by ${percent(trust.tv_error, 2)}.`;
  const isBad = trust.verdict ? ["worse", "unexplained"].includes(trust.verdict) : !trust.trusted;
  const isGood = trust.verdict === "better" && notices.every(({ severity }) => severity === "info");
  return notice(isBad ? "bad" : isGood ? "good" : "plain", "Trust check", words);
}

/** The gravest first. `reword` puts a notice's message in the page's words. */
export const bySeverity = (notices, reword) =>
  Object.entries(SEVERITIES).flatMap(([severity, [kind, lead]]) =>
    notices.filter((each) => each.severity === severity).map((each) => notice(kind, lead, reword(each))),
  );

/** The option to change is named as the form names it. */
const labelled = ({ message, field }) =>
  field?.includes(".") ? message.replaceAll(field, `“${title(field.split(".").at(-1))}”`) : message;

export function findings({ report, notices }) {
  const shown = [
    ...bySeverity(notices, labelled),
    report.auto && notice("plain", "Method", report.auto.reason),
    trustCheck(report, notices),
  ].filter(Boolean);
  return shown.length > 0 && el("div.stack.findings", {}, shown);
}
