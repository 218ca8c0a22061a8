import { once } from "node:events";
import path from "node:path";
import fc from "fast-check";
import { deferred, until } from "../support";
import {
  callHead,
  echo,
  rawClient,
  root,
  startOutside,
  startSidecar,
  startSidecarProcess,
} from "./support";

const MB = 2 ** 20;

/** The services `slow` and `fast`, on one server that never answers `/hang`. */
async function withHangingAction(env: object) {
  const outside = await startOutside(({ path }) =>
    path === "/hang" ? undefined : { response: 1 },
  );
  const sidecar = await startSidecar({ env, options: { gracefulStopTimeout: 0 } });
  const settings = { baseUrl: outside.url };
  await sidecar.register([
    { name: "slow", settings, actions: { hang: "/hang", run: "/run" }, events: { a: "/hang" } },
    { name: "fast", settings, actions: { run: "/run" }, events: { b: "/heard" } },
  ]);
  return { outside, ...sidecar };
}

describe("a service that hangs", () => {
  test("uses up its own share of the waiting calls, and no more", async () => {
    const { broker, call, outside } = await withHangingAction({ SIDECAR_MAX_PENDING: "20" });
    const refusals: Error[] = [];
    const hangUp = new AbortController();
    for (let n = 0; n < 100; n++) {
      broker
        .call("slow.hang", {}, { signal: hangUp.signal })
        .catch((error) => refusals.push(error));
    }
    await until(() => refusals.length === 80 && outside.received.length === 20);
    expect(refusals[0]).toMatchObject({
      code: 429,
      message: expect.stringMatching(/20 requests.*'slow'/),
    });
    expect([(await call("fast.run")).status, (await call("slow.run")).status]).toEqual([200, 200]);

    hangUp.abort();
    await until(() => outside.counts.aborted === 20);
    expect((await call("slow.hang", { options: { timeout: 50 } })).status).toBe(504);
  });

  test("uses up its own share of the memory, and no more", async () => {
    const { broker, call, outside } = await withHangingAction({ SIDECAR_MAX_BUFFERED: String(MB) });
    const params = "x".repeat(100_000);
    const refusals: string[] = [];
    for (let n = 0; n < 10; n++) {
      call("slow.hang", { params }).then(
        ({ body }) => refusals.push(body.error.message),
        () => {},
      );
      broker.call("slow.hang", params).catch(({ message }) => refusals.push(message));
    }
    await until(() => refusals.length === 17 && outside.received.length === 3);
    for (const message of refusals) expect(message).toContain("SIDECAR_MAX_BUFFERED");
    expect((await call("fast.run", { params })).status).toBe(200);
  });

  test("uses up its own share of the connections, and no more", async () => {
    const { call, get, outside } = await withHangingAction({ SIDECAR_MAX_CONNECTIONS: "20" });
    for (let n = 1; n <= 10; n++) {
      call("slow.hang").catch(() => {});
      await until(() => outside.received.length === n);
    }
    expect((await call("slow.hang")).body.error.message).toContain("SIDECAR_MAX_CONNECTIONS");
    expect([(await call("fast.run")).status, (await get("/live")).status]).toEqual([200, 200]);
  });

  test("does not hold up another's events", async () => {
    const { broker, outside } = await withHangingAction({ SIDECAR_MAX_PENDING: "10" });
    for (let n = 0; n < 300; n++) void broker.emit("a");
    await broker.emit("b");
    await until(() => outside.received.length === 33);
    expect(outside.received.filter(({ path }) => path === "/heard")).toHaveLength(1);
  });
});

test("idle connections make room for new ones, and one that is at work stays", async () => {
  const gate = deferred<string>();
  const run = jest.fn(() => gate.promise);
  const { url, get, call } = await startSidecar({
    env: { SIDECAR_MAX_CONNECTIONS: "10" },
    services: [{ name: "s", actions: { run } }],
  });
  const working = call("s.run");
  await until(() => run.mock.calls.length);
  const texts = ["", "POST /v1/call/s.run HTTP/1.1\r\n", `${callHead("s.run", 9)}{`];
  const idle = Array.from({ length: 30 }, (_, n) => rawClient(url, texts[n % 3]).socket.resume());
  await until(() => idle.filter((socket) => socket.destroyed).length === 21);
  expect((await get("/live")).status).toBe(200);
  gate.resolve("done");
  expect((await working).body.response).toBe("done");
});

test("a request that never finishes gets 408, and one that is slow to answer does not", async () => {
  const gate = deferred<string>();
  const { url, call } = await startSidecar({
    env: { SIDECAR_REQUEST_TIMEOUT: "1000" },
    services: [echo, { name: "s", actions: { run: () => gate.promise } }],
  });
  const slow = call("s.run");
  const [head, body, refused] = await Promise.all(
    ["POST /v1/call/s.run HTTP/1.1\r\n", `${callHead("s.run", 9)}{`, callHead("s.run", 1e9)].map(
      (text) => rawClient(url, text).read(),
    ),
  );
  expect(head).toMatch(/^HTTP\/1.1 408/);
  expect(body).toMatch(/^HTTP\/1.1 408.*within 1000 ms/s);
  expect(refused).toMatch(/^HTTP\/1.1 413/);
  gate.resolve("done");
  expect((await slow).body.response).toBe("done");
});

test("an upload that stalls gives way to one that moves", async () => {
  const { url, call } = await startSidecar({ env: { SIDECAR_MAX_BUFFERED: String(MB) } });
  const stalled = rawClient(url, callHead("echo.params", 4 * MB) + " ".repeat(1.9 * MB));
  const [refusal] = await once(stalled.socket, "data");
  expect(String(refusal)).toMatch(/^HTTP\/1.1 503.*stalled/s);
  expect((await call("echo.params", { params: "x".repeat(MB / 2) })).status).toBe(200);
});

