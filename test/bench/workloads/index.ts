import type { Workload } from "../bench.ts";
import { archive } from "./archive.ts";
import { balances } from "./balances.ts";
import { blocks, storage } from "./blocks.ts";
import { calls } from "./calls.ts";
import { deno, lean, limits, long, transfers } from "./erc20.ts";
import { huge, rare } from "./extremes.ts";
import { factory } from "./factory.ts";
import { feed } from "./feed.ts";
import { handover, idle, subscriptions } from "./following.ts";
import { history, portal } from "./history.ts";
import { live } from "./live.ts";
import { reads } from "./reads.ts";
import { runners } from "./runners.ts";
import { transactions } from "./transactions.ts";

/** In the order that they run. */
export const workloads: Record<string, Workload> = {
  erc20: transfers,
  lean,
  transactions,
  factory,
  balances,
  calls,
  blocks,
  limits,
  rare,
  history,
  portal,
  live,
  feed,
  long,
  deno,
  reads,
  huge,
  subscriptions,
  idle,
  runners,
  handover,
  archive,
  storage,
};
