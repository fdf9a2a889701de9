import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { describeError, redact } from "../database/errors.ts";
import { packageVersion } from "../install/sources.ts";
import { createLog, escapeControls, type Log } from "../log.ts";
import { commandHelp, parseArguments, programHelp } from "./arguments.ts";
import { type Command, type Context, UsageError } from "./command.ts";
import { databaseFinder } from "./database.ts";
import { loadEnvFile } from "./env-file.ts";
import { StatementError } from "./sql/errors.ts";
import { commands } from "./table.ts";

// Supervisors commonly allow ten seconds between SIGTERM and SIGKILL.
const commandGraceMilliseconds = 8000;
const totalGraceMilliseconds = 9500;

/** Runs the command line, and ends the process. */
export async function main(args: string[]): Promise<never> {
  const code = await dispatch(args);
  // Pipes are written asynchronously, and exit would cut them short.
  for (const stream of [process.stdout, process.stderr]) {
    await new Promise((resolve) => stream.write("", resolve));
  }
  process.exit(code);
}

async function dispatch(args: string[]): Promise<number> {
  // A reader that has gone away, such as `head`, is no reason to leave work half done.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on("error", (error) => {
      if (error.code === "EPIPE" || stream === process.stderr) return;
      process.stderr.write(`pg-evm: cannot write the output: ${error.message}\n`);
      process.exit(1);
    });
  }

  const [name, ...rest] = args[0] === "help" ? [...args.slice(1, 2), "--help"] : args;
  const entry = name && Object.hasOwn(commands, name) ? commands[name] : undefined;
  try {
    if (name === undefined || name === "--help" || name === "-h") return print(programHelp());
    if (name === "--version" || name === "-v") return print(`${packageVersion()}\n`);
    if (!entry) {
      const known = Object.keys(commands).join(", ");
      throw new UsageError(`"${name}" is not a command. Start with one of: ${known}`);
    }
    const { command } = await entry[1]();
    const { flags, operands } = parseArguments(command, rest);
    if (flags.help) return print(commandHelp(name, command));
    if (flags.version) return print(`${packageVersion()}\n`);
    return await supervise(command, flags, operands);
  } catch (error) {
    if (!(error instanceof UsageError)) return report(error);
    const help = `pg-evm ${entry ? `${name} ` : ""}--help`;
    process.stderr.write(`pg-evm: ${describeError(error)}. See ${help}\n`);
    return 2;
  }
}

/** Runs a command with signals turned into an abort, and lets go of the database afterwards. */
async function supervise(command: Command, flags: Context["flags"], operands: string[]) {
  const json = Boolean(flags.json) || String(flags["log-format"]).toLowerCase() === "json";
  const log = createLog({ json });
  const finder = databaseFinder(log);
  const stopping = new AbortController();
  let stoppedCode: number | undefined;

  const stuck = new Promise<void>((giveUp, crash) => {
    const signalCodes = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 };
    for (const [signal, code] of Object.entries(signalCodes)) {
      // Repeats are ignored: npm passes on the Ctrl-C that the terminal has already sent.
      process.on(signal, () => {
        stoppedCode ??= command.runsUntilStopped?.(flags) ? 0 : code;
        stopping.abort();
        sleep(commandGraceMilliseconds).then(giveUp);
        setTimeout(() => process.exit(stoppedCode), totalGraceMilliseconds);
      });
    }
    process.on("uncaughtException", crash).on("unhandledRejection", crash);
  });

  try {
    loadEnvFile(".env", log);
    const context = { flags, operands, log, signal: stopping.signal, database: finder.find };
    await Promise.race([command.execute(context), stuck]);
    return stoppedCode ?? 0;
  } catch (error) {
    if (error instanceof UsageError) throw error;
    return stoppedCode ?? report(error, json ? log : undefined);
  } finally {
    await finder.close().catch((error) => log("warn", describeError(error)));
  }
}

function print(text: string): 0 {
  process.stdout.write(text);
  return 0;
}

function report(error: unknown, log?: Log): 1 {
  if (log) log("error", describeError(error));
  else if (error instanceof StatementError) process.stderr.write(`${error.message}\n`);
  else process.stderr.write(`pg-evm: ${describeError(error)}\n`);
  if (process.env.PG_EVM_DEBUG && error instanceof Error) {
    process.stderr.write(`${escapeControls(redact(error.stack ?? ""), "\n")}\n`);
  }
  return 1;
}