test("a reader that stalls is dropped in the end, even with memory to spare", async () => {
  const { url } = await startSidecar({
    env: { SIDECAR_REQUEST_TIMEOUT: "500" },
    services: [{ name: "s", actions: { big: () => "x".repeat(32 * MB) } }],
  });
  const { socket } = rawClient(url, callHead("s.big").replace("close", "keep-alive"));
  // Only a write tells a client that does not read of the connection's end.
  await until(() => (socket.write("\r\n"), socket.destroyed));
  expect(socket.bytesRead).toBeLessThan(32 * MB);
});

test("on a heap of 256 MB, it outlasts stalled readers, heavy bodies and random requests", async () => {
  const big = JSON.stringify({ response: "x".repeat(7e6) });
  const outside = await startOutside(({ path }) =>
    path === "/big" ? [200, big] : { response: 1 },
  );
  const args = ["--max-old-space-size=256", path.join(root, "dist/cli.js"), "sidecar"];
  const { url, register, call, send, get } = await startSidecarProcess(process.execPath, args, {
    env: { CACHER: "memory", SIDECAR_HEALTH_INTERVAL: "0" },
  });
  const settings = { baseUrl: outside.url };
  await register({
    name: "s",
    settings,
    actions: { big: "/big", run: { handler: "/run", stream: false } },
  });

  const stalled = Array.from({ length: 60 }, () => rawClient(url, callHead("s.big")).socket);
  await Promise.all(stalled.map((socket) => once(socket, "readable")));
  await until(async () => (await call("s.big")).body.response?.length === 7e6, 60_000);

  const heavy = `{"params":[${"{},".repeat(2.5e6)}{}]}`;
  expect((await call("s.run", heavy)).body.error.message).toMatch(/bytes of memory/);
  const dense = `{"params":[${"{},".repeat(7e5)}{}]}`;
  const answers = await Promise.all(Array.from({ length: 8 }, () => call("s.run", dense)));
  expect(answers.filter(({ status }) => status !== 200 && status !== 429)).toEqual([]);
  const crumbs = callHead("s.run").replace("Content-Length: 0", "Transfer-Encoding: chunked");
  expect(await rawClient(url, `${crumbs}${"1\r\n \r\n".repeat(2e5)}0\r\n\r\n`).read()).toMatch(
    /^HTTP\/1.1 200/,
  );

  // Handler URLs are never random, so that nothing but this test's own server is reached.
  const value = fc.jsonValue({ maxDepth: 2 });
  const fields = (names: string, more = {}) =>
    fc.record(
      { ...Object.fromEntries(names.split(" ").map((name) => [name, value])), ...more },
      { requiredKeys: [] },
    );
  const one = (names: string) =>
    fc
      .tuple(fc.constantFrom(...names.split(" ")), value)
      .map(([name, given]) => ({ [name]: given }));
  const handler = (names: string) =>
    one(names).map((more) => ({ h: { ...more, handler: "/run" } }));
  const schema = fc
    .oneof(
      one("name version metadata dependencies"),
      fc.record({
        actions: handler("params cache timeout bulkhead retryPolicy stream visibility cacheEvict"),
      }),
      fc.record({ events: handler("durable from group retryPolicy timeout name") }),
      fc.record({ schedules: handler("cron timezone overlap") }),
    )
    .map((more) => ({ name: "fuzzed", settings, ...more }));
  const message = fc.oneof(
    fields("params meta headers"),
    fc.record({
      options: one("timeout retries nodeID requestID groups durable id key fallbackResponse"),
    }),
    value.map((each) => JSON.stringify(each)),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  );
  const text = fc.stringMatching(/^[!-~]{0,12}$/);
  const headers = fc.dictionary(
    fc.constantFrom(
      "content-type",
      "content-encoding",
      "isomer-envelope",
      "isomer-deadline",
      "accept",
      "traceparent",
    ),
    fc.oneof(
      text,
      fc.constantFrom("gzip", "br", "{}", "application/x-ndjson", "text/plain; charset=utf-16"),
    ),
    { maxKeys: 2 },
  );
  const route = fc.oneof(
    fc.constantFrom("/v1/call/s.run", "/v1/call/fuzzed.h", "/v1/emit/h", "/v1/broadcast/h"),
    fc
      .tuple(
        fc.constantFrom(
          "/",
          "/v1/call/",
          "/v1/emit/",
          "/v1/registry/services/x",
          "/v1/dead-letters/",
          "/v1/dead-letters?limit=",
        ),
        text,
      )
      .map((parts) => parts.join("")),
  );
  const request = fc.oneof(
    fc.tuple(fc.constant("POST"), fc.constant("/v1/registry/services"), schema, fc.constant({})),
    fc.tuple(fc.constant("POST"), route, message, headers),
    fc.tuple(fc.constantFrom("GET", "DELETE", "PUT"), route, fc.constant(undefined), headers),
  );
  const property = fc.asyncProperty(request, async ([method, route, body, headers]) => {
    const answer = await send(method, route, body, { headers });
    if (answer.status === 200) return;
    expect(answer.body.error).toMatchObject({
      type: expect.stringMatching(/^[A-Z_]+$/),
      message: expect.stringMatching(/\w+ \w+/),
    });
    expect(answer.status).not.toBe(500);
  });
  await fc.assert(property, { seed: 18, numRuns: 800, endOnFailure: true });
  expect([(await get("/ready")).status, (await call("s.run")).status]).toEqual([200, 200]);
}, 180_000);
