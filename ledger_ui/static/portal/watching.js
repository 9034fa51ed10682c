// While a page is open, checks the result of each sealed bid and opens the bid if it was wronged.

import { askAsMember, bindingOf, ownSigner } from "./acting.js";
import { send } from "./api.js";
import { centsText, hourOf, kwText, millionths, notice } from "./page.js";
import { isBestAnswer, unseal } from "./sealing.js";

const POLL_MS = 2000;
const OPENED = {
  challenged: "The oracle's result was wrong, so this page challenged it. The window must be cleared again.",
  answered: "The oracle said that it could not read it, so this page made it public. It takes part.",
};

// A wallet whose owner has said no is not asked again until the page is reloaded.
let declined;

/** Where a bid stands, as words and a tone. Defends it on the way. */
async function verdict(bid, opening, signer) {
  const open = async (name, state) => {
    const calls = [{ function: name, arguments: { window: bid.window, min_w: bid.min_w, ...opening } }];
    await send(signer, calls);
    return [OPENED[state], "warn"];
  };
  if (OPENED[bid.state]) return [OPENED[bid.state], "warn"];
  if (bid.state === "unreadable") {
    const mayAnswer = bid.in_time && bid.phase === "answering";
    return mayAnswer ? open("answer", "answered") : ["The oracle did not read it, so it sits out.", "bad"];
  }
  if (bid.phase === "bidding" && bid.in_time) return [`Bidding closes at ${hourOf(bid.until)}.`, "secret"];
  if (bid.price === null) return ["It waits for the oracle's result. Keep this page open.", "secret"];
  const price = millionths(bid.price);
  const result = `The oracle gave it ${kwText(bid.cleared_w)} at ${centsText(price)}`;
  if (isBestAnswer(opening.steps, bid.side === "sell", bid.min_w, price, bid.cleared_w)) {
    return [`${result}. This page checked that, and it is right.`, "good"];
  }
  const mayChallenge = bid.in_time && ["cleared", "challenged"].includes(bid.phase);
  if (mayChallenge) return open("challenge", "challenged");
  return [`${result}, which is wrong. The time for a challenge has passed.`, "bad"];
}

async function checked(bid) {
  const which = `Your sealed bid to ${bid.side} at ${hourOf(bid.time)}`;
  try {
    if (declined) throw declined;
    const signer = await ownSigner();
    const opening = await unseal(await bindingOf(bid.window, bid.side), bid, await signer.secret());
    if (!opening) return notice(`${which} was sealed with another key, so it cannot be checked here.`, "bad");
    const steps = opening.steps.map((step) => `${kwText(step.power_w)} at ${centsText(step.price)}`);
    const [words, tone] = await verdict(bid, opening, signer);
    return notice(`${which}: ${steps.join(", ")}. ${words}`, tone);
  } catch (error) {
    if (error.code === 4001) declined = error;
    return notice(`${which} is not being defended: ${error.message}`, "bad");
  }
}

export async function watchSealedBids(place) {
  const bids = await askAsMember("/me/sealed").then(
    (answer) => answer.bids,
    () => null,
  );
  if (bids) {
    const notices = [];
    for (const bid of bids) notices.push(await checked(bid));
    // What was found of a window that has since ended stays in view.
    const text = notices.map((each) => each.textContent).join("");
    if (text && text !== place.textContent) place.replaceChildren(...notices);
    if (!text) place.querySelectorAll(".secret").forEach((each) => void each.remove());
  }
  if (bids?.length !== 0) setTimeout(watchSealedBids, bids ? POLL_MS : 5 * POLL_MS, place);
}

/** Keeps the part of a page with this id as the server now has it. */
export function refresh(id) {
  setInterval(async () => {
    const old = document.getElementById(id);
    if (document.hidden || old.contains(document.activeElement)) return;
    const text = await fetch(location.href).then(
      (response) => response.text(),
      () => "",
    );
    const fresh = new DOMParser().parseFromString(text, "text/html").getElementById(id);
    if (fresh && fresh.textContent !== old.textContent) old.replaceWith(fresh);
  }, 3 * POLL_MS);
}
