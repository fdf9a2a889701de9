#!/usr/bin/env node
import module from "node:module";
import process from "node:process";

// Nothing else is imported until Node is known to be able to load it.
const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
if (major < 20 || (major === 20 && minor < 11)) {
  process.stderr.write(`pg-evm needs Node 20.11 or later, and this is ${process.versions.node}.\n`);
  process.exit(1);
}

// Halves the time to start, from the second start on. Node 20 lacks it.
module.enableCompileCache?.();

import("./commands/dispatch.ts").then(({ main }) => main(process.argv.slice(2)));
