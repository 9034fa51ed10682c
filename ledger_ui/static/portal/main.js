// Ties each form with a `data-action` to the function of that name.

import { bid, check, draft, preview, refuse } from "./acting.js";
import * as entering from "./entering.js";
import { say, showNews, withoutUnit } from "./page.js";
import { refresh, watchSealedBids } from "./watching.js";

const ACTIONS = { ...entering, bid, check, draft, refuse };
const PREVIEW_MS = 350;
const all = (selector) => document.querySelectorAll(selector);
const one = (selector) => document.querySelector(selector);

function givenIn(form, submitter) {
  const given = Object.fromEntries(new FormData(form));
  for (const unit of form.querySelectorAll("input + .unit")) {
    const { name } = unit.previousElementSibling;
    given[name] = withoutUnit(given[name], unit.textContent);
  }
  return submitter?.name ? { ...given, [submitter.name]: submitter.value } : given;
}

async function submit(event) {
  event.preventDefault();
  const form = event.target;
  const given = givenIn(form, event.submitter);
  const busy = (isBusy) => {
    for (const button of form.querySelectorAll("button")) button.disabled = isBusy;
  };
  busy(true);
  say(form, "");
  try {
    await ACTIONS[form.dataset.action](form, given);
  } catch (error) {
    form.querySelector(".preview")?.replaceChildren();
    say(form, error.message, "bad");
  }
  // A second tap must not repeat a payment while the next page loads.
  if (!document.body.dataset.leaving) busy(false);
}

function keepPreview(form) {
  let turn = 0;
  const update = () => {
    const mine = ++turn;
    form.dataset.side = givenIn(form).side ?? "";
    setTimeout(async () => {
      const notices = mine === turn && (await preview(form, givenIn(form)));
      if (mine === turn) form.querySelector(".preview").replaceChildren(...notices);
    }, PREVIEW_MS);
  };
  form.elements.cents?.addEventListener("input", () => {
    form.elements.small_price.checked = false;
    form.querySelector(".doubt").hidden = true;
  });
  form.addEventListener("input", update);
  update();
}

/** It only fills the field in, so that the form still says what it will do before it does it. */
function fillAmount({ target }) {
  target.form.elements.amount.value = target.dataset.fill;
  target.form.dispatchEvent(new Event("input"));
}

function start() {
  for (const form of all("form[data-action]")) form.addEventListener("submit", submit);
  for (const form of all("form[data-preview]")) keepPreview(form);
  for (const button of all("[data-fill]")) button.addEventListener("click", fillAmount);
  for (const form of all(".wallet")) form.hidden = !window.ethereum;
  // They come disabled, or a form sent too soon would put a password or a sealed price in the URL.
  for (const button of all("form[data-action] button")) button.disabled = false;
  showNews();
  if (one("#front")) entering.offerHeldKeys(one("#front"));
  if (one("#accept")) entering.resumeJoining();
  if (one("#live")) refresh("live");
  if (document.body.dataset.key) {
    watchSealedBids(one("#sealed") ?? one("#news").appendChild(document.createElement("div")));
  }
  addEventListener("pageshow", (event) => event.persisted && location.reload());
}

if (window.isSecureContext) {
  start();
} else {
  one("#insecure").hidden = false;
  for (const part of all(".signing, form[data-action]")) part.hidden = true;
}
