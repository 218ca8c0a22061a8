import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";

/** The release that programs and clusters must keep working with. */
export const RELEASED_COMMIT = "2f745a506e32823b30b9fce0d4b9b04dc16ea2a0";

const root = path.resolve(__dirname, "../..");

/** The package as it was released. It uses today's `node_modules`. */
export const RELEASED_FOLDER = path.join(root, "build/released", RELEASED_COMMIT.slice(0, 7));

/** Why the tests against the release cannot run, if they cannot. */
export const RELEASED_MISSING = `the commit ${RELEASED_COMMIT.slice(0, 7)} is not in this checkout. Get it with 'git fetch --unshallow'`;

export const hasReleasedBuild = () => fs.existsSync(path.join(RELEASED_FOLDER, "dist"));

/** Builds the release from this repository's history, unless that is done or the commit is missing. */
export function buildReleased() {
  if (hasReleasedBuild()) return;
  let archive: Buffer;
  try {
    const files = ["src", "package.json", "tsconfig.json"];
    const options = { cwd: root, maxBuffer: 2 ** 26, stdio: "pipe" } as const;
    archive = execFileSync("git", ["archive", RELEASED_COMMIT, ...files], options);
  } catch {
    return console.warn(`\nTests against the release cannot run: ${RELEASED_MISSING}.`);
  }
  fs.mkdirSync(RELEASED_FOLDER, { recursive: true });
  const there = { cwd: RELEASED_FOLDER };
  execFileSync("tar", ["-x"], { ...there, input: archive });
  const tsc = path.join(root, "node_modules/typescript/bin/tsc");
  execFileSync(process.execPath, [tsc, "--noCheck", "--outDir", "unfinished"], there);
  fs.renameSync(path.join(RELEASED_FOLDER, "unfinished"), path.join(RELEASED_FOLDER, "dist"));
}
