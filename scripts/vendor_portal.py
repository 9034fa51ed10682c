"""Rebuild the portal's bundle of libraries, byte for byte, from pinned npm packages.

python -m scripts.vendor_portal           write the bundle and its licences
python -m scripts.vendor_portal --check   fail unless they are what a rebuild gives
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

VENDOR = Path(__file__).parents[1] / "ledger_ui" / "static" / "vendor"
BUNDLER = "esbuild@0.28.2"
# Every package whose code is in the bundle.
PACKAGES = {
    "ethers": "6.17.0",
    "@noble/curves": "1.2.0",
    "@noble/hashes": "1.3.2",
    "aes-js": "4.0.0-beta.5",
    "@hpke/core": "1.10.1",
    "@hpke/common": "1.13.0",
    "@hpke/dhkem-x25519": "1.8.1",
}
ENTRY = """
export { getAddress } from "ethers/address";
export { computeHmac, keccak256, randomBytes, sha256, Signature, SigningKey } from "ethers/crypto";
export { TypedDataEncoder } from "ethers/hash";
export { computeAddress } from "ethers/transaction";
export { concat, formatUnits, fromTwos, getBytes, hexlify, parseUnits } from "ethers/utils";
export { toBeHex, toBigInt, toTwos, toUtf8Bytes } from "ethers/utils";
export { decryptKeystoreJson, encryptKeystoreJson, isKeystoreJson } from "ethers/wallet";
export { Aes128Gcm, CipherSuite, HkdfSha256 } from "@hpke/core";
export { DhkemX25519HkdfSha256, X25519 } from "@hpke/dhkem-x25519";
"""


def build(folder: Path) -> dict[str, bytes]:
    pinned = [f"{name}@{version}" for name, version in PACKAGES.items()]
    quiet = "--silent", "--ignore-scripts", "--no-package-lock"
    subprocess.run(["npm", "install", "--prefix", folder, *quiet, BUNDLER, *pinned], check=True)
    options = "--bundle", "--minify", "--format=esm", "--target=es2020", "--legal-comments=eof"
    bundle = subprocess.run(
        [folder / "node_modules" / ".bin" / "esbuild", *options],
        input=ENTRY.encode(),
        stdout=subprocess.PIPE,
        cwd=folder,
        check=True,
    ).stdout
    notices = ["keys.min.js is built by scripts/vendor_portal.py from these npm packages.\n"]
    for name, title in zip(PACKAGES, pinned, strict=True):
        (licence,) = (folder / "node_modules" / name).glob("LICENSE*")
        notices.append(f"{title}\n{'-' * len(title)}\n\n{licence.read_text('utf-8').strip()}\n")
    return {"keys.min.js": bundle, "keys.LICENSE": "\n".join(notices).encode()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    is_check = parser.parse_args().check
    with tempfile.TemporaryDirectory() as folder:
        built = build(Path(folder))
    for name, content in built.items():
        if not is_check:
            (VENDOR / name).write_bytes(content)
        elif (VENDOR / name).read_bytes() != content:
            sys.exit(f"{name} differs from a rebuild. Run python -m scripts.vendor_portal.")


if __name__ == "__main__":
    main()
