// Joining, signing in and out, backups and recovery.

import { ask, market, proof, send } from "./api.js";
import * as keys from "./keys.js";
import { download, finish, hourOf, say } from "./page.js";

const HOME = "/portal/me";
const invitation = () => document.querySelector("#invitation").dataset;
const linkName = () => `${invitation().kind} ${invitation().name}`;
const destination = () => (document.querySelector("#front")?.dataset.then ? location.href : HOME);

/** A key that `awaits` a link has a backup, and no account yet, unless it `isSent`. */
async function keep(signer, name, state) {
  const { privateKey } = signer;
  const facts = { name, market: (await market()).domain.verifyingContract, ...state };
  keys.keep(signer.address, privateKey ? { ...facts, privateKey } : facts);
}

export async function signIn(signer) {
  const enter = async () => ask("/session", await proof(signer, "sign in"));
  let session = await enter();
  if (session.recovery?.is_ready) {
    await send(signer, [{ function: "take_account", arguments: { account: session.recovery.account } }]);
    session = await enter();
  }
  await keep(signer, session.name ?? "the new key", { awaits: null });
  return session;
}

function arrive(form, { recovery }, news) {
  if (!recovery) return finish(news, destination());
  const moment = `${hourOf(recovery.from)} on ${recovery.from.slice(0, 10)}`;
  const next = "Open the portal in this browser after that.";
  say(form, `Your account moves to this key at ${moment}, unless the old key refuses. ${next}`, "good");
}

/** A link that this very key has used up is no refusal. A key that got nowhere waits on. */
async function joinedBefore(signer, refusal) {
  if (!signer.privateKey) throw refusal;
  return signIn(signer).catch((error) => {
    if (refusal.status === 400 && error.status === 403)
      keys.keep(signer.address, { awaits: linkName(), isSent: false });
    throw refusal;
  });
}

async function join(form, signer) {
  const { token, kind, name } = invitation();
  await keep(signer, name, { isSent: true }); // First, so that an answer that gets lost loses no key.
  const joining = { ...(await proof(signer, `join ${token}`)), invitation: token };
  const session = await ask("/members", joining).catch((error) => joinedBefore(signer, error));
  await keep(signer, name, { awaits: null });
  if (kind === "recover") return arrive(form, session);
  try {
    await send(signer, (await ask("/me/drafts/consent", {})).calls);
  } catch {
    return finish("You have joined. One step is left: set a limit for your bills.", `${HOME}/bills`);
  }
  finish("You have joined. There is nothing more that you must do.", HOME);
}

async function saveBackup(signer, password) {
  download(`peerwatt-key-${signer.address.slice(2, 10)}.json`, await keys.backupOf(signer, password));
}

let made;

/** The key that an earlier look at this page made, so that its backup stays good. */
async function waitingKey() {
  const { verifyingContract } = (await market()).domain;
  const found = keys
    .heldKeys()
    .find((each) => each.market === verifyingContract && each.awaits === linkName());
  return found && keys.browserSigner(found.privateKey);
}

function showLastStep() {
  document.querySelector("[data-action=create] button").classList.remove("primary");
  document.querySelector("#accept").hidden = false;
}

export async function resumeJoining() {
  const waiting = await waitingKey();
  if (!waiting) return;
  made ??= waiting;
  showLastStep();
  const news = "Your key is made, and the backup that you saved is good. Saving again gives the same key.";
  say(document.querySelector("[data-action=create]"), news, "good");
}

export async function create(_form, given) {
  made ??= (await waitingKey()) ?? keys.newSigner();
  await saveBackup(made, given.password);
  await keep(made, invitation().name, { awaits: linkName() });
  showLastStep();
  document.querySelector("#accept input").focus();
}

export const accept = (form) => join(form, made);
export const adopt = async (form) => join(form, await keys.walletSigner());
export const connect = async (form) => arrive(form, await signIn(await keys.walletSigner()));

export function visit(form) {
  made ??= keys.newSigner();
  return join(form, made);
}

export async function resume(form, given) {
  arrive(form, await signIn(await keys.signerOf(given.key)));
}

export async function restore(form, given) {
  const signer = await keys.restored(given.backup, given.password);
  arrive(form, await signIn(signer), "Your key is restored in this browser.");
}

export async function backup(form, given) {
  await saveBackup(await keys.signerOf(document.body.dataset.key), given.password);
  say(form, "The backup is in your downloads. Copy it to somewhere other than this phone.", "good");
}

export async function leave(_form, given) {
  await ask("/session", undefined, "DELETE");
  if (given.forget) keys.forget(document.body.dataset.key);
  finish("You are signed out.", "/portal/");
}

/** Offer the keys held here. Where a member's page was asked for, the only one signs in at once. */
export async function offerHeldKeys(front) {
  const { verifyingContract } = (await market()).domain;
  const held = keys
    .heldKeys()
    .filter((each) => each.market === verifyingContract && (each.isSent || !each.awaits));
  const form = front.querySelector("#held");
  for (const { address, name } of held) {
    const button = { name: "key", value: address, className: "primary", textContent: `Continue as ${name}` };
    form.append(Object.assign(document.createElement("button"), button));
  }
  form.hidden = !held.length;
  // A browser that refuses the cookie would come back here without end.
  const isFresh = Date.now() - sessionStorage.getItem("peerwatt resumed") > 5000;
  if (front.dataset.then && held.length === 1 && held[0].privateKey && isFresh) {
    sessionStorage.setItem("peerwatt resumed", Date.now());
    form.requestSubmit(form.querySelector("button"));
  }
}
