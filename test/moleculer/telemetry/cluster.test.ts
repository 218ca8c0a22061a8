import { execFile } from "node:child_process";
import { PassThrough } from "node:stream";
import { promisify } from "node:util";
import { deferred, describeWithServers, startNats, type TestServer, until } from "../../support";
import { createBroker, httpReceiver, Mode, Real, temporaryFolder, udpReceiver } from "./support";

describeWithServers("over NATS", () => {
  let nats: TestServer;
  beforeAll(async () => void (nats = await startNats()));
  afterAll(() => nats.stop());

  test("one trace passes from Moleculer to the mode and back, and so does a refusal to sample", async () => {
    const spans: any[] = [];
    const nodes = [Real, Mode, Real].map((library, at) => {
      const exporter = new library.TracerExporters.Base({});
      exporter.spanFinished = (span: unknown) => spans.push(span);
      const tracing = { enabled: true, exporter, sampling: { rate: at === 0 ? 0.5 : 1 } };
      const options = { nodeID: `n${at}`, namespace: "trace", transporter: nats.url, tracing };
      const broker = createBroker(options, library);
      const run = (ctx: any) => (at < 2 ? ctx.call(`s${at + 1}.run`) : ctx.tracing);
      broker.createService({ name: `s${at}`, actions: { run } });
      return broker;
    });
    await Promise.all(nodes.map((node) => node.start()));
    await until(() => nodes[0].registry.hasService("s1") && nodes[1].registry.hasService("s2"));
    expect([await nodes[0].call("s0.run"), await nodes[0].call("s0.run")]).toEqual([false, true]);
    const [last, middle, first] = spans;
    expect(spans.map(({ traceID }) => traceID)).toEqual([first.id, first.id, first.id]);
    expect([middle.parentID, last.parentID]).toEqual([first.id, middle.id]);
  });

  test("the transit's gauges rise and fall, and packets are counted within frames", async () => {
    const [a, b] = ["a", "b"].map((nodeID) =>
      createBroker({ nodeID, namespace: "gauges", transporter: nats.url, metrics: true }),
    );
    const answer = deferred<void>();
    const wait = (ctx: any) => (ctx.stream?.resume(), answer.promise);
    b.createService({ name: "s", actions: { wait } });
    await Promise.all([a.start(), b.start()]);
    await until(() => a.registry.hasService("s"));
    const read = (name: string, labels?: object) =>
      a.metrics.getMetric(`moleculer.${name}`).get(labels)?.value;
    const calls = Array.from({ length: 50 }, () => a.call("s.wait"));
    await until(() => read("transit.requests.active") === 50);
    expect(read("transit.publish.total", { type: "REQ" })).toBe(50);
    expect(read("transporter.packets.sent.total")).toBeLessThan(50);

    const stream = new PassThrough();
    calls.push(a.call("s.wait", {}, { stream }));
    stream.write("x");
    await until(() => read("transit.streams.send.active") === 1);
    stream.end();
    answer.resolve();
    await Promise.all(calls);
    await until(() => read("transit.requests.active") + read("transit.streams.send.active") === 0);
  });
});

/** What a program prints that has `broker` with these options, and must end by itself. */
async function run(options: object, report: string) {
  const program = `
    const { ServiceBroker } = require(${JSON.stringify(require.resolve("../../../dist/moleculer"))});
    const broker = new ServiceBroker(${JSON.stringify(options)});
    broker.createService({ name: "a", actions: { b: () => 1 } });
    broker.start().then(() => broker.call("a.b")).then(() => broker.stop())
      .then(() => console.log(JSON.stringify(${report})));`;
  return JSON.parse((await promisify(execFile)(process.execPath, ["-e", program])).stdout);
}

test("with everything on, the data arrives and the process ends after stop()", async () => {
  const [{ url, requests }, { address, lines }] = [await httpReceiver(), await udpReceiver()];
  const folder = temporaryFolder();
  const listed = (all: object) => Object.entries(all).map(([type, options]) => ({ type, options }));
  const reporter = listed({
    ...{ Prometheus: { host: "127.0.0.1", port: 0 }, StatsD: address, CSV: { folder }, Event: {} },
    Datadog: { baseUrl: `${url}/`, apiKey: "k", interval: 3600 },
  });
  const exporter = listed({
    Zipkin: { baseURL: url },
    NewRelic: { baseURL: url },
    Datadog: { agentUrl: url },
  });
  const logger = listed({ File: { folder }, Datadog: { url: `${url}/logs`, apiKey: "k" } });
  const metrics = { enabled: true, collectProcessMetrics: true, reporter };
  expect(
    await run({ logger, metrics, tracing: { enabled: true, exporter } }, "broker.started"),
  ).toBe(false);
  const paths = new Set(requests.map((request) => request.url));
  expect(paths).toEqual(new Set(["/api/v2/spans", "/trace/v1", "/v0.4/traces", "/logs"]));
  await until(() => lines().some((line) => line.startsWith("moleculer.request.total:1|c")));
});

test("with everything off, no reporter, exporter, logger or instrument is loaded", async () => {
  const files: string[] = await run({ logger: false }, "Object.keys(require.cache)");
  const heavy =
    /(reporters|exporters|loggers)[\\/](?!index|logger-factory)|-metrics|(metrics|tracing)[\\/]middleware/;
  expect(files.filter((file) => heavy.test(file))).toEqual([]);
  expect(files.some((file) => file.endsWith("tracer.js"))).toBe(true);
});
