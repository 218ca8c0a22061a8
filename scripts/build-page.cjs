// Bundles the console's page, with its libraries, into dist/console/page.js and page.css.
const fs = require("node:fs");
const path = require("node:path");
const { buildSync } = require("esbuild");

const root = path.resolve(__dirname, "..");

// Their licences ask that these notices go with every copy.
const notices = ["preact", "uplot"].map((name) => {
  const licence = fs.readFileSync(path.join(root, "node_modules", name, "LICENSE"), "utf8");
  return `/*! ${name}\n\n${licence.trim()}\n*/`;
});

buildSync({
  absWorkingDir: root,
  entryPoints: ["src/console/page/main.tsx"],
  outfile: "dist/console/page.js",
  bundle: true,
  minify: true,
  target: "es2022",
  footer: { js: notices.join("\n") },
  logLevel: "warning",
});
