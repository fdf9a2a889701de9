import { type ParseArgsConfig, parseArgs } from "node:util";
import { type Command, type Context, type Flag, UsageError } from "./command.ts";
import { commands } from "./table.ts";

const commonFlags: Record<string, Flag> = {
  help: { short: "h", help: "Show this help" },
  version: { short: "v", help: "Show the version" },
};

export function parseArguments(
  command: Command,
  args: string[],
): Pick<Context, "flags" | "operands"> {
  const flags = { ...command.flags, ...commonFlags };
  const options: ParseArgsConfig["options"] = {};
  for (const [name, { value, short, multiple = false }] of Object.entries(flags)) {
    options[name] = { type: value ? "string" : "boolean", multiple, ...(short && { short }) };
  }

  // SQL may begin with a comment, which is no flag.
  const guarded = args.map((arg) => (/^--[^=\s]*\s/.test(arg) ? ` ${arg}` : arg));
  // Not strict: the checks below say more than Node's own do.
  const parsed = parseArgs({ args: guarded, options, strict: false, tokens: true });
  const result = { flags: parsed.values as Context["flags"], operands: parsed.positionals };
  if (result.flags.help || result.flags.version) return result;

  const seen = new Set<string>();
  for (const token of parsed.tokens) {
    if (token.kind !== "option") continue;
    const { name, rawName, value, inlineValue } = token;
    const flag = Object.hasOwn(flags, name) ? flags[name] : undefined;
    if (!flag) throw new UsageError(`there is no flag ${rawName}`);
    if (!flag.value && value !== undefined) throw new UsageError(`${rawName} takes no value`);
    if (flag.value && (!value || (!inlineValue && value.startsWith("--")))) {
      throw new UsageError(`${rawName} needs a value: ${rawName} ${flag.value}`);
    }
    if (flag.value && !flag.multiple && seen.has(name)) {
      throw new UsageError(`${rawName} may be given only once`);
    }
    seen.add(name);
  }

  const { operands: expected = [] } = command;
  const surplus = expected.at(-1)?.endsWith("...") ? undefined : result.operands[expected.length];
  if (surplus !== undefined) throw new UsageError(`the argument "${surplus}" is one too many`);
  const missing = expected[result.operands.length];
  if (missing && !missing.startsWith("["))
    throw new UsageError(`${missing.replace("...", "")} is missing`);
  return result;
}

export function programHelp(): string {
  return `pg-evm: a SQL-first indexer for EVM chains, into your own Postgres

Usage: pg-evm <command> [flags]

Commands:
${columns(Object.entries(commands).map(([name, [summary]]) => [name, summary]))}

Environment, also read from ./.env:
${columns([
  ["DATABASE_URL", "The database. Without it, an embedded Postgres in ./.pg-evm"],
  ["DATABASE_DIRECT_URL", "The same database without its pooler, for install and LISTEN"],
  ["EVM_*", "Secrets that endpoints' URLs and headers refer to"],
  ["EVM_ETHERSCAN_KEY", "Lets add ask Etherscan for what Sourcify lacks"],
  ["EVM_ETHERSCAN_URL", "Another base URL for Etherscan's API"],
  ["EVM_SOURCIFY_URL", "Another base URL for Sourcify's API"],
])}

pg-evm <command> --help lists a command's flags.
`;
}

export function commandHelp(name: string, command: Command): string {
  const flags = Object.entries({ ...command.flags, ...commonFlags }).map(([long, flag]) => [
    `${flag.short ? `-${flag.short},` : "   "} --${long} ${flag.value ?? ""}`.trimEnd(),
    flag.multiple ? `${flag.help} (repeatable)` : flag.help,
  ]);
  const usage = ["pg-evm", name, "[flags]", ...(command.operands ?? [])].join(" ");
  return `Usage: ${usage}\n\n${command.description}\n\nFlags:\n${columns(flags)}\n`;
}

function columns(rows: string[][]): string {
  const width = Math.max(...rows.map(([left = ""]) => left.length));
  return rows.map(([left = "", right]) => `  ${left.padEnd(width)}  ${right}`).join("\n");
}
