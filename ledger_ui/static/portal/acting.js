// A member's forms: each has the API draft its calls, and the key sign them.

import { concat, getAddress, parseUnits, sha256, toUtf8Bytes } from "../vendor/keys.min.js";
import { ask, market, send } from "./api.js";
import { signIn } from "./entering.js";
import { signerOf } from "./keys.js";
import { centsText, decimal, finish, millionths, notice, priceOf, say } from "./page.js";
import { seal } from "./sealing.js";

const MOST_RECEIPT_BYTES = 20_000_000;

export const ownSigner = () => signerOf(document.body.dataset.key);

/** As `ask`, but a session that has run out is renewed. */
export async function askAsMember(path, body) {
  try {
    return await ask(path, body);
  } catch (error) {
    if (error.status !== 401) throw error;
    await signIn(await ownSigner());
    return ask(path, body);
  }
}

export async function bindingOf(window, side) {
  const { chainId, verifyingContract } = (await market()).domain;
  return [chainId, verifyingContract, window, document.body.dataset.account, Number(side === "sell")];
}

/** What the API is told of a form. A sealed price stays here. */
function wishOf({ cents, kw, amount, sealed, small_price, ...wish }) {
  if (amount !== undefined) wish.amount = decimal(amount, "the amount");
  if (kw === undefined || wish.side === "none") return wish;
  const price = priceOf(cents);
  return {
    ...wish,
    kw: decimal(kw, "the power in kW"),
    ...(sealed ? { sealed: true } : { price, small_price: Boolean(small_price) }),
  };
}

/** Euros typed for cents. The API asks too, but it never sees a sealed price. */
function doubtPrice(form, { cents, side, small_price }) {
  const tick = form.querySelector(".doubt");
  if (!tick || side === "none" || small_price) return;
  const price = millionths(priceOf(cents));
  if (!price || Math.abs(price) > millionths(tick.dataset.upTo)) return;
  tick.hidden = false;
  const asked = `Did you mean ${centsText(100 * price)}? Prices here are in cents`;
  throw new Error(`${asked}, and ${centsText(price)} is almost nothing. Change it, or tick the box.`);
}

function drafted(form, given) {
  doubtPrice(form, given);
  return askAsMember(`/me/drafts/${form.dataset.draft}`, wishOf(given));
}

/** The notices that say what a form would do, once it is filled in. */
export async function preview(form, given) {
  const needed = given.side === "none" ? [] : [given.cents, given.kw, given.amount];
  if (needed.includes("")) return [];
  try {
    const { summary, warnings } = await drafted(form, given);
    return [notice(summary.join(" ")), ...warnings.map((text) => notice(text, "warn"))];
  } catch (error) {
    return [notice(error.message, "warn")];
  }
}

export async function draft(form, given) {
  const { calls, summary, warnings } = await drafted(form, given);
  await send(await ownSigner(), calls);
  const unseen = "preview" in form.dataset ? [] : warnings;
  finish(["Done.", summary[0], ...unseen].join(" "));
}

export async function bid(form, given) {
  if (!given.sealed || given.side === "none") return draft(form, given);
  const [signer, { calls, start, warnings }] = [await ownSigner(), await drafted(form, given)];
  if (warnings.length) throw new Error(warnings[0]);
  const step = { power_w: String(parseUnits(wishOf(given).kw, 3)), price: millionths(priceOf(given.cents)) };
  const secret = await signer.secret();
  // A neighbour may have had the window opened a moment sooner.
  await send(signer, calls).catch((error) => ask(`/windows/${start}`).catch(() => Promise.reject(error)));
  const { window, oracle_key } = await ask(`/windows/${start}`);
  const sealed = await seal(await bindingOf(window, given.side), [step], oracle_key, secret);
  const terms = { window, selling: given.side === "sell", min_w: 0, max_w: step.power_w };
  await send(signer, [{ function: "bid_sealed", arguments: { ...terms, ...sealed } }]);
  finish(`Your bid at ${centsText(step.price)} is sealed and placed.`);
}

export async function refuse(_form, { bar }) {
  await send(await ownSigner(), [{ function: "refuse_recovery", arguments: { for_good: bar === "yes" } }]);
  finish({ yes: "Recovery is barred.", no: "Recovery is allowed." }[bar] ?? "The new key is refused.");
}

export const receiptHash = ({ salt, readings }) => sha256(concat([`0x${salt}`, toUtf8Bytes(readings)]));

async function savedReceipt(file) {
  try {
    const receipt = JSON.parse(file.size > MOST_RECEIPT_BYTES ? "" : await file.text());
    receiptHash(receipt);
    return { ...receipt, account: getAddress(receipt.account) };
  } catch {
    throw new Error("That file is not a bill's receipt.");
  }
}

/** Hash a receipt's readings here, and compare them and its amount with the ledger's last posting. */
export async function check(form, given) {
  const { number, total } = form.dataset;
  const receipt = await (number ? askAsMember(`/me/bills/${number}.json`) : savedReceipt(given.receipt));
  if (receipt.account !== document.body.dataset.account) throw new Error("That is another member's receipt.");
  const { postings } = await askAsMember("/me/bills");
  const posted = postings.filter(({ start, end }) => start === receipt.start && end === receipt.end);
  const states = ({ amount, hash }) => amount === (total ?? receipt.amount) && hash === receiptHash(receipt);
  const last = posted.at(-1);
  if (!last) throw new Error("The ledger has no bill of yours for that period.");
  if (states(last) && last.amount === receipt.amount) {
    return say(form, `The amount and the readings match the ledger, in block ${last.block}.`, "good");
  }
  if (posted.slice(0, -1).some(states)) throw new Error("This bill has been corrected. Check the newer one.");
  const what = last.hash === receiptHash(receipt) ? "amount is not the one" : "readings are not those";
  throw new Error(`The ${what} on the ledger. Ask the organiser.`);
}
