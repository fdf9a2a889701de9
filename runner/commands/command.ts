import type { Log } from "../log.ts";

export type Flag = Readonly<{
  help: string;
  /** What help calls its value. A flag without one is a switch. */
  value?: string;
  short?: string;
  multiple?: true;
}>;

type Flags = Readonly<Record<string, Flag>>;

type Values<Defined extends Flags> = {
  readonly [Name in keyof Defined]?: Defined[Name] extends { multiple: true }
    ? string[]
    : Defined[Name] extends { value: string }
      ? string
      : boolean;
};

export type Database = Readonly<{
  url: string;
  /** DATABASE_DIRECT_URL, which goes around a pooler. Install through it if it is set. */
  directUrl?: string;
}>;

export type Context<Defined extends Flags = Flags> = Readonly<{
  flags: Values<Defined>;
  operands: string[];
  /** Aborted by SIGINT and SIGTERM. A few seconds later the process ends regardless. */
  signal: AbortSignal;
  log: Log;
  /**
   * DATABASE_URL, or else the embedded Postgres, which stays up until the command ends.
   * `create` makes that if there is none; `announce` logs how to connect to it.
   */
  database: (options?: { create?: boolean; announce?: boolean }) => Promise<Database>;
}>;

export type Command<Defined extends Flags = Flags> = Readonly<{
  /** As help shows them, the optional ones in brackets: `["DIR"]`, `["[SQL]"]`, `["ID..."]`. */
  operands?: readonly string[];
  description: string;
  flags: Defined;
  /** Whether a signal is its normal end, with exit code 0, rather than an interruption. */
  runsUntilStopped?(flags: Values<Defined>): boolean;
  execute(context: Context<Defined>): Promise<void>;
}>;

/** The command line itself is wrong: exit code 2. */
export class UsageError extends Error {}

/** Gives `execute` the types of the flags. */
export function defineCommand<const Defined extends Flags>(command: Command<Defined>): Command {
  return command as unknown as Command;
}

export function wholeNumber(flag: string, text: string, least: bigint, most: bigint): bigint {
  const number = /^(\d+|0x[\da-f]+)$/i.test(text.trim()) ? BigInt(text) : undefined;
  if (number !== undefined && number >= least && number <= most) return number;
  throw new UsageError(`--${flag} takes a whole number from ${least} to ${most}, not "${text}"`);
}

/** A --from-block, which may be grouped as "pg-evm status" shows it. */
export function startBlock(text: string | undefined): bigint | "head" | undefined {
  if (text === undefined) return undefined;
  if (/^\s*(head|latest)\s*$/i.test(text)) return "head";
  const isGrouped = /^\s*\d{1,3}([,_]\d{3})+\s*$/.test(text);
  return wholeNumber(
    "from-block",
    isGrouped ? text.replace(/[,_]/g, "") : text,
    0n,
    2n ** 53n - 1n,
  );
}

export function rpcUrl(text: string): string {
  if (/^(https?|wss?):\/\/\S+$/i.test(text.trim())) return text.trim();
  // The value is left out, because it may hold a key.
  throw new UsageError("--rpc takes a URL that starts with http, https, ws or wss");
}
