import { oneLine } from "../../log.ts";

type Feed = Readonly<{ name: string; state: string; backlog: number; problem: string | null }>;

export type Progress = Readonly<{
  name: string;
  chain_id: string;
  dataset: string;
  state: string;
  indexed_through: string | null;
  head_block: string | null;
  percent: number | null;
  blocks_per_second: number | null;
  eta_seconds: number | null;
  problem: string | null;
  /** Of the handlers that read it, and are stale or failing. */
  handler_problems?: readonly string[];
  feeds?: readonly Feed[];
  /** Multiranges, as Postgres writes them. */
  wanted: string | null;
  covered: string | null;
}>;

export type Screen = Readonly<{ width: number; color: boolean }>;

/** `end` is not included. */
type Span = Readonly<{ start: number; end: number }>;

const stateColors: Record<string, number> = { live: 32, complete: 32, blocked: 31, paused: 33 };

export function renderStatus(rows: readonly Progress[], screen: Screen): string {
  if (rows.length === 0) return "No subscriptions yet. Insert one into evm.subscriptions.\n";
  const legend = paint("█ indexed  ▒ in part  · missing", 2, screen);
  return `${[...rows.map((row) => renderOne(row, screen)), legend].join("\n\n")}\n`;
}

function renderOne(row: Progress, screen: Screen): string {
  const color = stateColors[row.state] ?? 36;
  const covered = parseSpans(row.covered, 0);
  const head = row.head_block === null ? 0 : Number(row.head_block) + 1;
  const wanted = parseSpans(row.wanted, Math.max(head, covered.at(-1)?.end ?? 0));
  const start = parseSpans(row.wanted, Infinity)[0]?.start ?? 0;
  const liesAhead = row.head_block !== null && start >= head;
  const hasBlocks = row.dataset !== "pending_transactions" && !liesAhead;
  const percent = row.percent !== null && hasBlocks ? `${row.percent.toFixed(1)}%` : "";
  const map = coverageMap(wanted, covered, Math.max(10, Math.min(screen.width, 80) - 12));

  const [first, last] = [wanted[0], wanted.at(-1)];
  const isBackfilling = row.state === "backfilling";
  const facts = [
    first && last && `blocks ${count(first.start)}–${count(last.end - 1)}`,
    row.indexed_through !== null && `indexed through ${count(row.indexed_through)}`,
    row.head_block !== null && `head ${count(row.head_block)}`,
    liesAhead && `waiting for block ${count(start)}`,
  ];
  const pace = [
    isBackfilling && row.blocks_per_second && `${count(row.blocks_per_second)} blocks/s`,
    isBackfilling && row.eta_seconds !== null && `${duration(row.eta_seconds)} left`,
  ];
  const title = [
    paint(row.name, 1, screen),
    `${row.dataset} on chain ${row.chain_id}`,
    paint(row.state, color, screen),
  ];
  return [
    [...title, ...pace].filter(Boolean).join("  "),
    `  [${paint(map, color, screen)}] ${percent.padStart(6)}`.trimEnd(),
    ...indent(facts.filter(Boolean).join(", ") || "waiting for the chain's head", screen),
    ...[row.problem ?? "", ...(row.handler_problems ?? [])]
      .flatMap((problem) => indent(oneLine(problem), screen))
      .map((line) => paint(line, 31, screen)),
    ...(row.feeds ?? []).flatMap((feed) => renderFeed(feed, screen)),
  ].join("\n");
}

function renderFeed({ name, state, backlog, problem }: Feed, screen: Screen): string[] {
  const summary = `feed ${name} is ${state}, with a backlog of ${count(backlog)}`;
  if (problem === null) return indent(summary, screen);
  return indent(oneLine(`${summary}: ${problem}`), screen).map((line) => paint(line, 31, screen));
}

/** Breaks text between words, into indented lines that fit the screen. */
function indent(text: string, screen: Screen): string[] {
  const line = new RegExp(`\\S.{0,${Math.max(screen.width - 4, 20)}}(?= |$)|\\S+`, "g");
  return (text.match(line) ?? []).map((words) => `  ${words}`);
}

/** One character for each slice of the wanted blocks. A slice is solid only if none is missing. */
export function coverageMap(wanted: Span[], covered: Span[], cells: number): string {
  const start = wanted[0]?.start ?? 0;
  const length = (wanted.at(-1)?.end ?? 0) - start;
  if (length === 0) return "·".repeat(cells);

  return Array.from({ length: cells }, (_, cell) => {
    const from = start + Math.floor((cell * length) / cells);
    const to = Math.max(from + 1, start + Math.floor(((cell + 1) * length) / cells));
    const needed = clip(wanted, { start: from, end: to });
    const have = size(needed.flatMap((span) => clip(covered, span)));
    if (needed.length === 0) return " ";
    return have === 0 ? "·" : have === size(needed) ? "█" : "▒";
  }).join("");
}

/** A range without an upper bound ends at `openEnd`. */
export function parseSpans(multirange: string | null, openEnd: number): Span[] {
  return [...(multirange ?? "").matchAll(/[[(](\d*),(\d*)\)/g)]
    .map(([, start, end]) => ({ start: Number(start), end: end ? Number(end) : openEnd }))
    .filter(({ start, end }) => start < end);
}

function clip(spans: Span[], bounds: Span): Span[] {
  return spans
    .filter(({ start, end }) => start < bounds.end && end > bounds.start)
    .map(({ start, end }) => ({
      start: Math.max(start, bounds.start),
      end: Math.min(end, bounds.end),
    }));
}

function size(spans: Span[]): number {
  return spans.reduce((sum, { start, end }) => sum + end - start, 0);
}

function count(value: number | string): string {
  const number = Number(value);
  return number.toLocaleString("en-US", { maximumFractionDigits: number < 10 ? 1 : 0 });
}

function duration(exactSeconds: number): string {
  const seconds = Math.ceil(exactSeconds);
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) return `${Math.floor(hours / 24)}d ${hours % 24}h`;
  if (hours > 0) return `${hours}h ${minutes % 60}m`;
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

function paint(text: string, code: number, screen: Screen): string {
  return screen.color ? `\x1b[${code}m${text}\x1b[0m` : text;
}
