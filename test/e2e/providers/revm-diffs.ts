import { getContractAddress, type Hex, zeroAddress } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import type { Anvil } from "../../support/anvil.ts";
import { quantity } from "../../support/block-source.ts";
import { bob, carol } from "../../support/scripted-chain.ts";

export const signer = privateKeyToAccount(`0x${"11".repeat(32)}`);

/** Funds an address, and then creates there a contract that destroys itself at once. */
export async function sweep(anvil: Anvil, value: bigint, heir: "bob" | "itself") {
  const [funder, from] = anvil.accounts;
  const nonce = BigInt(await anvil.request("eth_getTransactionCount", from, "latest"));
  const address = getContractAddress({ from, nonce }).toLowerCase() as Hex;
  await anvil.send({ from: funder, to: address, value });
  await anvil.send({ from, data: heir === "bob" ? `0x73${bob.slice(2)}ff` : "0x30ff" });
  return address;
}

/** Sets the signer's code, sets the same again, changes it and clears it: one block each. */
export async function delegate(anvil: Anvil) {
  for (const [nonce, address] of [bob, bob, carol, zeroAddress].entries()) {
    const sign = (at: number, to: Hex) =>
      signer.signAuthorization({ address: to, chainId: anvil.chainId, nonce: at });
    // The second has a nonce that is not the signer's, and changes nothing.
    const signed = [await sign(nonce, address), await sign(nonce + 7, zeroAddress)];
    await anvil.request("eth_sendTransactionSync", {
      from: anvil.accounts[0],
      to: carol,
      gas: quantity(200_000),
      authorizationList: signed.map(({ address, chainId, nonce, r, s, yParity = 0 }) => ({
        ...{ address, r, s, yParity: quantity(yParity) },
        ...{ chainId: quantity(chainId), nonce: quantity(nonce) },
      })),
    });
  }
}
