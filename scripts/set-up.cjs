// Brings a checkout up to date, using nothing but Node and npm: `node set-up.cjs [peers] [force]`.
// It installs missing dependencies and builds dist. `peers` also installs test/peers; `force` builds
// even if no source has changed. It prints to stderr only, because `npm pack --json` runs it too.
const { spawnSync } = require("node:child_process");
const { createHash } = require("node:crypto");
const fs = require("node:fs");
const path = require("node:path");

const root = path.resolve(__dirname, "..");
const dist = path.join(root, "dist");
/** What build-page.cjs makes of src/console/page, which tsc leaves alone. */
const PAGE_FILES = ["page.js", "page.css"].map((name) => path.join("console", name));
const stampFile = path.join(root, "node_modules/.cache/isomer-build");

function read(...parts) {
  const file = path.join(...parts);
  return fs.existsSync(file) ? fs.readFileSync(file, "utf8") : undefined;
}

function run(command, args, options) {
  const { status, error } = spawnSync(command, args, { stdio: ["ignore", 2, 2], ...options });
  if (error) throw error;
  return status === 0;
}

function filesIn(folder) {
  if (!fs.existsSync(folder)) return [];
  const names = fs.readdirSync(folder, { recursive: true }).sort();
  return names.filter((name) => fs.statSync(path.join(folder, name)).isFile());
}

function install(folder) {
  const { dependencies, devDependencies } = JSON.parse(read(folder, "package.json"));
  const locked = JSON.parse(read(folder, "package-lock.json")).packages;
  const isInstalled = (name) =>
    JSON.parse(read(folder, "node_modules", name, "package.json") ?? "{}").version ===
    (locked[`node_modules/${name}`]?.version ?? "not locked");
  if (Object.keys({ ...dependencies, ...devDependencies }).every(isInstalled)) return;

  console.error(`Installing the dependencies of ${path.relative(root, folder) || "Isomer"}.`);
  // The npm that runs this script passes its own flags down, and would run `prepare` again.
  const flags = ["--include=dev", "--ignore-scripts", "--global=false", "--dry-run=false"];
  const verb = fs.existsSync(path.join(folder, "node_modules")) ? "install" : "ci";
  const env = { ...process.env };
  for (const name of ["prefix", "local_prefix", "json"]) delete env[`npm_config_${name}`];
  const options = { cwd: folder, env, shell: process.platform === "win32" };
  if (!run("npm", [verb, ...flags, "--no-audit", "--no-fund"], options)) process.exit(1);
}

function build(force) {
  const sources = filesIn(path.join(root, "src"));
  const outputsOf = (name) => [".js", ".d.ts"].map((end) => name.replace(/\.ts$/, end));
  const compiled = sources.filter((name) => name.endsWith(".ts"));
  const outputs = new Set([...compiled.flatMap(outputsOf), ...PAGE_FILES]);
  const hash = createHash("sha256");
  for (const name of sources) hash.update(`${name}\0${read(root, "src", name)}\0`);
  for (const name of ["tsconfig.json", "scripts/build-page.cjs"]) hash.update(read(root, name));
  for (const name of ["typescript", "esbuild", "preact", "uplot"]) {
    hash.update(read(root, "node_modules", name, "package.json"));
  }
  const stamp = hash.digest("hex");
  // Tests pack the package while others run from dist, so a current build is left alone.
  const isWhole = [...outputs].every((name) => fs.existsSync(path.join(dist, name)));
  if (!force && isWhole && read(stampFile) === stamp) return;

  console.error("Building dist.");
  fs.rmSync(stampFile, { force: true });
  const tsc = path.join(root, "node_modules/typescript/bin/tsc");
  const steps = [path.join(__dirname, "build-page.cjs"), tsc];
  const built = steps.every((script) => run(process.execPath, [script], { cwd: root }));
  for (const name of filesIn(dist)) if (!outputs.has(name)) fs.rmSync(path.join(dist, name));
  if (fs.existsSync(path.join(dist, "cli.js"))) fs.chmodSync(path.join(dist, "cli.js"), 0o755);
  if (!built) process.exit(1);
  fs.mkdirSync(path.dirname(stampFile), { recursive: true });
  fs.writeFileSync(stampFile, stamp);
}

install(root);
if (process.argv.includes("peers")) install(path.join(root, "test/peers"));
build(process.argv.includes("force"));
