import { batchCeiling, type Endpoint, lacksMethod, learn } from "../endpoints/endpoint.ts";
import { prepare } from "../endpoints/probe.ts";
import {
  type Attempts,
  hasPruned,
  occupy,
  route,
  strike,
  strikesOf,
  toFailure,
} from "../endpoints/route.ts";
import { send } from "../endpoints/send.ts";
import type { ReplySizes } from "../protocol/methods.ts";
import type { Call, CallOptions, Outcome } from "../protocol/types.ts";
import type { Refusal } from "../replies/refusal.ts";
import { type Answer, nullAnswer } from "../replies/replies.ts";
import { childController, sleep } from "../transport/waiting.ts";

export type CallContext = Readonly<{ endpoints(): readonly Endpoint[]; sizes: ReplySizes }>;

type Task = { readonly call: Call; attempts: Attempts; maxBatch: number; outcome?: Outcome };

const targetReplyBytes = 4 * 2 ** 20;

export async function callAll(
  context: CallContext,
  calls: readonly Call[],
  options: CallOptions,
): Promise<Outcome[]> {
  const tasks = calls.map((call): Task => ({ call, attempts: {}, maxBatch: Infinity }));
  const controller = childController(options.signal);
  try {
    options.signal.throwIfAborted();
    await dealTasks(context, tasks, { ...options, signal: controller.signal });
  } finally {
    controller.abort(null);
  }
  return tasks.map(({ outcome }) => outcome as Outcome);
}

/** Deals the tasks into batches, which go out together. What a batch leaves open is dealt again. */
async function dealTasks(context: CallContext, tasks: readonly Task[], options: CallOptions) {
  const endpoints = context.endpoints();
  const running: Promise<void>[] = [];
  let next = 0;
  while (next < tasks.length) {
    const first = tasks[next] as Task;
    const way = route(endpoints, first.call, first.attempts, options);
    if (way.failure) {
      first.outcome = { ok: false, failure: way.failure };
      next++;
      continue;
    }
    const { endpoint, wait } = way;
    const size = endpoint.limits.batch_size.take(countBatch(context, endpoint, tasks, next));
    const batch = tasks.slice(next, next + size);
    next += size;
    const work = occupy(endpoint, () => attempt(context, endpoint, batch, wait, options));
    const leftOpen = () => batch.filter(({ outcome }) => !outcome);
    running.push(work.then(() => dealTasks(context, leftOpen(), options)));
  }
  await Promise.all(running);
}

/** How many tasks from `start` on suit the endpoint as well as the first, and fit in one reply. */
function countBatch(
  { sizes, endpoints }: CallContext,
  endpoint: Endpoint,
  tasks: readonly Task[],
  start: number,
): number {
  const first = tasks[start] as Task;
  const budget = Math.min(targetReplyBytes, 0.8 * (endpoint.learned.response_bytes ?? Infinity));
  let bytes = sizes.expect(first.call);
  let count = 1;
  const most = Math.min(batchCeiling(endpoint), first.maxBatch);
  for (const task of tasks.slice(start + 1, start + most)) {
    bytes += sizes.expect(task.call);
    const suits =
      endpoints().every(
        (other) => cannotServe(other, task.call) === cannotServe(other, first.call),
      ) &&
      !lacksMethod(endpoint, task.call.method) &&
      strikesOf(task.attempts, endpoint) === strikesOf(first.attempts, endpoint);
    if (!suits || bytes > budget) break;
    count++;
  }
  return count;
}

function cannotServe(endpoint: Endpoint, call: Call): boolean {
  return lacksMethod(endpoint, call.method) || hasPruned(endpoint, call);
}

async function attempt(
  { sizes }: CallContext,
  endpoint: Endpoint,
  batch: readonly Task[],
  wait: number,
  options: CallOptions,
): Promise<void> {
  // If its head or its depth, once known, rule the endpoint out, the batch is dealt again.
  const lastResort = batch.some(({ call }) => hasPruned(endpoint, call));
  await sleep(wait, options.signal);
  const highest = batch.reduce(
    (max, { call }) => (call.block !== undefined && call.block > max ? call.block : max),
    -1n,
  );
  const obstacle = await prepare(endpoint, highest < 0n ? undefined : highest, options.signal);
  if (obstacle === "again") return;
  const ready = batch.filter(({ call, attempts }) => {
    const reached = (call.block ?? -1n) <= endpoint.head.number;
    if (!obstacle || (obstacle.kind === "not_yet_available" && reached)) return true;
    strike(attempts, endpoint, obstacle);
    return false;
  });
  if (ready.length === 0) return;

  const calls = ready.map(({ call }) => call);
  const expectedBytes = () => calls.reduce((sum, call) => sum + sizes.expect(call), 0);

  const answers = await send(endpoint, calls, {
    ...options,
    bytes: expectedBytes(),
    stillFits: () =>
      endpoint.verified &&
      calls.every((call) => lastResort || !hasPruned(endpoint, call)) &&
      calls.length <= batchCeiling(endpoint) &&
      endpoint.limits.batch_size.allows(calls.length) &&
      (calls.length === 1 || expectedBytes() <= 4 * targetReplyBytes) &&
      !calls.some(({ method }) => lacksMethod(endpoint, method)),
  });
  if (answers) absorb(sizes, endpoint, ready, answers);
}

