import { spawnSync } from "node:child_process";
import { RunnerError } from "../runner";

/** Runs npm in `cwd`, and throws if it fails. On Windows a shell reads `args`, so they hold no user's text. */
export function npm(cwd: string, args: string[], stdout: "inherit" | "ignore"): void {
  // Under npx these name the folder that npx ran in.
  const inherited = /^npm_config_(local_prefix|global|dry_run|package|call)$/i;
  const env = Object.entries(process.env).filter(([name]) => !inherited.test(name));
  const { status, error } = spawnSync("npm", args, {
    cwd,
    env: Object.fromEntries(env),
    stdio: ["ignore", stdout, "inherit"],
    shell: process.platform === "win32",
  });
  if (error) throw new RunnerError(`npm could not be run (${error.message}). Put it on the PATH.`);
  if (status !== 0) throw new RunnerError(`'npm ${args[0]}' failed.`);
}
