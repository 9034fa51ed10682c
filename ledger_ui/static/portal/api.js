// The portal's JSON API, and the sending of signed calls through it.

/** GET a path, or POST a body to it. A refusal is thrown, with its `status`. */
export async function ask(path, body, method = body ? "POST" : "GET") {
  let response;
  try {
    const headers = { "Content-Type": "application/json" };
    response = await fetch(`/portal/api${path}`, { method, headers, body: JSON.stringify(body) });
  } catch {
    const doubt = path === "/calls" ? " Reload the page to see whether this went through." : "";
    throw new Error(`The portal did not answer.${doubt}`);
  }
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  const message = answer?.error?.message ?? `The portal answered ${response.status}.`;
  throw Object.assign(new Error(message), { status: response.status });
}

let known;

export async function market() {
  known ??= await ask("/market");
  return known;
}

/** What a key signs for one call of the market, or for the token's permit. */
export function typedData({ domain, token_domain, types }, call) {
  const { nonce, expiry, signer } = call;
  if (call.function !== "permit") {
    return { domain, types: types[call.function], message: { ...call.arguments, nonce, expiry } };
  }
  const allowed = { owner: signer, spender: domain.verifyingContract, value: call.arguments.amount };
  return { domain: token_domain, types: types.permit, message: { ...allowed, nonce, deadline: expiry } };
}

export async function send(signer, calls) {
  if (!calls.length) return;
  const [about, state] = await Promise.all([market(), ask(`/keys/${signer.address}`)]);
  const signed = [];
  for (const each of calls) {
    const nonce = each.function === "permit" ? state.permit_nonce : state.nonce++;
    const call = { ...each, signer: signer.address, nonce, expiry: state.expiry };
    signed.push({ ...call, signature: await signer.sign(typedData(about, call)) });
  }
  const { chainId, verifyingContract } = about.domain;
  await ask("/calls", { chain_id: chainId, market: verifyingContract, calls: signed });
}

/** Show the server that this key is here now, for one purpose. */
export async function proof(signer, purpose) {
  const [{ domain, types }, { challenge }] = await Promise.all([market(), ask("/challenge")]);
  const message = { site: location.origin, purpose, challenge };
  const signature = await signer.sign({ domain, types: types.sign_in, message });
  return { key: signer.address, challenge, signature };
}
