// `npm run build:sidecar [-- output]`: the sidecar and this Node binary as one file, for this platform.
// With `--image-root <folder>`, on Linux, it also lays out there all that an image needs to run it.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import os from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { build } from "esbuild";
import { inject } from "postject";

const root = fileURLToPath(new URL("..", import.meta.url));
const name = process.platform === "win32" ? "isomer-sidecar.exe" : "isomer-sidecar";
const { values: flags, positionals } = parseArgs({
  options: { "image-root": { type: "string" } },
  allowPositionals: true,
});
const output = path.resolve(positionals[0] ?? path.join(root, "build", name));
const isMac = process.platform === "darwin";
const run = (command, ...args) => execFileSync(command, args, { stdio: "inherit" });

/** Node's marker for "this binary holds an application"; the same in every version. */
const FUSE = "NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2";

/** Native code cannot go into the bundle. msgpackr and cbor-x then use their JavaScript. */
const NATIVE = ["msgpackr-extract", "cbor-extract"];

/** The TypeScript compiler is native code too, and has no substitute. */
const NO_COMPILER =
  "The executable holds no TypeScript compiler. Use JavaScript or JSON, or run 'isomer sidecar'.";
const withoutCompiler = {
  name: "without-compiler",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^@swc\/core$/ }, ({ path }) => ({ path, namespace: "absent" }));
    onLoad({ filter: /./, namespace: "absent" }, () => ({
      contents: `exports.transformSync = () => { throw new Error(${JSON.stringify(NO_COMPILER)}); };`,
    }));
  },
};

/** `etcd3` reads its protocol from files beside it, so that goes into the bundle as JSON. */
const withEtcdProtocol = {
  name: "with-etcd-protocol",
  setup({ onLoad }) {
    onLoad({ filter: /etcd3[\\/]lib[\\/]connection-pool\.js$/ }, ({ path: file }) => {
      const loader = createRequire(file).resolve("@grpc/proto-loader");
      const { Root } = createRequire(loader)("protobufjs");
      const proto = path.join(file, "../../proto/rpc.proto");
      const json = JSON.stringify(new Root().loadSync(proto, { keepCase: true }));
      const source = fs.readFileSync(file, "utf8");
      const contents = source.replace(/loadSync\)\(`[^`]*rpc\.proto`/, () => `fromJSON)(${json}`);
      if (contents === source) throw new Error("etcd3 loads its protocol in a new way.");
      return { contents };
    });
  },
};

// Inside the executable, `require` knows Node's own modules only. The runner's loader needs a
// real one.
const BANNER = `require = require("node:module").createRequire(process.execPath);`;

/** The executable and the system's libraries that it loads, each where the loader looks for it. */
function layOutImage(folder) {
  const libraries = execFileSync("ldd", [output], { encoding: "utf8" }).match(/\/\S+(?= \(0x)/g);
  const files = [
    ["/usr/local/bin/isomer-sidecar", output],
    ...libraries.map((file) => [file, file]),
  ];
  for (const [target, source] of files) {
    fs.mkdirSync(path.join(folder, "files", path.dirname(target)), { recursive: true });
    fs.copyFileSync(source, path.join(folder, "files", target));
  }
  // An image with no shell can only get an empty folder by copying one.
  fs.mkdirSync(path.join(folder, "state/isomer"), { recursive: true });
}

const work = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-sidecar-"));
try {
  const [main, blob, config, binary] = ["isomer-sidecar.cjs", "sea.blob", "sea.json", name].map(
    (file) => path.join(work, file),
  );
  await build({
    stdin: {
      contents: `require("./command").runSidecar(process.argv.slice(2));`,
      resolveDir: path.join(root, "src/sidecar"),
    },
    outfile: main,
    bundle: true,
    platform: "node",
    target: `node${process.versions.node}`,
    // Error classes are known on the wire by their names.
    keepNames: true,
    external: NATIVE,
    plugins: [withoutCompiler, withEtcdProtocol],
    // The Kafka client is an ES module, and would read its WebAssembly from a file beside it.
    alias: { "@platformatic/wasm-utils": "@platformatic/wasm-utils/bundled" },
    define: { "import.meta.url": "process.execPath" },
    absWorkingDir: root,
    banner: { js: `"use strict";${BANNER}` },
    logLevel: "error",
  });

  const settings = { main, output: blob, disableExperimentalSEAWarning: true };
  fs.writeFileSync(config, JSON.stringify(settings));
  run(process.execPath, "--experimental-sea-config", config);

  fs.copyFileSync(process.execPath, binary);
  fs.chmodSync(binary, 0o755);
  if (isMac) run("codesign", "--remove-signature", binary);
  const where = { sentinelFuse: FUSE, machoSegmentName: "NODE_SEA" };
  await inject(binary, "NODE_SEA_BLOB", fs.readFileSync(blob), where);
  if (isMac) run("codesign", "--sign", "-", binary);

  // Removed first, since a running executable cannot be written to.
  fs.mkdirSync(path.dirname(output), { recursive: true });
  fs.rmSync(output, { force: true });
  fs.copyFileSync(binary, output);
  console.log(`Built ${output} (${Math.round(fs.statSync(output).size / 2 ** 20)} MiB).`);
  if (flags["image-root"]) layOutImage(flags["image-root"]);
} finally {
  fs.rmSync(work, { recursive: true, force: true });
}
