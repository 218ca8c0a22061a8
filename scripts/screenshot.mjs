// Makes docs/console.png from the busy shop, in the Chromium on PATH or the one that CHROMIUM names.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import chromium from "./chromium.cjs";

/** Milliseconds that the charts get to fill. */
const WATCH = 60_000;

const root = fileURLToPath(new URL("..", import.meta.url));
const { scripts } = JSON.parse(readFileSync(`${root}package.json`, "utf8"));
const browser = await chromium.launch();
const demo = spawn(process.execPath, [...scripts.console.split(" ").slice(1), "--console-port=0"], {
  cwd: root,
  stdio: ["ignore", "pipe", "inherit"],
});
try {
  const [line] = await once(demo.stdout, "data", { signal: AbortSignal.timeout(60_000) });
  const page = await browser.newPage({
    viewport: { width: 1280, height: 720 },
    deviceScaleFactor: 1.5,
  });
  await page.goto(/http\S+/.exec(line)[0]);
  await sleep(WATCH);
  await page.locator("[aria-label='Failing now'] tbody tr").nth(2).waitFor({ timeout: 120_000 });
  await page.screenshot({ path: `${root}docs/console.png`, fullPage: true });
} finally {
  demo.kill();
  await browser.close();
}
