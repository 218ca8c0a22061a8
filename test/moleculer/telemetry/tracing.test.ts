import { unpack } from "msgpackr";
import { until } from "../../support";
import { createBroker, httpReceiver, Mode, onBoth, Real, udpReceiver } from "./support";

jest.mock("../../../src/moleculer/telemetry/load-peer", () =>
  require("./peers").loadingFromPeers(),
);

const ROOT = "11111111-2222-4333-8444-555555555555";
const CHILD = "aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee";

function traced(type: string, options: object, library = Mode) {
  const broker = createBroker({ tracing: { enabled: true, exporter: { type, options } } }, library);
  return { broker, tracer: broker.tracer, exporter: broker.tracer.exporter[0] };
}

/** Two spans with fixed IDs and times, of which the inner one fails. */
function trace(tracer: any, { Errors } = Mode) {
  const tags = { action: { name: "posts.get" }, params: { ids: [1, 2] } };
  const root = tracer.startSpan("outer", { id: ROOT, service: "posts", type: "action", tags });
  const child = root.startSpan("inner", { id: CHILD });
  root.startTime = 1000;
  child.startTime = 1025;
  child.log("query", { rows: 3 }, 1030);
  child.setError(new Errors.MoleculerError("No", 418, "TEA", { cups: 0 })).finish(1075);
  root.finish(1100);
}

describe("sampling", () => {
  const sampled = (sampling: object, count: number, priority?: number) => {
    const { tracer } = createBroker({ tracing: { enabled: true, sampling } });
    const spans = Array.from({ length: count }, () => tracer.startSpan("s", { priority }));
    return spans.filter((span) => span.sampled).length;
  };

  test.each([0, 0.1, 0.3, 0.75, 1])("the rate %d keeps that share", (rate) => {
    expect(sampled({ rate }, 100)).toBe(rate * 100);
  });

  test("minPriority drops lesser spans", () => {
    expect([2, 3].map((priority) => sampled({ minPriority: 3 }, 1, priority))).toEqual([0, 1]);
  });

  test("tracesPerSecond saves up no more than a second", () => {
    jest.useFakeTimers();
    const { tracer } = createBroker({
      tracing: { enabled: true, sampling: { tracesPerSecond: 2 } },
    });
    jest.advanceTimersByTime(10_000);
    expect([1, 2, 3].map(() => tracer.startSpan("s").sampled)).toEqual([true, true, false]);
  });
});

test("Console draws Moleculer's table", async () => {
  const table = await onBoth(async (library) => {
    const lines: string[] = [];
    const logger = (line: string) => lines.push(line);
    trace(traced("Console", { logger, colors: false }, library).tracer, library);
    return lines;
  });
  expect(table[4]).toMatch(/└─── inner × +50ms \[\.{10}■{20}\.{10}]/);
});

test.each([
  ["Zipkin", "/api/v2/spans", { "x-team": "a" }],
  ["NewRelic", "/trace/v1", { "api-key": "key", "data-format": "zipkin" }],
])("%s gets the request that Moleculer sends", async (type, path, headers) => {
  const request = await onBoth(async (library) => {
    const { url, requests } = await httpReceiver();
    const options = {
      baseURL: url,
      insertKey: "key",
      headers: { "X-Team": "a" },
      defaultTags: { a: 1 },
    };
    const { tracer, exporter } = traced(type, options, library);
    trace(tracer, library);
    void exporter.flush();
    const [first] = await until(() => requests.length > 0 && requests);
    expect(first!.headers).toMatchObject({ "content-type": "application/json", ...headers });
    return { url: first!.url, spans: first!.json() };
  });
  expect(request).toMatchObject({ url: path, spans: [{ parentId: "1111111122224333" }, {}] });
});

