import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { describe } from "vitest";
import { temporaryFolder } from "../support/cli.ts";
import { lacks, projectRoot } from "../support/requirements.ts";

function listedCommits() {
  const lines = fs.readFileSync(path.join(projectRoot, "releases.txt"), "utf8").split("\n");
  const commits = lines.filter((line) => /^[^#]/.test(line)).map((line) => line.split(" ")[0]);
  if (commits.length > 0 && commits.every((commit) => /^[\da-f]{40}$/.test(commit))) return commits;
  throw new Error("releases.txt must list the released commits, each by its full hash");
}

function lacksCommit(commit: string) {
  const { status } = spawnSync("git", ["cat-file", "-e", `${commit}^{commit}`], {
    cwd: projectRoot,
  });
  const remedy = "a shallow clone gets it with git fetch --unshallow";
  return lacks(`the released commit ${commit.slice(0, 7)} (${remedy})`, status === 0);
}

/** The files of a commit, in a folder that lasts until the test ends. It shares our packages. */
function checkOut(commit: string) {
  const root = temporaryFolder();
  const input = execFileSync("git", ["archive", commit], { cwd: projectRoot, maxBuffer: 2 ** 28 });
  execFileSync("tar", ["-x", "-C", root], { input });
  fs.symlinkSync(path.join(projectRoot, "node_modules"), path.join(root, "node_modules"));
  return root;
}

/** Defines tests once for each release. Inside a test, `checkOut` gives the release's folder. */
export function describeReleases(define: (checkOut: () => string) => void) {
  for (const commit of listedCommits()) {
    describe.skipIf(lacksCommit(commit))(`release ${commit.slice(0, 7)}`, () =>
      define(() => checkOut(commit)),
    );
  }
}
