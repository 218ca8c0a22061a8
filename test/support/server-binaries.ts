import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

export type ServerName = "nats-server" | "redis-server" | "etcd-server";

/** A program, with the environment that it needs. */
export interface Binary {
  file: string;
  env: NodeJS.ProcessEnv;
}

// Debian's redis-server is a link to a file of redis-tools.
const PACKAGES = {
  "nats-server": ["nats-server"],
  "redis-server": ["redis-server", "redis-tools"],
  "etcd-server": ["etcd-server"],
};

/** The name of a server's executable. */
export const programOf = (name: ServerName) => (name === "etcd-server" ? "etcd" : name);

/** Where fetched servers are kept. */
export const CACHE = path.join(
  process.env.XDG_CACHE_HOME || path.join(os.homedir(), ".cache"),
  "isomer",
);

const found = new Map<ServerName, Binary | Error>();

/** The full name of a program in these folders; by default, on the PATH. */
export function which(name: string, folders = (process.env.PATH ?? "").split(path.delimiter)) {
  const file = process.platform === "win32" ? `${name}.exe` : name;
  return folders.map((folder) => path.resolve(folder, file)).find((full) => fs.existsSync(full));
}

function run(command: string, args: string[], cwd: string) {
  const env = { ...process.env, LC_ALL: "C" };
  return execFileSync(command, args, {
    cwd,
    env,
    encoding: "utf8",
    stdio: "pipe",
    timeout: 180_000,
  });
}

/** Fetches a server's packages, and those of the libraries that this system lacks, into `work`. */
function download(name: string, packages: string[], work: string) {
  const fetchWith = (options: string[]) => {
    const plan = run(
      "apt-get",
      [...options, "-s", "--no-install-recommends", "install", name],
      work,
    );
    const libraries = [...plan.matchAll(/^Inst ((?:lib|erlang-)\S+)/gm)].map((match) => match[1]!);
    run("apt-get", [...options, "download", ...packages, ...libraries], work);
  };
  try {
    fetchWith(["-o", "Dir::Cache::pkgcache=", "-o", "Dir::Cache::srcpkgcache="]);
  } catch {
    // The system's package lists are missing or stale: use private ones, and none of its hooks.
    fs.mkdirSync(path.join(work, "lists/partial"), { recursive: true });
    const settings = [
      `Dir::State::Lists "${work}/lists";`,
      `Dir::Cache "${work}";`,
      ...["Pre-Invoke", "Post-Invoke", "Post-Invoke-Success"].map(
        (hook) => `#clear APT::Update::${hook};`,
      ),
    ];
    const config = path.join(work, "apt.conf");
    fs.writeFileSync(config, settings.join("\n") + "\n");
    run("apt-get", ["-c", config, "update"], work);
    fetchWith(["-c", config]);
  }
}

/** The folder that a server's packages are unpacked into. */
export const rootOf = (name: string) => path.join(CACHE, `${name}-${process.arch}`);

/** A server from the distribution's packages. They are unpacked, not installed, so no service starts. */
export function unpacked(name: string, packages = [name]): Binary {
  const root = rootOf(name);
  if (!fs.existsSync(root)) {
    if (!which("apt-get") || !which("dpkg-deb")) throw new Error("this is not Debian or Ubuntu");
    fs.mkdirSync(CACHE, { recursive: true });
    const work = fs.mkdtempSync(`${root}-`);
    try {
      download(name, packages, work);
      for (const file of fs.readdirSync(work)) {
        if (file.endsWith(".deb")) run("dpkg-deb", ["-x", file, "root"], work);
      }
      fs.renameSync(path.join(work, "root"), root);
    } catch (error) {
      // Another process may have finished first.
      if (!fs.existsSync(root)) throw error;
    } finally {
      fs.rmSync(work, { recursive: true, force: true });
    }
  }
  const libraries = ["usr/lib", "lib"]
    .map((folder) => path.join(root, folder))
    .filter((folder) => fs.existsSync(folder))
    .flatMap((folder) => [folder, ...fs.readdirSync(folder).map((sub) => path.join(folder, sub))]);
  const file = which(programOf(name), [path.join(root, "usr/bin"), path.join(root, "usr/sbin")]);
  if (!file) throw new Error(`${root} does not hold it; delete that folder`);
  return { file, env: { ...process.env, LD_LIBRARY_PATH: libraries.join(":") } };
}

function locate(name: ServerName): Binary | Error {
  const file = which(programOf(name));
  if (file) return { file, env: process.env };
  try {
    // Set by the global set-up, so that each test file does not try the download again.
    if (process.env.ISOMER_TEST_MISSING?.includes(name)) throw new Error("see the first warning");
    return unpacked(name, PACKAGES[name]);
  } catch (error) {
    const formula = name === "redis-server" ? "redis" : programOf(name);
    return new Error(
      `${name} is not on the PATH and could not be unpacked (${(error as Error).message.trim()}). ` +
        `Install it, for example with "brew install ${formula}" or "sudo apt-get install ${name}".`,
    );
  }
}

/** A server from the PATH, or else from the distribution's packages; or an error that says how to get it. */
export function findServer(name: ServerName): Binary | Error {
  if (!found.has(name)) found.set(name, locate(name));
  return found.get(name)!;
}

/** A newer NATS than the distribution has, where `.ci/run` puts it; or an error that says how to get it. */
export function findCurrentNats(): Binary | Error {
  const folder = path.join(CACHE, "nats-current");
  const file = which("nats-server", [path.join(folder, "bin")]);
  if (file) return { file, env: process.env };
  return new Error(
    `a current NATS is missing. Get it with "GOBIN=${folder}/bin go install github.com/nats-io/nats-server/v2@latest".`,
  );
}

/** The servers that cannot be had, each with the reason. */
export function missingServers() {
  return (["nats-server", "redis-server"] as const).flatMap((name) => {
    const result = findServer(name);
    return "file" in result ? [] : [{ name, reason: result.message }];
  });
}
