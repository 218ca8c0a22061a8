// Finds and starts the browser for the console's tests and its screenshot.
const fs = require("node:fs");
const path = require("node:path");

const folders = (process.env.PATH ?? "").split(path.delimiter);
const onPath = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) =>
  folders.map((folder) => path.resolve(folder, name)),
);
const executablePath = process.env.CHROMIUM || onPath.find((file) => fs.existsSync(file));

/** Why there is no browser; undefined if there is one. */
exports.missing = executablePath
  ? undefined
  : "Chromium is not on PATH. Run 'apt-get install chromium', or set CHROMIUM to a Chrome's path.";

/** A headless browser that opens no connection of its own accord. */
exports.launch = function launch() {
  if (exports.missing) throw new Error(exports.missing);
  const off = ["gpu", "quic", "background-networking", "component-update", "sync"];
  const args = ["--no-first-run", ...off.map((feature) => `--disable-${feature}`)];
  return require("playwright-core").chromium.launch({ executablePath, args });
};
