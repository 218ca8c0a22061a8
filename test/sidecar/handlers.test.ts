import { Readable } from "node:stream";
import { ValidationError } from "isomerjs";
import { deferred, recordingLogger, until } from "../support";
import { type Received, startNode, startOutside, startSidecar } from "./support";

/** A sidecar with the action `out.run` and the event `thing.*`, both served by `serve`. */
async function setUp(serve?: (received: Received) => unknown, action = {}, sidecarSetUp = {}) {
  const outside = await startOutside(serve);
  const sidecar = await startSidecar(sidecarSetUp);
  const registered = await sidecar.register({
    name: "out",
    settings: { baseUrl: outside.url },
    actions: { run: { handler: "/run", ...action } },
    events: { "thing.*": "/thing" },
  });
  expect(registered.body).toEqual({ status: "OK" });
  return { outside, ...sidecar };
}

describe("an outside action", () => {
  test("gets and gives the documented bodies, for a caller on another node", async () => {
    const cluster = { transporter: "memory", namespace: "sidecar-bodies" };
    const answer = { response: { response: 1, error: 2 }, meta: { b: 2 }, headers: { etag: "x" } };
    const { outside } = await setUp(() => answer, {}, { options: cluster });
    const caller = await startNode({ ...cluster, nodeID: "caller" });
    await caller.waitForServices("out");
    const [meta, onHeaders] = [{ a: 1 }, jest.fn()];
    const options = { meta, headers: { h: [1] }, timeout: 30_000, onHeaders };
    expect(await caller.call("out.run", { p: "é" }, options)).toEqual(answer.response);
    expect(meta).toEqual({ a: 1, b: 2 });
    expect(onHeaders).toHaveBeenCalledWith({ etag: "x" });
    expect(outside.received[0].headers["content-type"]).toBe("application/json");
    expect(outside.received[0].body).toEqual({
      action: "out.run",
      nodeID: "caller",
      params: { p: "é" },
      meta: { a: 1 },
      headers: { h: [1], $timeout: 30_000 },
      options: { timeout: 30_000 },
    });
  });

  test("passes on its error, with its meta and headers", async () => {
    const error = { name: "ValidationError", code: 422, type: "BAD", message: "No", data: [1] };
    const { call, broker } = await setUp(() => [
      400,
      { error: { ...error, stack: "secret" }, meta: { m: 1 }, headers: { h: 1 } },
    ]);
    const { status, body } = await call("out.run");
    expect([status, body]).toEqual([
      422,
      { error: { ...error, retryable: false }, meta: { m: 1 }, headers: { h: 1 } },
    ]);
    await expect(broker.call("out.run")).rejects.toBeInstanceOf(ValidationError);
  });

  test.each([
    [[404, { error: { message: "No" } }], { code: 404, retryable: false }],
    [[503, { error: { message: "No", code: 0 } }], { code: 503, retryable: true }],
    [[500, { error: { name: "MoleculerServerError" } }], { code: 500, retryable: true }],
    [[500, { error: { code: 11000, retryable: true } }], { code: 11000, retryable: true }],
    [[409, { error: "Taken" }], { code: 409, message: "Taken" }],
    [[200, { response: null, error: { message: "No" } }], { code: 500, message: "No" }],
  ])("reads %j as an error", async (answer, expected) => {
    const { broker } = await setUp(() => answer);
    await expect(broker.call("out.run")).rejects.toMatchObject(expected);
  });

  test.each([
    [[200, { response: 1, error: null, meta: [], headers: null }], 1],
    [[201, '\ufeff{"response":2}'], 2],
    [[200, { meta: {} }], undefined],
    [[204, ""], undefined],
  ])("reads %j as a result", async (answer, expected) => {
    const { broker } = await setUp(() => answer);
    expect(await broker.call("out.run")).toBe(expected);
  });

  test.each([
    [200, "<html>"],
    [200, { id: 1 }],
    [200, [1]],
    [200, "null"],
    [200, { response: 1, meta: 5 }],
    [200, { response: "x".repeat(2000) }],
    [404, "Not Found"],
    [500, ""],
    [500, { response: 1 }],
  ])("gives 502 for an answer with the status %d that is no envelope (%#)", async (...answer) => {
    const { call, outside } = await setUp(
      () => answer,
      {},
      { env: { SIDECAR_MAX_BODY_SIZE: "1000" } },
    );
    const { status, body } = await call("out.run");
    expect([status, body.error.type]).toEqual([502, "BAD_GATEWAY"]);
    expect(body.error.message).toContain(`${outside.url}/run`);
  });

  test("gives a retryable 502 if its server dies mid-answer, or is down", async () => {
    const { call, outside } = await setUp(({ response }) => {
      response.writeHead(200, { "content-length": 100 }).write("{", () => response.destroy());
    });
    expect((await call("out.run")).body.error).toMatchObject({ code: 502, retryable: true });
    expect(outside.received).toHaveLength(1);
    await outside.stop();
    const { error } = (await call("out.run")).body;
    expect(error).toMatchObject({ code: 502, retryable: true, data: { reason: "ECONNREFUSED" } });
  });

  test("is not followed through a redirect", async () => {
    const other = await startOutside(() => ({ response: 1 }));
    const { call } = await setUp(
      ({ response }) => void response.writeHead(307, { location: other.url }).end(),
    );
    expect((await call("out.run")).body.error).toMatchObject({
      code: 502,
      message: expect.stringMatching(/redirect/),
    });
    expect(other.counts.connections).toBe(0);
  });

  test("is reached over one kept-alive connection", async () => {
    const { broker, outside } = await setUp(() => ({ response: 1 }));
    for (let n = 0; n < 20; n++) await broker.call("out.run");
    expect(outside.counts.connections).toBeLessThan(3);
  });

  test("is aborted on a timeout, and when the HTTP client hangs up", async () => {
    const { call, outside } = await setUp();
    const hangUp = new AbortController();
    call("out.run", {}, { signal: hangUp.signal }).catch(() => {});
    await until(() => outside.received.length === 1);
    hangUp.abort();
    await until(() => outside.counts.aborted === 1);
    expect((await call("out.run", { options: { timeout: 500 } })).status).toBe(504);
    await until(() => outside.counts.aborted === 2);
  });

  test("is told its deadline, which bounds the calls that it makes", async () => {
    const { call, outside } = await setUp(({ body }) => (body.params.hang ? undefined : {}));
    const before = Date.now();
    await call("out.run", { options: { timeout: 20_000 } });
    const deadline = Number(outside.received[0].headers["isomer-deadline"]);
    expect(deadline).toBeGreaterThan(before + 19_990);
    expect(deadline).toBeLessThan(Date.now() + 20_010);

    const by = (time: unknown, options = {}) =>
      call(
        "out.run",
        { params: { hang: true }, options },
        { headers: { "isomer-deadline": String(time) } },
      );
    expect((await by(Date.now() + 700)).status).toBe(504);
    expect((await by(Date.now() + 700, { timeout: 60_000 })).status).toBe(504);
    expect((await by(before)).body.error.type).toBe("REQUEST_SKIPPED");
    expect((await by("soon")).status).toBe(400);
  });

  test("refuses a stream unless it is registered for one", async () => {
    const { broker } = await setUp();
    await expect(broker.call("out.run", {}, { stream: Readable.from([]) })).rejects.toMatchObject({
      code: 501,
    });
  });
});

