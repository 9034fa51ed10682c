// Sealed bids, in the format of offchain/ledger/sealing.py. Shared vectors hold the two together.
// A binding is [chain id, market, window, trader, 1 if selling]. A step is {power_w, price}.

import * as lib from "../vendor/keys.min.js";

const WRAPPED_BYTES = 80;
const STEP_BYTES = 9;
const MOST_STEPS = 32;

const kdf = new lib.HkdfSha256();
const suite = new lib.CipherSuite({ kem: new lib.DhkemX25519HkdfSha256(), kdf, aead: new lib.Aes128Gcm() });

const joined = (...parts) => lib.getBytes(lib.concat(parts));
const whole = (value, bytes) => lib.toBeHex(lib.toTwos(value, 8 * bytes), bytes);
const words = (values) => joined(...values.map((value) => whole(value, 32)));
const stepWord = ({ power_w, price }) => (BigInt(price) << 32n) + BigInt(power_w);

function derive(secret, purpose) {
  return lib.getBytes(lib.computeHmac("sha256", secret, lib.toUtf8Bytes(`peerwatt/1/${purpose}\0`)));
}

const ownKey = (secret) => suite.kem.deserializePrivateKey(derive(secret, "encryption key").buffer);

export function commitment(binding, steps, salt) {
  const content = lib.keccak256(words([32, steps.length, ...steps.map(stepWord)]));
  return lib.keccak256(joined(words(binding), salt, content));
}

async function cipher(direction, seed, context, data) {
  const key = await crypto.subtle.importKey("raw", derive(seed, "steps"), "AES-GCM", false, [direction]);
  const settings = { name: "AES-GCM", iv: new Uint8Array(12), additionalData: context };
  return new Uint8Array(await crypto.subtle[direction](settings, key, data));
}

export async function seal(binding, steps, oracleKey, secret) {
  const [seed, info] = [lib.randomBytes(32), words(binding)];
  const readers = [
    await suite.kem.deserializePublicKey(lib.getBytes(oracleKey).buffer),
    await new lib.X25519(kdf).derivePublicKey(await ownKey(secret)),
  ];
  const parts = [];
  for (const recipientPublicKey of readers) {
    const { enc, ct } = await suite.seal({ recipientPublicKey, info }, seed);
    parts.push(new Uint8Array(enc), new Uint8Array(ct));
  }
  const plain = new Uint8Array(MOST_STEPS * STEP_BYTES);
  plain.set(joined(...steps.map((step) => whole(stepWord(step), STEP_BYTES))));
  return {
    commitment: commitment(binding, steps, derive(seed, "salt")),
    envelope: lib.concat([...parts, await cipher("encrypt", seed, info, plain)]),
  };
}

/** The trader's own steps and salt, or null unless they are what the bid committed to. */
export async function unseal(binding, bid, secret) {
  const [envelope, info] = [lib.getBytes(bid.envelope), words(binding)];
  const wrapped = envelope.slice(WRAPPED_BYTES, 2 * WRAPPED_BYTES);
  let seed;
  let plain;
  try {
    const opener = { recipientKey: await ownKey(secret), enc: wrapped.slice(0, 32), info };
    seed = new Uint8Array(await suite.open(opener, wrapped.slice(32)));
    plain = await cipher("decrypt", seed, info, envelope.slice(2 * WRAPPED_BYTES));
  } catch {
    return null;
  }
  const steps = [];
  for (let at = 0; at < plain.length; at += STEP_BYTES) {
    const word = lib.fromTwos(lib.toBigInt(plain.slice(at, at + STEP_BYTES)), 8 * STEP_BYTES);
    if (word) steps.push({ power_w: Number(BigInt.asUintN(32, word)), price: Number(word >> 32n) });
  }
  const salt = lib.hexlify(derive(seed, "salt"));
  return commitment(binding, steps, salt) === bid.commitment ? { steps, salt } : null;
}

/** Every step that beats the price is filled, and none that is worse, except to reach the minimum. */
export function isBestAnswer(steps, selling, minW, price, totalW) {
  const sum = (test) => steps.filter(test).reduce((total, step) => total + step.power_w, 0);
  const betterW = sum((step) => (selling ? step.price < price : step.price > price));
  return betterW <= totalW && totalW <= Math.max(minW, betterW + sum((step) => step.price === price));
}
