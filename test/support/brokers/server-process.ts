import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { makeCertificate } from "../certificate";
import type { Binary } from "../server-binaries";

/** The account that a server's TLS port demands. */
export const LOGIN = { username: "isomer", password: "s3cret/p@ss" };

/** The same, as it stands in a URL. */
export const URL_LOGIN = `${LOGIN.username}:${encodeURIComponent(LOGIN.password)}`;

/** Why a suite is skipped. */
export const missing = (server: string, needs: string) =>
  `${server} is missing. Get it with "npm run servers", which needs ${needs}.`;

const running = new Set<ChildProcess>();
process.once("exit", () => running.forEach((child) => child.kill("SIGKILL")));

/** Starts a program, and resolves once its output matches `ready`. */
export function launch({ file, env }: Binary, args: string[], cwd: string, ready: RegExp) {
  const child = spawn(file, args, { env, cwd, stdio: ["ignore", "pipe", "pipe"] });
  running.add(child);
  return new Promise<ChildProcess>((resolve, reject) => {
    let output: string | undefined = "";
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (chunk) => {
        if (output === undefined || !ready.test((output += chunk))) return;
        output = undefined;
        resolve(child);
      });
    }
    child.on("error", reject).on("exit", () => {
      running.delete(child);
      reject(new Error(`${file} did not start:\n${output?.slice(-4000)}`));
    });
  });
}

/** Kills a process that `launch` started. */
export async function kill(child: ChildProcess) {
  if (running.has(child) && child.kill("SIGKILL")) await once(child, "exit");
}

/** A folder for a server's files, and a certificate. */
export function makeHome(name: string) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), `isomer-${name}-`));
  const certificate = makeCertificate();
  return {
    folder,
    ...certificate,
    /** Writes a file into the folder, and returns its full name. */
    write(file: string, ...lines: string[]) {
      fs.writeFileSync(path.join(folder, file), lines.join("\n") + "\n", { mode: 0o600 });
      return path.join(folder, file);
    },
    remove() {
      certificate.remove();
      fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}

/** Runs a server that can be killed and started again with its files. */
export async function supervise(start: () => Promise<ChildProcess>, cleanUp: () => unknown) {
  let child = await start().catch(async (error: unknown) => {
    await cleanUp();
    throw error;
  });
  return {
    async restart() {
      await kill(child);
      child = await start();
    },
    /** Ends the server for good. */
    async kill() {
      await kill(child);
      await cleanUp();
    },
  };
}
