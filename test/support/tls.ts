import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { serverAccount } from "../../runner/database/programs.ts";

/** A self-signed certificate in `folder`. Its key is readable by the test server. */
export function makeCertificate(folder: string, name: string, passphrase?: string) {
  const [key, certificate] = ["key", "crt"].map((ending) => path.join(folder, `${name}.${ending}`));
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=${name}`;
  const protection = passphrase ? ["-passout", `pass:${passphrase}`] : ["-nodes"];
  const flags = [...request.split(" "), ...protection, "-keyout", key, "-out", certificate];
  execFileSync("openssl", flags, { stdio: "ignore" });
  const account = serverAccount();
  if (account) fs.chownSync(key, account.uid, account.gid);
  return { key, certificate };
}
