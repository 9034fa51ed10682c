// Keys that this browser holds, and wallets. Either is a signer: an address, `sign` and `secret`.

import * as lib from "../vendor/keys.min.js";
import { market } from "./api.js";

const PREFIX = "peerwatt key ";
const SHORTEST_PASSWORD = 8;
const MOST_BACKUP_BYTES = 16 * 1024;

/** Each is `{address, name, market}`, with a `privateKey` unless it is a wallet's. */
export function heldKeys() {
  const names = Object.keys(localStorage).filter((name) => name.startsWith(PREFIX));
  return names.map((name) => JSON.parse(localStorage.getItem(name)));
}

const held = (address) => heldKeys().find((each) => each.address === address);

export function keep(address, facts) {
  try {
    localStorage.setItem(PREFIX + address, JSON.stringify({ ...held(address), address, ...facts }));
  } catch {
    throw new Error("This browser will not store your key. Allow site data, or use another.");
  }
  navigator.storage?.persist?.();
}

export const forget = (address) => localStorage.removeItem(PREFIX + address);

export function browserSigner(privateKey) {
  const key = new lib.SigningKey(privateKey);
  return {
    address: lib.computeAddress(key),
    privateKey,
    sign: async ({ domain, types, message }) =>
      key.sign(lib.TypedDataEncoder.hash(domain, types, message)).serialized,
    secret: async () => privateKey,
  };
}

export const newSigner = () => browserSigner(lib.hexlify(lib.randomBytes(32)));

/** The wallet's account, which must be `wanted` if that is given. */
export async function walletSigner(wanted) {
  const request = (method, ...params) => window.ethereum.request({ method, params });
  const accounts = (await request("eth_requestAccounts")).map(lib.getAddress);
  const address = wanted ?? accounts[0];
  if (!accounts.includes(address)) throw new Error(`Choose the account ${address} in your wallet.`);

  async function sign({ domain, types, message }) {
    if (BigInt(await request("eth_chainId")) !== BigInt(domain.chainId)) {
      const chainId = `0x${BigInt(domain.chainId).toString(16)}`;
      await request("wallet_switchEthereumChain", { chainId }).catch(() => {
        throw new Error(`Switch your wallet to the network with chain ID ${domain.chainId}.`);
      });
    }
    const payload = JSON.stringify(lib.TypedDataEncoder.getPayload(domain, types, message));
    return lib.Signature.from(await request("eth_signTypedData_v4", address, payload)).serialized;
  }

  // A wallet gives no secret away, so one for sealed bids comes from a signature that is never sent.
  async function secret() {
    if (!held(address)?.secret) {
      const types = { Unlock: [{ name: "purpose", type: "string" }] };
      const message = { purpose: "Read my sealed bids. Sign this only in my Peerwatt portal." };
      const signature = await sign({ domain: (await market()).domain, types, message });
      keep(address, { secret: lib.keccak256(signature) });
    }
    return held(address).secret;
  }

  return { address, sign, secret };
}

export async function signerOf(address) {
  const privateKey = held(address)?.privateKey;
  if (privateKey) return browserSigner(privateKey);
  if (window.ethereum) return walletSigner(address);
  throw new Error("This browser does not hold your key. Sign out, and restore your backup.");
}

/** A standard keystore, which wallets and the peerwatt command open too. */
export async function backupOf({ address, privateKey }, password) {
  if (!privateKey) throw new Error("Your key is in your wallet, so back it up there.");
  if (password.length < SHORTEST_PASSWORD) {
    throw new Error(`Choose a password of at least ${SHORTEST_PASSWORD} characters.`);
  }
  return lib.encryptKeystoreJson({ address, privateKey }, password);
}

export async function restored(file, password) {
  const text = file.size > MOST_BACKUP_BYTES ? "" : await file.text();
  if (!lib.isKeystoreJson(text)) throw new Error("That file is not a backup of a key.");
  try {
    return browserSigner((await lib.decryptKeystoreJson(text, password)).privateKey);
  } catch (error) {
    throw new Error(error.argument === "password" ? "The password is wrong." : "The backup is damaged.");
  }
}
