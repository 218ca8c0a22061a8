import fs from "node:fs";
import path from "node:path";
import { until } from "../../support";
import {
  createBroker,
  httpReceiver,
  Mode,
  onBoth,
  Real,
  temporaryFolder,
  udpReceiver,
} from "./support";

/** A broker with one reporter, and one metric of each type. */
function shop(type: string, options: object, library = Mode) {
  const reporter = { type, options: { includes: "shop.**", ...options } };
  const broker = createBroker({ namespace: "ns", metrics: { enabled: true, reporter } }, library);
  const { metrics } = broker;
  const common = { description: "Help", labelNames: ["city"] };
  metrics.register({ ...common, type: "counter", name: "shop.orders" });
  metrics.register({ type: "gauge", name: "shop.in-stock", unit: "byte" });
  metrics.register({ type: "info", name: "shop.version" });
  metrics.register({
    ...common,
    type: "histogram",
    name: "shop.time",
    buckets: [5],
    quantiles: [0.5],
  });
  metrics.increment("shop.orders", { city: "Oslo" }, 2, 1000);
  metrics.set("shop.in-stock", 7, null, 1000);
  metrics.set("shop.version", "v1", null, 1000);
  for (const value of [2, 4, 6]) metrics.observe("shop.time", value, { city: "Oslo" }, 1000);
  return { broker, metrics, reporter: metrics.reporter[0] };
}

describe("Prometheus", () => {
  const loopback = { host: "127.0.0.1", port: 0 };
  async function scraper() {
    const { broker, metrics, reporter } = shop("Prometheus", loopback);
    await broker.start();
    return { broker, metrics, url: `http://127.0.0.1:${reporter.server.address().port}` };
  }

  test("serves the text that Moleculer serves, until the broker stops", async () => {
    const { broker, url } = await scraper();
    const response = await fetch(`${url}/metrics?x=1`);
    expect(response.headers.get("content-encoding")).toBe("gzip");
    const theirs = shop("Base", {}, Real);
    const writer = new Real.MetricReporters.Prometheus({ includes: "shop.**" });
    Object.assign(writer, {
      registry: theirs.metrics,
      defaultLabels: { namespace: "ns", nodeID: "n1" },
    });
    expect(await response.text()).toBe(writer.generatePrometheusResponse());
    expect((await fetch(`${url}/other`)).status).toBe(404);
    await broker.stop();
    await expect(fetch(`${url}/metrics`)).rejects.toThrow();
  });

  test("keeps a label's text inside its quotes", async () => {
    const { metrics, url } = await scraper();
    metrics.increment("shop.orders", { city: 'a"\\\nb' });
    expect(await (await fetch(`${url}/metrics`)).text()).toContain('city="a\\"\\\\\\nb"} 1\n');
  });

  test("a port that is taken fails the start, and names the fix", async () => {
    const { port } = await httpReceiver();
    const { broker } = shop("Prometheus", { ...loopback, port });
    await expect(broker.start()).rejects.toThrow(/EADDRINUSE.*its own 'port'/);
  });
});

test("Console prints what Moleculer prints, and then only changes", async () => {
  const reports = await onBoth(async (library) => {
    const lines: string[] = [];
    const logger = (line: string) => lines.push(line);
    const { metrics, reporter } = shop("Console", { logger, colors: false, interval: 0 }, library);
    reporter.print();
    const first = lines.splice(0);
    metrics.set("shop.in-stock", 6);
    reporter.print();
    return [first, lines];
  });
  expect(reports[1]).toContain("  {}: 6 bytes");
});

describe("CSV", () => {
  const filesIn = (folder: string) =>
    Object.fromEntries(
      (fs.readdirSync(folder, { recursive: true }) as string[])
        .filter((name) => name.endsWith(".csv"))
        .map((name) => [name, fs.readFileSync(path.join(folder, name), "utf8")]),
    );

  test.each(["metric", "label"])("writes Moleculer's files in the mode %s", async (mode) => {
    const files = await onBoth(async (library) => {
      const folder = temporaryFolder();
      const { metrics, reporter } = shop("CSV", { folder, mode, interval: 0 }, library);
      reporter.flush();
      metrics.increment("shop.orders", { city: "San Jose" }, 1, 2000);
      reporter.flush();
      return filesIn(folder);
    });
    expect(Object.values(files).join("")).toContain("2000,shop.orders,San Jose,1\n");
  });

  test("quotes cells, keeps labels out of the path, and writes at the stop", async () => {
    const folder = temporaryFolder();
    const { broker, metrics } = shop("CSV", { folder, mode: "label" });
    metrics.increment("shop.orders", { city: '../a,"b' }, 1, 3);
    await broker.stop();
    const file = filesIn(folder)[path.join("shop.orders", "shop.orders--city=..ab.csv")];
    expect(file).toContain('3,shop.orders,"../a,""b",1\n');
  });
});

test("Event sends the metrics at its interval", async () => {
  const { broker, metrics } = shop("Event", { interval: 0.01 });
  const handler = jest.fn();
  broker.createService({
    name: "s",
    events: { "$metrics.snapshot": (ctx: any) => handler(ctx.params) },
  });
  await broker.start();
  await until(() => handler.mock.calls.length > 0);
  expect(handler).toHaveBeenCalledWith(metrics.list({ includes: "shop.**" }));
});

test("StatsD sends counters as growth, in datagrams within the limit", async () => {
  const server = await udpReceiver();
  const { broker, metrics } = shop("StatsD", { ...server.address, maxPayloadSize: 70 });
  metrics.increment("shop.orders", { city: "Oslo" });
  metrics.increment("shop.orders", { city: "a,b|c\nd" });
  metrics.set("shop.in-stock", -1);
  await broker.stop();
  await until(() => server.lines().length >= 10);
  expect(server.lines()).toEqual([
    "shop.orders:2|c|#city:Oslo",
    "shop.in-stock:7|g",
    'shop.version:"v1"|s',
    ...[2, 4, 6].map((value) => `shop.time:${value}|ms|#city:Oslo`),
    "shop.orders:1|c|#city:Oslo",
    "shop.orders:1|c|#city:a_b_c_d",
    "shop.in-stock:0|g",
    "shop.in-stock:-1|g",
  ]);
  expect(server.datagrams.length).toBeLessThan(7);
  expect(server.datagrams.every(({ length }) => length <= 70)).toBe(true);
});

describe("Datadog", () => {
  test("uploads Moleculer's series, with the key in a header", async () => {
    const server = await httpReceiver();
    const series = await onBoth(async (library) => {
      const options = { baseUrl: `${server.url}/api/`, apiKey: "key", interval: 0 };
      await shop("Datadog", options, library).reporter.flush();
      const sent = server.requests.at(-1)!.json().series;
      return sent.map((each: any) => ({ ...each, points: each.points[0][1] }));
    });
    expect(series).toHaveLength(12);
    expect(server.requests[0]).toMatchObject({
      url: "/api/v1/series",
      headers: { "dd-api-key": "key" },
    });
  });

  test("a refusal is logged without the key", async () => {
    const { url } = await httpReceiver(403);
    const { broker, reporter } = shop("Datadog", {
      baseUrl: `${url}/`,
      apiKey: "s3cret",
      interval: 0,
    });
    await reporter.flush();
    expect(broker.warnings).toEqual([expect.stringContaining("answered 403")]);
    expect(broker.warnings[0]).not.toContain("s3cret");
    expect(() => shop("Datadog", { baseUrl: url, apiKey: "" })).toThrow(/DATADOG_API_KEY/);
  });
});
