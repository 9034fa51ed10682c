// What the scripts put on a page, always as text, and how they read what was typed.

import { formatUnits, parseUnits } from "../vendor/keys.min.js";

const NEWS = "peerwatt news";

export function notice(text, tone = "") {
  return Object.assign(document.createElement("p"), { className: `notice ${tone}`, textContent: text });
}

/** Put one notice under a form, in place of the last. */
export function say(form, text, tone) {
  form.querySelector(":scope > .said")?.remove();
  if (!text) return;
  const said = form.appendChild(notice(text, `said ${tone}`));
  said.role = tone === "bad" ? "alert" : "status";
  said.scrollIntoView({ block: "nearest" });
}

/** Load a page afresh, with this at its top. */
export function finish(text, path = location.pathname) {
  if (text) sessionStorage.setItem(NEWS, text);
  document.body.dataset.leaving = "yes";
  location.assign(path);
}

export function showNews() {
  const text = sessionStorage.getItem(NEWS);
  sessionStorage.removeItem(NEWS);
  if (text) document.querySelector("#news").append(notice(text, "good"));
}

export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/json" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

const SPELLINGS = {
  "ct a kWh": /\s*(cents?|cts?|c|¢)?\.?(\s*(\/|a|per)\s*kWh)?$/i,
  EUR: /^€|(€|euros?|eur)$/i,
};

/** What was typed, less the field's own unit. Another unit stays, and is refused. */
export function withoutUnit(typed, unit) {
  const text = typed.trim();
  if (SPELLINGS[unit]) return text.replace(SPELLINGS[unit], "").trim();
  return text.toLowerCase().endsWith(unit.toLowerCase()) ? text.slice(0, -unit.length).trim() : text;
}

/** A number as a phone's keypad gives it. "1,500" could be either of two, so it is refused. */
export function decimal(typed, what, example = "2.5") {
  const text = typed.trim();
  if (/^[1-9]\d{0,2},\d{3}$/.test(text)) {
    throw new Error(`Write ${what} as ${text.replace(",", "")} or as ${text.replace(",", ".")}.`);
  }
  if (!/^-?(\d+[.,]?\d*|[.,]\d+)$/.test(text))
    throw new Error(`Give ${what} as a number, such as ${example}.`);
  return text
    .replace(",", ".")
    .replace(/^(-?)\./, "$10.")
    .replace(/\.$/, "");
}

/** Cents as typed, in the currency. */
export function priceOf(typed) {
  const cents = decimal(typed, "the price in cents", "22");
  if (!/^-?\d{1,7}(\.\d{1,4})?$/.test(cents)) throw new Error("The price has too many digits.");
  return formatUnits(parseUnits(cents, 4), 6);
}

export const millionths = (text) => Number(parseUnits(text, 6));
export const centsText = (price) => `${price / 10_000}\u00a0ct`;
export const kwText = (powerW) => `${powerW / 1000}\u00a0kW`;

/** The API's times are local already. */
export const hourOf = (iso) => iso.slice(11, 19).replace(/:00$/, "");