describe("an exporter over HTTP", () => {
  test("sends a full batch at once, and the rest when the broker stops", async () => {
    const { url, requests, connections } = await httpReceiver();
    const { broker, tracer } = traced("Zipkin", { baseURL: url, interval: 3600 });
    for (let i = 0; i < 3001; i++) tracer.startSpan("s").finish();
    await until(() => requests.length === 6);
    await broker.stop();
    expect(requests.flatMap(({ json }) => json())).toHaveLength(3001);
    await until(async () => (await connections()) === 0);
  });

  test("holds a bounded amount for a silent server, and still stops", async () => {
    const { url, requests, connections } = await httpReceiver(0);
    const { broker, tracer } = traced("Zipkin", { baseURL: url, interval: 0 });
    const tags = { text: "x".repeat(2 ** 20) };
    for (let i = 0; i < 34; i++) tracer.startSpan("s", { tags }).finish();
    expect(broker.warnings).toEqual([expect.stringContaining("32 MiB")]);
    await until(() => requests.length === 4);
    jest.useFakeTimers();
    const stopped = tracer.stop();
    jest.advanceTimersByTime(2000);
    jest.useRealTimers();
    await stopped;
    await until(async () => (await connections()) === 0);
    expect(requests).toHaveLength(4);
  });

  test("gives each call's span an ID of its own, though only half of it is sent", async () => {
    const { url, requests } = await httpReceiver();
    const { broker } = traced("Zipkin", { baseURL: url });
    broker.createService({ name: "a", actions: { b: () => 1 } });
    await broker.start();
    for (let i = 0; i < 20; i++) await broker.call("a.b");
    await broker.stop();
    const ids = requests.flatMap(({ json }) => json().map(({ id }: any) => id));
    expect(new Set(ids).size).toBe(20);
  });

  test("takes any request ID, and tags with cycles, bytes and big numbers", async () => {
    const { url, requests } = await httpReceiver();
    const { broker, tracer } = traced("Zipkin", { baseURL: url });
    const tags: any = { bytes: Buffer.alloc(1e6), big: 5n, when: new Date(0) };
    tags.self = { tags };
    tracer.startSpan("s", { traceID: "request #7", tags: { tags } }).finish();
    await broker.stop();
    expect(requests[0]!.json()[0].traceId).toMatch(/^[\da-f]{16}$/);
    expect(requests[0]!.json()[0].tags).toEqual({
      "span.type": "custom",
      "tags.bytes": "[1000000 bytes]",
      "tags.big": "5",
      "tags.when": "1970-01-01T00:00:00.000Z",
    });
  });

  test("refuses an address that is none", () => {
    expect(() => traced("Zipkin", { baseURL: "127.0.0.1:9" })).toThrow(/baseURL must be a URL/);
  });
});

describe("Datadog", () => {
  test("posts traces in the agent's format", async () => {
    const { url, requests } = await httpReceiver(200);
    const { broker, tracer } = traced("Datadog", {
      agentUrl: url,
      env: "test",
      samplingPriority: "USER_KEEP",
    });
    trace(tracer);
    await broker.stop();
    expect(requests[0]).toMatchObject({
      url: "/v0.4/traces",
      headers: { "x-datadog-trace-count": "1" },
    });
    const [[inner, outer]] = unpack(requests[0]!.body);
    const trace_id = 0x1111111122224333n;
    expect(inner).toMatchObject({
      trace_id,
      parent_id: trace_id,
      span_id: 0xaaaaaaaabbbb4cccn,
      error: 1,
    });
    expect(inner.meta).toMatchObject({ env: "test", "error.message": "No" });
    expect(JSON.parse(inner.meta.events)).toMatchObject([
      { name: "query", attributes: { rows: 3 } },
    ]);
    expect(outer).toMatchObject({ service: "posts", resource: "posts.get", parent_id: 0n });
    expect(outer).toMatchObject({ start: 10n ** 9n, duration: 10n ** 8n });
    expect(outer.metrics).toEqual({ _sampling_priority_v1: 2 });
  });

  test("continues the active span of a dd-trace tracer", async () => {
    const { url, requests } = await httpReceiver(200);
    const context = () => ({ toTraceId: () => "18446744073709551615", toSpanId: () => "42" });
    const tracer = { scope: () => ({ active: () => ({ context }) }) };
    const { broker } = traced("Datadog", { agentUrl: url, tracer });
    broker.createService({ name: "a", actions: { b: () => 1 } });
    await broker.start();
    await broker.call("a.b");
    await broker.stop();
    expect(unpack(requests[0]!.body)).toMatchObject([
      [{ trace_id: 2n ** 64n - 1n, parent_id: 42n }],
    ]);
  });
});

