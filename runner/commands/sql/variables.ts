import { UsageError } from "../command.ts";
import { readArgument } from "../text-file.ts";

export type Variables = ReadonlyMap<string, string>;

/** The values of `--set NAME=VALUE` and `--set-file NAME=FILE`. */
export async function readVariables(values: string[] = [], files: string[] = []) {
  const variables = new Map<string, string>();
  function split(assignment: string, form: string): [string, string] {
    const [, name, value = ""] = /^\s*(\w+)\s*=(.*)$/s.exec(assignment) ?? [];
    // The value is left out, because it may be a secret.
    if (!name) throw new UsageError(`write ${form}, with letters, digits and _ in the name`);
    if (variables.has(name)) throw new UsageError(`the variable ${name} is set twice`);
    return [name, value];
  }
  for (const assignment of values) variables.set(...split(assignment, "--set NAME=VALUE"));
  for (const assignment of files) {
    const [name, file] = split(assignment, "--set-file NAME=FILE");
    // As psql's backquotes do, so that a file of one line gives just that line.
    variables.set(name, (await readArgument(file)).text.replace(/\n$/, ""));
  }
  return variables;
}