describe("the policies of a registered action", () => {
  test("validation", async () => {
    const { call, outside } = await setUp(({ body }) => ({ response: body.params }), {
      params: { n: "number|convert|default:5" },
    });
    expect((await call("out.run", { params: { n: "x" } })).body.error).toMatchObject({
      code: 422,
      data: [{ field: "n" }],
    });
    expect(outside.received).toEqual([]);
    expect((await call("out.run")).body.response).toEqual({ n: 5 });
  });

  test("timeout", async () => {
    const { call } = await setUp(undefined, { timeout: 20 });
    expect((await call("out.run")).status).toBe(504);
  });

  test("retry", async () => {
    const { call, outside } = await setUp(() => [502, "Bad Gateway"], {
      retryPolicy: { enabled: true, retries: 2, delay: 0 },
    });
    await call("out.run");
    expect(outside.received).toHaveLength(3);
  });

  test("circuit breaker", async () => {
    const { call, outside } = await setUp(() => [500, { error: { message: "No" } }], {
      circuitBreaker: { enabled: true, minRequestCount: 2 },
    });
    for (let n = 0; n < 5; n++) await call("out.run");
    expect(outside.received).toHaveLength(2);
  });

  test("bulkhead", async () => {
    const gate = deferred<object>();
    const { call, outside } = await setUp(() => gate.promise, {
      bulkhead: { enabled: true, concurrency: 1, maxQueueSize: 0 },
    });
    const first = call("out.run");
    await until(() => outside.received.length === 1);
    expect((await call("out.run")).status).toBe(429);
    gate.resolve({ response: 1 });
    expect((await first).status).toBe(200);
  });

  test("cache keys", async () => {
    let runs = 0;
    const { call } = await setUp(
      () => ({ response: ++runs }),
      { cache: { keys: ["id", "#tenant", "@lang"] } },
      { options: { cacher: "memory" } },
    );
    const results: number[] = [];
    for (const [id, tenant, lang] of ["aaa", "aaa", "baa", "aba", "aab"]) {
      results.push(
        (await call("out.run", { params: { id }, meta: { tenant }, headers: { lang } })).body
          .response,
      );
    }
    expect(results).toEqual([1, 1, 2, 3, 4]);
  });

  test("fallback, at a URL of its own", async () => {
    const serve = ({ path, body }: Received) =>
      path === "/run" ? [500, { error: { message: "Boom" } }] : { response: body.error.message };
    const { call } = await setUp(serve, { fallback: "/spare" });
    expect((await call("out.run")).body.response).toBe("Boom");
  });
});

