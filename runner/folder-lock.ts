import { randomUUID } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";

/** A holder whose file is left this long untouched is dead, even if its process id has since been reused. */
const deadAfterMilliseconds = 15_000;

/**
 * Runs `work` while no other process holds the lock of `folder`. Each contender writes a file of its
 * own and then checks for other holders, so there is no lock to break when one has been killed.
 */
export async function withFolderLock<Result>(
  folder: string,
  work: () => Promise<Result>,
): Promise<Result> {
  const own = `lock-${process.pid}-${randomUUID()}`;
  const hold = () => fs.writeFileSync(path.join(folder, own), String(Date.now()));
  const withdraw = () => fs.rmSync(path.join(folder, own), { force: true });

  hold();
  while (otherHolders(folder, own).length > 0) {
    withdraw();
    await sleep(20 + Math.random() * 80);
    hold();
  }

  const heartbeat = setInterval(hold, 1000);
  try {
    return await work();
  } finally {
    clearInterval(heartbeat);
    withdraw();
  }
}

function otherHolders(folder: string, own: string): string[] {
  return fs.readdirSync(folder).filter((name) => {
    const pid = name !== own && /^lock-(\d+)-/.exec(name)?.[1];
    const file = path.join(folder, name);
    const touched = pid && fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs;
    if (!touched) return false;
    if (isAlive(Number(pid)) && Date.now() - touched < deadAfterMilliseconds) return true;
    fs.rmSync(file, { force: true });
    return false;
  });
}

/** A process that we may not signal, because it is another user's or Deno forbids it, is alive. */
export function isAlive(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "ESRCH";
  }
}
