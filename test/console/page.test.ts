// The built command on NATS, with Isomer and Moleculer nodes, seen through a real browser.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ServiceBroker } from "isomerjs";
import type { Browser, Page } from "playwright-core";
import { Run } from "../runner/command";
import { describeUnless, describeWithServers, freePort, until } from "../support";
import { startJetStream } from "../support/lasting-servers";
import { starters } from "./support";

const chromium = require("../../scripts/chromium.cjs");

const MARKUP = "<img/src=x/onerror=document.title='run'//";

jest.setTimeout(90_000);

describeWithServers("the console", () => describeUnless(chromium.missing, "in Chromium", suite));

function suite() {
  const steps: (() => unknown)[] = [];
  const { node } = starters((step) => steps.push(step));
  const complaints: string[] = [];
  const billed: unknown[] = [];
  let [isLocked, port, folder, transporter] = [true, 0, "", ""];
  let server: Run, page: Page, front: ServiceBroker;

  const start = (args: string[], env = {}) => {
    const run = new Run(folder, args, { TRANSPORTER: transporter, ...env });
    steps.push(() => run.stop("SIGKILL"));
    return run;
  };
  const startConsole = () =>
    (server = start(["console", "--port", String(port)], { CONSOLE_TOKEN: "sesame" }));
  const open = (hash: string) => page.goto(`http://127.0.0.1:${port}/#${hash}`);
  const row = (text: string) => page.locator("tr", { hasText: text });
  const sees = (selector: string, hasText: string | RegExp) =>
    page.locator(selector, { hasText }).first().waitFor();

  beforeAll(async () => {
    const nats = await startJetStream();
    steps.push(() => nats.stop());
    [transporter, port] = [nats.url, await freePort()];
    folder = mkdtempSync(join(tmpdir(), "isomer-console-"));
    steps.push(() => rmSync(folder, { recursive: true }));
    // The console reads the application's config, and must not take the node ID in it.
    writeFileSync(join(folder, "isomer.config.json"), JSON.stringify({ nodeID: "visitor" }));
    startConsole();
    const launching: Promise<Browser> = chromium.launch();
    steps.push(async () => (await launching).close());

    const params = { sku: "string|min:2", count: { type: "number", default: 3 } };
    const take = ({ params, headers, meta }: any) => {
      if (params.sku === "none") throw new Error(`No ${MARKUP}`);
      return { left: 10 - params.count, language: headers.language, user: meta.user };
    };
    const bill = (ctx: any) => {
      if (isLocked) throw new Error("The ledger is locked");
      billed.push(ctx.params);
    };
    await node(
      { nodeID: "back", transporter },
      { name: "stock", actions: { take: { params, handler: take } } },
      {
        name: "billing",
        events: { sold: { durable: true, retryPolicy: { retries: 0 }, handler: bill } },
        schedules: { sweep: { cron: "0 0 1 1 *", handler() {} } },
      },
      { name: MARKUP, actions: { run() {} } },
    );
    const buy = (ctx: any) => ctx.call("stock.take", ctx.params);
    const migrate = (ctx: any) => ctx.call("old.run", ctx.params);
    front = await node(
      { nodeID: "front", transporter },
      { name: "shop", actions: { buy, migrate } },
    );
    const { ServiceBroker: Moleculer } = require("../peers/node_modules/moleculer");
    const legacy = new Moleculer({ nodeID: "legacy", transporter, logger: false });
    legacy.createService({
      name: "old",
      actions: { run: { params: { id: "number" }, handler() {} } },
    });
    steps.push(() => legacy.stop());
    await legacy.start();

    page = await (await launching).newPage();
    page.setDefaultTimeout(45_000);
    page.on("pageerror", (error) => complaints.push(error.message));
    page.on(
      "console",
      (line) => /Security|Trusted/.test(line.text()) && complaints.push(line.text()),
    );
    page.on("request", (request) => {
      if (new URL(request.url()).port !== String(port)) complaints.push(request.url());
    });
    await server.prints(/The console is at/);
    await open("nodes");
    await page.getByLabel("CONSOLE_TOKEN").fill("sesame");
    await page.keyboard.press("Enter");
    await row("front").filter({ hasText: "MB" }).waitFor();
    await row("back").filter({ hasText: "MB" }).waitFor();
  });

  afterEach(() => expect(complaints.splice(0)).toEqual([]));
  afterAll(async () => {
    while (steps.length > 0) await steps.pop()!();
  });

  test("a node joins and is killed", async () => {
    const visitor = start([]);
    await open("nodes?search=visitor");
    await sees("tr", /visitor.*up.*Isomer/);
    await sees("tr", /visitor\s*joined/);
    await visitor.stop("SIGKILL");
    await sees("tr", /visitor.*gone/);
    await sees("tr", /visitor\s*lost/);
  });

  test("what a Moleculer node does not publish is unknown", async () => {
    await open("nodes?search=legacy");
    await sees("tr", /Moleculer 0\.15.*old\s*unknown/);
    await open("actions?search=run");
    await sees("tr", /old\.run\s*unknown/);
    await sees("tr", /onerror.*0\/s/);
    await open("overview");
    await until(async () => {
      await front.call("shop.migrate", { id: 1 });
      return page.locator(".label", { hasText: "shop to old" }).count();
    });
    await sees(".box", /old.*1 node · unknown/);
  });

  test("a call is made by keyboard from a form that its schema has filled in", async () => {
    await open("send");
    await page.getByLabel("Name").waitFor();
    await page.keyboard.press("/");
    await page.keyboard.type("stock.take");
    await until(async () => (await page.getByLabel("Params").inputValue()).includes('"count": 3'));
    await page.keyboard.press("Enter");
    await sees(".problem", /^sku: .*2 characters/);
    for (const text of ['{"sku":"tea"}', '{"language":"de"}', '{"user":7}']) {
      await page.keyboard.press("Tab");
      await page.keyboard.press("ControlOrMeta+A");
      await page.keyboard.insertText(text);
    }
    await page.keyboard.press("Control+Enter");
    const answer = await page.locator("pre", { hasText: "left" }).textContent();
    expect(JSON.parse(answer!)).toEqual({ left: 7, language: "de", user: 7 });
  });

  test("a failure has its edge on the map, its stack, and a trace across nodes", async () => {
    await open("overview");
    await front.call("shop.buy", { sku: "none" }, { requestID: "order-1" }).catch(() => {});
    await sees(".label.failing", /shop to stock.*100%/);
    await sees("[aria-label='Failing now'] tr", /shop\.buy.*100%/);
    // The service that has the focus keeps its own edges, and the others fade.
    await page.locator("a.box", { hasText: "stock" }).focus();
    await sees(".faded", "old");
    await open("failures?search=order-1+stock.take");
    await page.locator("summary").press("Enter");
    await sees("pre", /No <img[^]*page\.test\.ts/);
    await page.getByRole("link", { name: "Trace", exact: true }).press("Enter");
    await sees("tbody", /shop\.buy.*front.*stock\.take.*back/);
  });

  test("a dead letter is replayed, and the tail shows its event", async () => {
    await open("events?pattern=sold");
    await until(() =>
      front.registry
        .getEventList()
        .some((e) => e.group!.startsWith("$listeners") && e.name === "sold"),
    );
    await front.emit("sold", { order: 5 }, { durable: true });
    await sees("tr", /sold.*front.*"order":5/);
    await open("durable");
    await sees("tr", /billing\.sweep.*in \d+/);
    await sees("summary", "The ledger is locked");
    isLocked = false;
    await page.getByRole("button", { name: "Replay" }).click();
    await until(() => billed.length > 0);
    expect(billed).toEqual([{ order: 5 }]);
    await page.locator("summary").waitFor({ state: "detached" });
  });

  test("the form stores an event that has a durable handler", async () => {
    await open("send?kind=emit&name=sold");
    await until(() => page.getByLabel("Durable").isChecked());
    await page.getByLabel("Params").fill('{"order":6}');
    await page.getByRole("button", { name: "Send" }).click();
    await until(() => billed.some((params: any) => params.order === 6));
  });

  test("markup stays text, and every screen fits a narrow window in the dark", async () => {
    await page.setViewportSize({ width: 360, height: 700 });
    await page.emulateMedia({ colorScheme: "dark" });
    const detail = `action?${new URLSearchParams({ key: `${MARKUP}.run` })}`;
    for (const screen of ["overview", "nodes", "actions", detail, "failures"]) {
      await open(screen);
      await page.locator("nav [aria-current]", { hasText: screen.slice(0, 5) }).waitFor();
      await sees("main", MARKUP);
      const overflows =
        "[...document.querySelectorAll('.scroll')].some((e) => e.scrollWidth > e.clientWidth)";
      expect([screen, await page.evaluate(overflows)]).toEqual([screen, false]);
      expect(await page.locator("main img").count()).toBe(0);
      expect([screen, await page.evaluate("document.documentElement.scrollWidth")]).toEqual([
        screen,
        360,
      ]);
    }
    expect(await page.evaluate("getComputedStyle(document.body).backgroundColor")).toBe(
      "rgb(15, 18, 25)",
    );
  });

  test("the server goes away and returns", async () => {
    await open("nodes");
    await server.stop("SIGKILL");
    await sees("[role=alert]", "does not answer");
    startConsole();
    await sees("tr", `-${server.child.pid}`);
    await page.getByRole("alert").waitFor({ state: "detached" });
    expect(await server.stop()).toBe(0);
  });
}
