import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import { which } from "./server-binaries";
import { freePort } from "./servers";
import { until } from "./until";

// Debian keeps the server's programs off the PATH.
const DEBIAN = "/usr/lib/postgresql";
const versions = fs.existsSync(DEBIAN) ? fs.readdirSync(DEBIAN) : [];
const initdb =
  which(
    "initdb",
    versions.map((each) => `${DEBIAN}/${each}/bin`),
  ) ?? which("initdb");

/** For `describeUnless`. */
export const POSTGRES_MISSING = initdb
  ? undefined
  : "PostgreSQL is missing. Run 'apt-get install postgresql' or 'brew install postgresql'.";

/** Starts an empty PostgreSQL on a free loopback port. */
export async function startPostgres() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-postgres-"));
  // It refuses to run as root.
  const user = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;
  if (user) fs.chownSync(folder, user.uid, user.gid);
  const options = { ...user, cwd: folder, env: { LC_ALL: "C" } };
  const settings = ["-D", "data", "-U", "shop", "-A", "trust", "-E", "UTF8", "--no-sync"];
  await promisify(execFile)(initdb!, settings, options);
  const port = await freePort();
  const program = path.join(path.dirname(fs.realpathSync(initdb!)), "postgres");
  const args = ["-D", "data", "-h", "127.0.0.1", "-p", `${port}`, "-k", "", "-F"];
  const server = spawn(program, args, options);
  const ended = once(server, "exit");
  const stop = async () => {
    server.kill("SIGINT");
    await ended;
    fs.rmSync(folder, { recursive: true, force: true });
  };
  let log = "";
  server.stderr.on("data", (text) => (log += text));
  await until(() => log.includes("ready to accept connections"), 40_000).catch(async (cause) => {
    await stop();
    throw new Error(log, { cause });
  });
  return { url: `postgres://shop@127.0.0.1:${port}/postgres`, stop };
}
