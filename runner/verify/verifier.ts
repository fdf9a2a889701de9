import type { Hex } from "viem";
import { keccak256 } from "viem/utils";
import { FieldError } from "../stage/bad-reply-error.ts";
import {
  type Fields,
  fieldsOf,
  hashOf,
  integer,
  invalid,
  isAbsent,
  listOf,
  quantity,
} from "../stage/fields.ts";
import { typeOf } from "../stage/transactions.ts";
import { type ChainRules, rulesOf } from "./chain-rules.ts";
import {
  depositType,
  encodeHeader,
  encodeReceipt,
  encodeTransaction,
  encodeWithdrawal,
} from "./encodings.ts";
import { orderedTrieRoot } from "./trie.ts";

export type ReceiptsCheck = (receipts: readonly Fields[]) => void;

/** Recomputes hashes and roots from replies. Each check throws FieldError on a mismatch. */
export type Verifier = Readonly<{
  checkHeader(header: Fields): void;
  /** Checks a block with its body, and returns the check of its receipts, if they have one. */
  checkBlock(block: Fields, transactions: readonly Fields[]): ReceiptsCheck | undefined;
}>;

/** What the check of a receipt needs to know of its transaction. */
type Listed = Readonly<{ hash: Hex; type: number; isCovered: boolean }>;

const advice = "If this chain has encodings of its own, set its verify to 'links'.";

export function createVerifier(chainId: bigint): Verifier {
  const rules = rulesOf(chainId);

  function checkHeader(header: Fields): void {
    if (rules.hasOwnHeader) return;
    expectHash(header.hash, "hash", keccak256(encodeHeader(header, rules.hasAuraSeal === true)));
  }

  function checkBlock(block: Fields, transactions: readonly Fields[]): ReceiptsCheck | undefined {
    if (integer(block.number, "number") < (rules.firstCheckedBlock ?? 0)) return undefined;
    checkHeader(block);
    const listed = checkTransactions(chainId, rules, block, transactions);
    if (rules.hasOwnRoots) return undefined;
    checkUncles(block);
    checkWithdrawals(block, listed);
    return receiptsCheck(hashOf(block.receiptsRoot, "receiptsRoot"), listed);
  }

  return { checkHeader, checkBlock };
}

function expectHash(given: unknown, field: string, computed: Hex): void {
  const named = hashOf(given, field);
  if (named === computed) return;
  throw new FieldError(`${field} is ${named}, but the reply hashes to ${computed}. ${advice}`);
}

function expectNumber(given: unknown, field: string, expected: number | bigint): void {
  if (BigInt(quantity(given, field)) !== BigInt(expected)) {
    throw invalid(field, String(expected), given);
  }
}

function checkTransactions(
  chainId: bigint,
  rules: ChainRules,
  block: Fields,
  transactions: readonly Fields[],
): Listed[] {
  const encodings: (Hex | null)[] = [];
  const listed = transactions.map((transaction, position) => {
    const type = typeOf(transaction);
    const isCovered = !rules.isOutsideRoots?.(transaction, position === transactions.length - 1);
    if (isCovered) {
      const encoding = encodeTransaction(transaction, chainId);
      if (encoding !== null) {
        expectHash(transaction.hash, "transaction.hash", keccak256(encoding));
      } else if (!rules.hasOwnTransactionTypes) {
        throw new FieldError(`transaction.type is ${type}, which cannot be verified. ${advice}`);
      }
      encodings.push(encoding);
    }
    return { hash: hashOf(transaction.hash, "transaction.hash"), type, isCovered };
  });

  if (!rules.hasOwnRoots && encodings.every((encoding) => encoding !== null)) {
    expectHash(block.transactionsRoot, "transactionsRoot", orderedTrieRoot(encodings));
  }
  if (hasPlainNumbering(rules, listed)) {
    for (const [position, { transactionIndex }] of transactions.entries()) {
      expectNumber(transactionIndex ?? position, "transaction.transactionIndex", position);
    }
  }
  return listed;
}

