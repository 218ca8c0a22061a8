import http from "node:http";
import { Readable } from "node:stream";
import { MoleculerClientError, MoleculerRetryableError } from "isomerjs";
import { deferred, until } from "../support";
import { cleanUp, echo, startNode, startSidecar } from "./support";

const serving = (actions: object) => startSidecar({ services: [{ name: "s", actions }] as any });

describe("POST /v1/call", () => {
  test("carries params, meta and headers in, and the result, meta and headers out", async () => {
    const { call } = await serving({
      run(ctx) {
        ctx.meta.seen = true;
        ctx.responseHeaders.etag = ctx.headers.tag;
        return [ctx.params, ctx.requestID];
      },
    });
    const options = { requestID: "r1" };
    const answer = await call("s.run", {
      params: { a: "é" },
      meta: { user: 1 },
      headers: { tag: 7 },
      options,
    });
    expect(answer.status).toBe(200);
    expect(answer.body).toEqual({
      response: [{ a: "é" }, "r1"],
      meta: { user: 1, seen: true },
      headers: { etag: 7 },
    });
  });

  test.each([[{ response: 1 }], [{ error: { code: 404 } }], [null], [0], [false], [""]])(
    "does not mistake the result %j for the envelope",
    async (result) => {
      const { call } = await serving({ run: () => result });
      const { status, body } = await call("s.run");
      expect([status, body]).toEqual([200, { response: result, meta: {} }]);
    },
  );

  test("gives null for no result", async () => {
    const { call } = await serving({ run() {} });
    expect((await call("s.run")).body).toEqual({ response: null, meta: {} });
  });

  test.each([
    [11000, 500],
    ["ECONNRESET", 500],
    [200, 500],
    [404.5, 500],
    [409, 409],
    [514, 514],
  ])("answers the code %j with the status %d, and no stack", async (code, expected) => {
    const { call } = await serving({
      run: () => Promise.reject(Object.assign(new Error("Boom"), { code })),
    });
    const { status, body } = await call("s.run");
    expect(status).toBe(expected);
    expect(body.error).toEqual({ name: "Error", message: "Boom", code, retryable: false });
  });

  test("returns meta and headers with an error", async () => {
    const { call } = await serving({
      run(ctx) {
        ctx.meta.step = 2;
        ctx.responseHeaders.wait = 5;
        throw new MoleculerClientError("No", 403, "DENIED", { id: 1 });
      },
    });
    expect((await call("s.run")).body).toEqual({
      error: {
        name: "MoleculerClientError",
        message: "No",
        code: 403,
        type: "DENIED",
        data: { id: 1 },
        retryable: false,
      },
      meta: { step: 2 },
      headers: { wait: 5 },
    });
  });

  test("explains what JSON cannot carry", async () => {
    const stream = Readable.from(["a"]);
    const { call } = await serving({
      big: () => 1n,
      stream: () => stream,
      data: () => Promise.reject(new MoleculerClientError("No", 409, "X", { id: 1n })),
    });
    expect((await call("s.big")).body.error).toMatchObject({
      code: 500,
      message: expect.stringMatching(/BigInt/),
    });
    expect((await call("s.stream")).status).toBe(501);
    expect(stream.destroyed).toBe(true);
    expect((await call("s.data")).body.error).toMatchObject({ code: 409, message: "No" });
  });

  test("honours timeout, retries and fallbackResponse", async () => {
    let runs = 0;
    const { call } = await serving({
      slow: (ctx) => new Promise((resolve) => ctx.signal.addEventListener("abort", resolve)),
      flaky: () => (++runs < 3 ? Promise.reject(new MoleculerRetryableError("Later")) : runs),
    });
    expect((await call("s.slow", { options: { timeout: 20 } })).status).toBe(504);
    expect((await call("s.slow", { timeout: 20 })).status).toBe(504);
    expect((await call("s.flaky", { options: { retries: 2 } })).body.response).toBe(3);
    expect((await call("s.gone", { options: { fallbackResponse: 0 } })).body.response).toBe(0);
  });

  test("honours nodeID", async () => {
    const cluster = { transporter: "memory", namespace: "sidecar-node-id" };
    const where = { name: "s", actions: { where: (ctx) => ctx.broker.nodeID } };
    await startNode({ ...cluster, nodeID: "far" }, where);
    const { call } = await startSidecar({
      options: { ...cluster, nodeID: "near" },
      services: [where],
    });
    expect((await call("s.where")).body.response).toBe("near");
    await until(
      async () => (await call("s.where", { options: { nodeID: "far" } })).body.response === "far",
    );
  });

  test("reads Go's and Python's null, and PHP's [], as nothing", async () => {
    const { call } = await startSidecar();
    for (const body of [
      { params: null, meta: null, headers: null, options: null },
      { meta: [], headers: [], options: [] },
      { options: { timeout: null, retries: null, nodeID: null } },
      [],
    ]) {
      expect((await call("echo.params", body)).body).toEqual({ response: {}, meta: {} });
    }
  });

  test.each([
    [[1], /The body must be a JSON object/],
    [{ meta: "x" }, /'meta' must be/],
    [{ headers: [1] }, /'headers' must be/],
    [{ options: { timeout: "3000" } }, /'timeout' must be/],
    [{ options: { retries: -1 } }, /'retries' must be/],
    [{ options: { requestID: {} } }, /requestID/],
  ])("refuses %j", async (body, message) => {
    const { call } = await startSidecar();
    const answer = await call("echo.params", body);
    expect([answer.status, answer.body.error.message]).toEqual([
      400,
      expect.stringMatching(message),
    ]);
  });

  test("cancels the call of a client that hangs up, and no other", async () => {
    const signals: AbortSignal[] = [];
    const gate = deferred<string>();
    const { call } = await serving({ run: (ctx) => (signals.push(ctx.signal), gate.promise) });
    const hangUp = new AbortController();
    const leaving = call("s.run", {}, { signal: hangUp.signal }).catch(() => "gone");
    await until(() => signals.length === 1);
    const staying = call("s.run");
    await until(() => signals.length === 2);
    hangUp.abort();
    await until(() => signals[0].aborted);
    expect(signals[1].aborted).toBe(false);
    gate.resolve("done");
    expect([await leaving, (await staying).body.response]).toEqual(["gone", "done"]);
  });

  test("keeps nothing from one request of a connection to the next", async () => {
    const { call } = await startSidecar();
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    cleanUp(() => agent.destroy());
    await call("echo.headers", { meta: { a: 1 }, headers: { b: 1 } }, { agent });
    expect((await call("echo.headers", {}, { agent })).body).toEqual({ response: {}, meta: {} });
  });
});

