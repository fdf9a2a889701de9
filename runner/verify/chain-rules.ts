import { type Fields, isZero } from "../stage/fields.ts";
import { isStateSync, stateSyncType, typeOf } from "../stage/transactions.ts";

/**
 * How a chain departs from Ethereum's encodings. Departures go by chain id and never by what a
 * reply looks like, so that a provider cannot switch a check off by adding or dropping a field.
 */
export type ChainRules = Readonly<{
  /** Its header has fields of its own, so the block hash is not checked. */
  hasOwnHeader?: boolean;
  /** Its roots are not Ethereum's tries, so they are not checked. */
  hasOwnRoots?: boolean;
  /** A block with a type of its own has its other transactions checked, but not their root. */
  hasOwnTransactionTypes?: boolean;
  /** Its early headers are sealed by AuRa. */
  hasAuraSeal?: boolean;
  /** Blocks below this one came from another client, and nothing of them is checked. */
  firstCheckedBlock?: number;
  /** Whether a listed transaction is one that neither root covers. */
  isOutsideRoots?: (transaction: Fields, isLast: boolean) => boolean;
}>;

const arbitrum: ChainRules = { hasOwnTransactionTypes: true };
const avalanche: ChainRules = { hasOwnHeader: true };
const cronos: ChainRules = { hasOwnHeader: true, hasOwnRoots: true };
const gnosis: ChainRules = { hasAuraSeal: true };
const polygon: ChainRules = {
  hasOwnTransactionTypes: true,
  isOutsideRoots: (transaction, isLast) =>
    isLast && isStateSync(transaction) && typeOf(transaction) !== stateSyncType,
};

const rulesByChain: Readonly<Record<string, ChainRules>> = {
  25: cronos,
  100: gnosis,
  137: polygon,
  338: cronos,
  // HyperEVM
  999: { isOutsideRoots: (transaction) => isZero(transaction.gasPrice) },
  // Tempo
  4217: { hasOwnHeader: true, hasOwnTransactionTypes: true },
  10200: gnosis,
  42161: { ...arbitrum, firstCheckedBlock: 22_207_817 },
  42170: arbitrum,
  43113: avalanche,
  43114: avalanche,
  80002: polygon,
  421614: arbitrum,
};

/** A chain that is not listed is held to the encodings of Ethereum and the OP Stack. */
export function rulesOf(chainId: bigint): ChainRules {
  return rulesByChain[String(chainId)] ?? {};
}