function hasPlainNumbering(rules: ChainRules, listed: readonly Listed[]): boolean {
  return !rules.hasOwnRoots && listed.every((transaction) => transaction.isCovered);
}

const noUnclesHash = keccak256("0xc0");

/** Catches uncles that are hidden or invented. Each one's own hash is checked when it is read. */
function checkUncles(block: Fields): void {
  const hasUncles = listOf(block.uncles ?? [], "uncles").length > 0;
  if (hasUncles === (hashOf(block.sha3Uncles, "sha3Uncles") === noUnclesHash)) {
    throw new FieldError("uncles disagrees with sha3Uncles");
  }
}

function checkWithdrawals(block: Fields, transactions: readonly Listed[]): void {
  const withdrawals = listOf(block.withdrawals ?? [], "withdrawals");
  // The OP Stack has no withdrawals, and from Isthmus on it keeps a storage root in their place.
  // Its blocks begin with a deposit, which the transactions root has just vouched for.
  const hasNone = transactions[0]?.type === depositType || integer(block.number, "number") === 0;
  if (withdrawals.length === 0 && (hasNone || isAbsent(block.withdrawalsRoot))) return;
  const root = orderedTrieRoot(withdrawals.map(encodeWithdrawal));
  expectHash(block.withdrawalsRoot, "withdrawalsRoot", root);
}

function receiptsCheck(receiptsRoot: Hex, listed: readonly Listed[]): ReceiptsCheck {
  const transactions = listed.filter((transaction) => transaction.isCovered);
  const outside = new Set(listed.filter(({ isCovered }) => !isCovered).map(({ hash }) => hash));

  return (all) => {
    const receipts = all
      .filter(({ transactionHash }) => !outside.has(hashOf(transactionHash, "transactionHash")))
      .sort((a, b) => indexOf(a) - indexOf(b));
    if (receipts.length !== transactions.length) {
      throw new FieldError(`it has ${receipts.length} receipts, not ${transactions.length}`);
    }
    const pairs = receipts.map((receipt, at) => ({ receipt, ...(transactions[at] as Listed) }));
    const rootWith = (outcome: "root" | "status") =>
      orderedTrieRoot(pairs.map(({ receipt, type }) => encodeReceipt(receipt, type, outcome)));

    // Some nodes give both a root and a status, of which either may be made up.
    const hasRoots = receipts.every((receipt) => !isAbsent(receipt.root));
    const hasStatuses = receipts.every((receipt) => !isAbsent(receipt.status));
    let computed = rootWith(hasRoots ? "root" : "status");
    if (computed !== receiptsRoot && hasRoots && hasStatuses) computed = rootWith("status");
    expectHash(receiptsRoot, "receiptsRoot", computed);
    checkDerivedFields(pairs, outside.size === 0);
  };
}

function indexOf(receipt: Fields): number {
  return integer(receipt.transactionIndex, "receipt.transactionIndex");
}

/** The root does not cover what nodes work out from a receipt's place in its block. */
function checkDerivedFields(
  pairs: readonly Readonly<{ receipt: Fields; hash: Hex }>[],
  isNumberedFromZero: boolean,
): void {
  let gasBefore = 0n;
  let logIndex = 0;
  for (const [position, { receipt, hash }] of pairs.entries()) {
    const gasAfter = BigInt(quantity(receipt.cumulativeGasUsed, "receipt.cumulativeGasUsed"));
    expectNumber(receipt.gasUsed, "receipt.gasUsed", gasAfter - gasBefore);
    gasBefore = gasAfter;

    const logs = listOf(receipt.logs, "receipt.logs").map((log) => fieldsOf(log, "log"));
    for (const item of [receipt, ...logs]) {
      const named = hashOf(item.transactionHash ?? hash, "transactionHash");
      if (named !== hash) throw invalid("transactionHash", hash, named);
      if (item.removed === true) throw invalid("log.removed", "false", true);
      if (!isNumberedFromZero) continue;
      expectNumber(item.transactionIndex ?? position, "transactionIndex", position);
      if (item !== receipt) expectNumber(item.logIndex, "log.logIndex", logIndex++);
    }
  }
}