describe("an outside event handler", () => {
  test("gets the documented body, and may answer anything", async () => {
    const { broker, outside } = await setUp(
      () => [200, "OK"],
      {},
      { options: { legacyEventHandlers: true } },
    );
    await broker.emit("thing.made", { id: 1 }, { meta: { m: 1 }, headers: { h: 1 } });
    await broker.idle();
    await broker.broadcast("thing.gone");
    await broker.idle();
    const { nodeID } = broker;
    expect(outside.received.map(({ body }) => body)).toEqual([
      {
        event: "thing.made",
        eventType: "emit",
        eventGroups: ["out"],
        nodeID,
        params: { id: 1 },
        meta: { m: 1 },
        headers: { h: 1 },
      },
      { event: "thing.gone", eventType: "broadcast", nodeID, params: null, meta: {}, headers: {} },
    ]);
  });

  test("gets a whole burst over few connections", async () => {
    const { broker, outside } = await setUp(() => [204, ""]);
    for (let n = 0; n < 300; n++) void broker.emit("thing.made", n);
    await broker.idle();
    expect(new Set(outside.received.map(({ body }) => body.params)).size).toBe(300);
    expect(outside.counts.connections).toBeLessThanOrEqual(32);
  });

  test("has a limited backlog, past which an event is dropped and logged", async () => {
    const logger = recordingLogger();
    const { broker } = await setUp(
      undefined,
      {},
      {
        env: { SIDECAR_MAX_PENDING: "100" },
        options: { logger: () => logger, gracefulStopTimeout: 0 },
      },
    );
    for (let n = 0; n <= 1000; n++) void broker.emit("thing.made");
    const errors = () => logger.lines.filter((line) => line.startsWith("error"));
    await until(() => errors().length > 0);
    expect(errors()).toEqual([expect.stringContaining("1000 requests are waiting")]);
  });

  test("is given up on, in the log, if it fails or stays silent", async () => {
    const errors: string[] = [];
    const log = () => {};
    const logger = () => ({
      trace: log,
      debug: log,
      info: log,
      warn: log,
      fatal: log,
      error: (...parts) => errors.push(parts.join(" ")),
    });
    const serve = ({ body }: Received) =>
      body.params ? [500, { error: { message: "Boom" } }] : undefined;
    const { broker } = await setUp(
      serve,
      {},
      { env: { SIDECAR_EVENT_TIMEOUT: "500" }, options: { logger } },
    );
    await broker.emit("thing.made", 1);
    await broker.emit("thing.made", 0);
    await broker.idle();
    expect(errors).toEqual([
      expect.stringContaining("Boom"),
      expect.stringContaining("silent for 500 ms"),
    ]);
  });
});

describe("traceparent", () => {
  const traceID = "0af7651916cd43dd8448eb211c80319c";
  const headers = { traceparent: `00-${traceID}-b7ad6b7169203331-01`, tracestate: "a=1" };

  test("is continued with a span of the sidecar's", async () => {
    const { call, post, outside } = await setUp(() => ({}), {}, { options: { tracing: true } });
    await call("out.run", {}, { headers });
    await post("/v1/emit/thing.made", {}, { headers });
    await until(() => outside.received.length === 2);
    for (const { headers: sent } of outside.received) {
      expect(sent.traceparent).toMatch(
        new RegExp(`^00-${traceID}-(?!b7ad6b7169203331)[\\da-f]{16}-01$`),
      );
      expect(sent.tracestate).toBe("a=1");
    }
  });

  test("passes through with tracing off, unless it is malformed", async () => {
    const { call, outside } = await setUp(() => ({}));
    await call("out.run", {}, { headers });
    expect((await call("out.run", { headers: { traceparent: "x\r\ny: z" } })).status).toBe(200);
    expect(outside.received[0].headers).toMatchObject(headers);
    expect(outside.received[1].headers).not.toHaveProperty("traceparent");
  });
});
