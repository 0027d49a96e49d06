// A set of fields that spells a request, and shows the service's refusal at the field that it names.

import { ApiError } from "../api.js";
import { el, fill, newId } from "../dom.js";
import { title } from "../words.js";
import { controlFor } from "./controls.js";

const SHORT_MESSAGE = 50;

const valueAt = (request, path) => path.split(".").reduce((holder, name) => holder?.[name], request);

function put(request, path, value) {
  const names = path.split(".");
  const last = names.pop();
  names.reduce((holder, name) => (holder[name] ||= {}), request)[last] = value;
}

export class Form {
  #fields = [];

  /**
   * The labelled control of an option. One that is hidden is left out of the request.
   * `look` may give a label, a hint, a placeholder, a value, choices, suggestions, or a control of its own.
   */
  field(option, look = {}) {
    const control = look.control ?? controlFor(option, look);
    const [id, hintId, errorId] = [newId(), newId(), newId()];
    const label = look.label ?? title(option.name);
    const error = el("p.error", { id: errorId });
    const hint = el("p.hint", { id: hintId }, look.hint ?? option.description);
    const input = control.input ?? control.element;
    const isCheckbox = input.type === "checkbox";
    input.id = id;
    input.setAttribute("aria-describedby", `${errorId} ${hintId}`);
    const named = el(input.labels ? "label" : "span.label", { for: input.labels && id }, label);
    const element = el(
      isCheckbox ? "div.field.check" : "div.field",
      { "data-path": option.path, oninput: () => this.#mark(field, null) },
      isCheckbox ? [control.element, named] : [named, control.element],
      error,
      hint,
    );
    const field = { path: option.path, label, control, element, input, error };
    if (look.value !== undefined) control.set(look.value);
    this.#fields.push(field);
    return element;
  }

  /** Waits for files that are still on their way. */
  request() {
    for (const field of this.#fields) this.#mark(field, null);
    return this.values();
  }

  /** The request, or its fields that are `wanted`, with the messages at the fields left as they are. */
  async values(wanted = () => true) {
    const request = {};
    for (const { path, control } of this.#shown().filter((field) => wanted(field.path))) {
      try {
        const value = await control.get();
        if (value !== undefined) put(request, path, value);
      } catch (error) {
        throw new ApiError({ detail: `${path}: ${error.message}`, field: path });
      }
    }
    return request;
  }

  /** What one field now holds. */
  peek(path) {
    return this.#shown()
      .find((field) => field.path === path)
      ?.control.get();
  }

  /** As if the user had typed it. */
  set(path, value) {
    const { control, input } = this.#shown().find((field) => field.path === path);
    control.set(value);
    input.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** A refusal as one sentence that names its field as the form does. */
  explain({ field, message }) {
    const label = this.#nearest(field, message)?.label;
    return this.inOurWords(label ? `“${label}”: ${message.replace(/^[\w.]+: /, "")}` : message);
  }

  /** Fills the fields from a request. They go in order, as one may show or hide those after it. */
  load(request) {
    for (const { path, control, element } of this.#fields) {
      if (!element.closest("[hidden]")) control.set(valueAt(request, path) ?? undefined);
    }
  }

  /** Shows `message` at the field that is nearest to `path`. Returns whether there is one. */
  point(path, message) {
    const field = this.#nearest(path, message);
    if (!field) return false;
    for (let box = field.element; (box = box.parentElement?.closest("details"));) box.open = true;
    this.#mark(field, this.inOurWords(message.replace(/^[\w.]+: /, "")));
    field.element.querySelector("input:not([hidden]), select, textarea, button")?.focus();
    field.element.scrollIntoView({ block: "center" });
    return true;
  }

  /** Of the fields inside the one at fault, that which the message advises to set, or else the first. */
  #nearest(path, message) {
    for (const names = path?.split(".") ?? []; names.length; names.pop()) {
      const start = `${names.join(".")}.`;
      const inside = this.#shown().filter((field) => `${field.path}.`.startsWith(start));
      if (inside.length) return inside.find((field) => message.includes(field.path)) ?? inside[0];
    }
    return null;
  }

  inOurWords(message) {
    const labelled = (path) => {
      const field = this.#shown().find((each) => each.path === path);
      return field ? `“${field.label}”` : path;
    };
    return message
      .replace(/\b[a-z_]+(\.[a-z_]+)+/g, labelled)
      .replace(/\{"start": (\d+), "stop": (\d+)\}/g, "$1:$2");
  }

  #shown() {
    return this.#fields.filter((field) => !field.element.closest("[hidden]"));
  }

  #mark(field, message) {
    fill(field.error, message).classList.toggle("long", message?.length > SHORT_MESSAGE);
    field.input.ariaInvalid = message ? "true" : null;
  }
}

export const grid = (...fields) => el("div.fields", {}, fields);
export const fold = (name, ...children) => el("details", {}, el("summary", {}, name), children);

/** The layout of a file that has no header. */
export function rawFields(form, option) {
  const looks = { shape: { needed: "give it, such as 180, 64, 512" }, dtype: { placeholder: "Choose" } };
  return option.parts.map((part) => form.field(part, looks[part.name]));
}
