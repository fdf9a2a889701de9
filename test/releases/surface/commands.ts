import type { Program } from "../program.ts";

/** The first word of each line under a heading of the help. */
function listedUnder(heading: string, help: string) {
  const section = help.split("\n\n").find((part) => part.startsWith(heading)) ?? "";
  return section.match(/(?<=^ {2})\S+/gm) ?? [];
}

function factsOf(command: string, help: string) {
  const operands = /^Usage: .*\[flags\](.*)/.exec(help)[1].match(/\S+/g) ?? [];
  const facts = [];
  const required = operands.filter((operand) => !operand.startsWith("[")).length;
  for (let count = required; count <= operands.length; count++) {
    facts.push(`${command} takes ${count} operands`);
  }
  for (const [line, short, long, value] of help.matchAll(/^ +(?:(-\w), )?(--\S+)( \S+)?.*/gm)) {
    facts.push(`${command} ${long}${value ? " VALUE" : ""}`);
    if (short) facts.push(`${command} ${short} is ${long}`);
    if (line.endsWith("(repeatable)")) facts.push(`${command} ${long} is repeatable`);
  }
  return facts;
}

/** The commands, flags and variables of the help, which is written from what the parser accepts. */
export async function commandFacts(program: Program): Promise<string[]> {
  const help = await program.run("--help");
  const facts = listedUnder("Environment", help).map((name) => `variable ${name}`);
  for (const command of listedUnder("Commands", help)) {
    facts.push(...factsOf(command, await program.run(command, "--help")));
  }
  return facts;
}