function absorb(
  sizes: ReplySizes,
  endpoint: Endpoint,
  batch: readonly Task[],
  answers: readonly Answer[],
): void {
  const refusals = answers.flatMap(({ refusal }) => refusal ?? []);
  const progressed = refusals.length < batch.length;
  const split = shouldSplit(endpoint, batch, refusals);
  if (refusals.length === 0) endpoint.limits.batch_size.accepted(batch.length);
  // A mixed batch only tells the average size, which would mislead about each method.
  const uniform = batch.every(({ call }) => call.method === batch[0]?.call.method);
  let recorded = false;

  for (const [index, answer] of answers.entries()) {
    const task = batch[index] as Task;
    const { call, attempts } = task;
    const { refusal } = answer;
    if (!refusal) {
      if (answer.result === null && !call.nullable) {
        strike(attempts, endpoint, nullAnswer);
        continue;
      }
      task.outcome = { ok: true, ...answer, endpoint: endpoint.row.name };
      if (!recorded || (!uniform && call.method !== batch[index - 1]?.call.method)) {
        sizes.record(call, answer.bytes);
      }
      recorded = true;
    } else if (split && isAboutSize(refusal)) {
      // A cap on the count is the endpoint's, and its limit now knows it.
      if (refusal.kind !== "batch_too_large") task.maxBatch = Math.ceil(batch.length / 2);
      if (strikesOf(attempts, endpoint) > 0) attempts.strikes?.set(endpoint, 1);
    } else if (/^(reverted|bad_request|skipped_height)$/.test(refusal.kind)) {
      task.outcome = { ok: false, failure: toFailure(endpoint, refusal) };
    } else if (!(progressed && refusal.kind === "transient")) {
      strike(attempts, endpoint, refusal);
    }
  }
}

function isAboutSize({ kind, vague }: Refusal): boolean {
  if (kind === "batch_too_large" || kind === "response_too_large") return true;
  return vague === true && /^(transient|bad_request|rate_limited)$/.test(kind);
}

/** Decides whether the batch was too large, and has the endpoint remember it if so. */
function shouldSplit(
  endpoint: Endpoint,
  batch: readonly Task[],
  refusals: readonly Refusal[],
): boolean {
  const size = batch.length;
  const tooLarge = refusals.find(({ kind }) => kind === "response_too_large");
  if (tooLarge?.limit !== undefined && tooLarge.limit >= 2 ** 16) {
    learn(endpoint, "response_bytes", tooLarge.limit);
  }
  const { attempts } = batch[0] as Task;
  if (size === 1) {
    // A call that fails alone was the fault of the batches that it failed in.
    if (refusals[0]?.vague && batch[0]?.maxBatch === 1) endpoint.limits.batch_size.acquit();
    return false;
  }

  // A batch above a provider's calls per second would be refused however long we waited.
  const allLimited =
    refusals.filter(({ kind, quota }) => kind === "rate_limited" && !quota).length === size;
  if (allLimited && (attempts.rateLimits ?? 0) >= 3) {
    endpoint.burst = { size: Math.ceil(size / 3), until: Date.now() + 60_000 };
  }

  const tooMany = refusals.find(({ kind }) => kind === "batch_too_large");
  if (tooMany) endpoint.limits.batch_size.refused(size, tooMany);
  if (tooMany || tooLarge) return true;

  // An unexplained failure of every call is put down to the size once it has happened twice.
  const [refusal] = refusals;
  if (!refusal || refusals.length < size || !refusals.every(isAboutSize)) return false;
  const repeated = strikesOf(attempts, endpoint) > 0 || endpoint.limits.batch_size.isTrial(size);
  if (!repeated && !refusal.timedOut && refusal.kind !== "bad_request") return false;
  endpoint.limits.batch_size.refused(size, { vague: true });
  return true;
}
