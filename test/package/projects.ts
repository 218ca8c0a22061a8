import { execFile } from "node:child_process";
import * as fs from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";

export const checkout = join(__dirname, "../..");

/** What a user's shell would have: nothing of the npm or the Jest that runs this test. */
export function usersEnvironment() {
  const inherited =
    /^(npm_(package|lifecycle)_.*|npm_config_(local_prefix|ignore_scripts)|NODE_(PATH|OPTIONS|ENV)|GIT_(DIR|INDEX_FILE|WORK_TREE))$/i;
  const kept = Object.entries(process.env).filter(([name]) => !inherited.test(name));
  return {
    ...Object.fromEntries(kept),
    PATH: process.env
      .PATH!.split(delimiter)
      .filter((part) => !part.startsWith(checkout))
      .join(delimiter),
    // As variables, they also reach the install that npm runs within a git dependency.
    npm_config_prefer_offline: "true",
    npm_config_audit: "false",
    npm_config_fund: "false",
    npm_config_update_notifier: "false",
  };
}

/** Resolves with a command's output. If it fails, the error has all that it printed. */
export function run(cwd: string, command: string, ...args: string[]) {
  const options = { cwd, env: usersEnvironment(), timeout: 400_000, maxBuffer: 2 ** 24 };
  return new Promise<string>((resolve, reject) => {
    execFile(command, args, options, (error, stdout) => {
      if (error) reject(new Error(`In ${cwd}: ${error.message}\n${stdout}`));
      else resolve(stdout.trim());
    });
  });
}

export const node = (cwd: string, ...args: string[]) => run(cwd, process.execPath, ...args);

/** Runs one of the checkout's development tools. */
export const tool = (cwd: string, name: string, ...args: string[]) =>
  node(cwd, join(checkout, "node_modules/.bin", name), ...args);

function write(file: string, value: unknown) {
  fs.mkdirSync(dirname(file), { recursive: true });
  fs.writeFileSync(file, JSON.stringify(value));
}

/** Commits the working tree's files, without what git ignores, to a new repository. Gives its URL. */
export async function makeRepository(folder: string) {
  const files = await run(checkout, "git", "ls-files", "-coz", "--exclude-standard");
  for (const file of files.split("\0")) {
    const source = join(checkout, file);
    if (file && fs.existsSync(source)) fs.cpSync(source, join(folder, file));
  }
  const settings = ["user.name=Isomer", "user.email=isomer@localhost", "commit.gpgsign=false"];
  const git = (...args: string[]) =>
    run(folder, "git", ...settings.flatMap((setting) => ["-c", setting]), ...args);
  await git("init", "-q");
  await git("add", ".");
  await git("commit", "-q", "--no-verify", "-m", "Snapshot");
  return `git+${pathToFileURL(folder)}`;
}

/** Builds and packs such a repository with the checkout's tools. The checkout's dist is not touched. */
export async function pack(repository: string) {
  fs.mkdirSync(join(repository, "node_modules"));
  for (const name of fs.readdirSync(join(checkout, "node_modules"))) {
    // .cache holds the stamp of the checkout's own build.
    if (name.startsWith(".")) continue;
    fs.symlinkSync(join(checkout, "node_modules", name), join(repository, "node_modules", name));
  }
  const [{ filename, files }] = JSON.parse(await run(repository, "npm", "pack", "--json"));
  return {
    tarball: join(repository, filename),
    files: (files as { path: string }[]).map(({ path }) => path),
  };
}

/** Makes an empty project and installs packages into it. */
export async function install(folder: string, ...packages: string[]) {
  write(join(folder, "package.json"), { private: true });
  await run(folder, "npm", "install", ...packages, "@types/node@20");
  return folder;
}

export type ModuleType = "commonjs" | "module";

/** Puts fixtures into a package of their own within a project, which shares the project's install. */
export function addPackage(project: string, name: string, type: ModuleType, ...fixtures: string[]) {
  const folder = join(project, name);
  write(join(folder, "package.json"), { private: true, type });
  for (const fixture of fixtures) {
    fs.copyFileSync(join(__dirname, "fixtures", fixture), join(folder, fixture));
  }
  return folder;
}

/** Compiles packages of a project in place, strictly, and checks every declaration file they use. */
export async function compile(project: string, ...names: string[]) {
  write(join(project, "tsconfig.json"), {
    compilerOptions: {
      target: "es2023",
      module: "node20",
      lib: ["es2023"],
      types: ["node"],
      strict: true,
      skipLibCheck: false,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
    },
    include: names,
  });
  await tool(project, "tsc");
}