describe("events", () => {
  test("emit and broadcast reach the groups named, with and without /v1", async () => {
    const heard: unknown[] = [];
    const listener = (name: string) => ({
      name,
      events: {
        "a.*": (ctx) => heard.push([name, ctx.eventType, ctx.params, ctx.meta, ctx.headers]),
      },
    });
    const { post } = await startSidecar({ services: [listener("x"), listener("y")] });
    const body = { params: 1, meta: { m: 1 }, headers: { h: 1 }, options: { groups: "y" } };
    expect(await post("/v1/emit/a.b", body)).toMatchObject({ status: 200, body: { status: "OK" } });
    await post("/broadcast/a.b", { params: 2 });
    await post("/v1/broadcast/a.b", { params: 3, options: { groups: ["x"] } });
    expect(heard).toEqual([
      ["y", "emit", 1, { m: 1 }, { h: 1 }],
      ["x", "broadcast", 2, {}, {}],
      ["y", "broadcast", 2, {}, {}],
      ["x", "broadcast", 3, {}, {}],
    ]);
    expect((await post("/v1/emit/a.b", { options: { groups: [1] } })).status).toBe(400);
  });

  test.each([null, "", []])("the groups %j stand for all", async (groups) => {
    const heard = jest.fn();
    const { post } = await startSidecar({ services: [{ name: "s", events: { a: heard } }] });
    await post("/v1/emit/a", { options: { groups } });
    expect(heard).toHaveBeenCalledTimes(1);
  });
});

describe("routing", () => {
  test("decodes names, and answers wrong ones clearly", async () => {
    const { call, post, get } = await startSidecar();
    expect((await call("%24node.health")).status).toBe(200);
    expect((await post("/call/echo.params/?x=1")).status).toBe(200);
    expect((await call("echo.nothing")).body.error).toMatchObject({
      code: 404,
      type: "SERVICE_NOT_FOUND",
    });
    for (const route of ["/v1/call/a%20b", "/v1/emit/a%0D%0Ab", "/v1/call/%E0%A4%A"]) {
      expect((await post(route)).status).toBe(400);
    }
    for (const route of ["/", "/v1/call/", "/v1/call//", "/v2/call/echo.params"]) {
      expect((await post(route)).body.error.type).toBe("ROUTE_NOT_FOUND");
    }
    expect(await get("/v1/call/echo.params")).toMatchObject({
      status: 405,
      headers: { allow: "POST" },
    });
  });

  test("lists what the $node actions list, with their flags", async () => {
    const { get, broker } = await startSidecar({ services: [{ ...echo, events: { a() {} } }] });
    for (const [route, action] of Object.entries({
      nodes: "list",
      services: "services",
      actions: "actions",
      events: "events",
    })) {
      const expected = JSON.parse(JSON.stringify(await broker.call(`$node.${action}`)));
      expect((await get(`/v1/registry/${route}`)).body).toEqual(expected);
    }
    const { body } = await get("/v1/registry/services?skipInternal&withActions=true");
    expect(body.map((row) => Object.keys(row.actions))).toEqual([["echo.params", "echo.headers"]]);
    expect((await get("/v1/registry/actions?onlyLocal=maybe")).status).toBe(400);
  });
});