describe("Jaeger", () => {
  const peer = (name: string) => require(`../../peers/node_modules/${name}`);
  /** The spans of an `emitBatch` datagram, read by Jaeger's own Thrift definitions. */
  function spansIn(datagram: Buffer) {
    const Sender = peer("jaeger-client/dist/src/reporters/udp_sender").default;
    const sender = new Sender({ host: "127.0.0.1" });
    sender.close();
    const message = sender._agentThrift.Agent.emitBatch.argumentsMessageRW.readFrom(datagram, 0);
    const { process, spans } = message.value.body.batch;
    return spans.map((span: any) => ({
      ...JSON.parse(JSON.stringify(span)),
      service: process.serviceName,
      tags: Object.fromEntries(span.tags.map((tag: any) => [tag.key, JSON.stringify(tag)])),
    }));
  }

  test("sends over UDP the spans that Moleculer sends", async () => {
    const spans = await onBoth(async (library) => {
      const { address, datagrams } = await udpReceiver();
      const { tracer, exporter } = traced("Jaeger", address, library);
      trace(tracer, library);
      await tracer.stop();
      exporter.tracers = {};
      await until(() => datagrams.length > 0);
      return spansIn(datagrams[0]!).map((span: any) => ({
        ...span,
        tags: { ...span.tags, "sampler.param": 0 },
      }));
    });
    expect(spans).toMatchObject([
      { operationName: "inner", service: "posts" },
      { operationName: "outer" },
    ]);
  });

  test("posts to a collector, with each kind of sampler that needs no server", async () => {
    const { url, requests } = await httpReceiver();
    const options = { samplingRate: 1, lowerBound: 1, maxTracesPerSecond: 5, initBalance: 5 };
    for (const type of ["Const", "Probabilistic", "RateLimiting", "GuaranteedThroughput"]) {
      const { broker, tracer } = traced("Jaeger", {
        endpoint: `${url}/api/traces`,
        sampler: { type, options },
      });
      trace(tracer);
      await broker.stop();
      expect(String(requests.pop()!.body)).toContain("outer");
    }
  });
});

test("a user's own exporter works, and one that throws fails no call", async () => {
  const seen: string[] = [];
  class Broken extends Mode.TracerExporters.Base {
    spanStarted() {
      throw new Error("broken");
    }
  }
  // An add-on may bring its own copy of Moleculer.
  class Foreign extends Real.TracerExporters.Base {
    spanFinished(span: any) {
      seen.push(this.flattenTags(span.tags)["action.name"]);
    }
  }
  const broker = createBroker({
    tracing: { enabled: true, exporter: [new Broken(), new Foreign({})] },
  });
  broker.createService({ name: "a", actions: { b: () => 1 } });
  await broker.start();
  expect(await broker.call("a.b")).toBe(1);
  expect(seen).toEqual(["a.b"]);
  expect(broker.warnings).toEqual([expect.stringMatching(/Broken failed.*broken/)]);
});

test("errorFields is taken as given, and a span's log is bounded", () => {
  const { tracer } = createBroker({
    tracing: { enabled: true, errorFields: ["name"], exporter: "Event" },
  });
  const error = Object.assign(new Error("private"), { data: "private" });
  expect(tracer.exporter[0].errorToObject(error)).toEqual({ name: "Error" });
  const span = tracer.startSpan("s");
  for (let i = 0; i < 1005; i++) span.log("step");
  expect([span.logs.length, span.tags.droppedLogs]).toEqual([1000, 5]);
});
