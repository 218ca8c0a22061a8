import { Access } from "../../src/sidecar/http/access";
import { readSettings } from "../../src/sidecar/settings";
import { until } from "../support";
import { startOutside, startSidecar } from "./support";

describe("settings", () => {
  test("default to port 5103 on loopback", () => {
    expect(readSettings({ SIDECAR_PORT: "" })).toMatchObject({ host: "127.0.0.1", port: 5103 });
    expect(readSettings({ SIDECAR_PORT: "tcp://192.0.2.1:5103" }).port).toBe(5103);
  });

  test("open the port only with a token or the opt-out", () => {
    const open = { SIDECAR_HOST: "0.0.0.0" };
    for (const env of [{}, { SIDECAR_TOKEN: " " }, { SIDECAR_ALLOW_UNAUTHENTICATED: "false" }]) {
      expect(() => readSettings({ ...open, ...env })).toThrow(/SIDECAR_TOKEN/);
    }
    for (const env of [{ SIDECAR_TOKEN: "t" }, { SIDECAR_ALLOW_UNAUTHENTICATED: "True" }]) {
      expect(readSettings({ ...open, ...env }).host).toBe("0.0.0.0");
    }
  });

  test.each([
    ["SIDECAR_PORT", "70000"],
    ["SIDECAR_MAX_BODY_SIZE", "1mb"],
    ["SIDECAR_ALLOWED_HOSTS", "http://app"],
    ["SIDECAR_ALLOWED_HOSTS", "*"],
    ["SIDECAR_ALLOW_UNAUTHENTICATED", "no"],
    ["SIDECAR_TOKEN", "a b"],
  ])("refuse %s=%s", (name, value) => {
    expect(() => readSettings({ [name]: value })).toThrow(`${name} must be`);
  });
});

test("a token guards every route but /live and /ready", async () => {
  const { send, get } = await startSidecar({
    env: { SIDECAR_TOKEN: "secret" },
    options: { metrics: true },
  });
  const routes = [
    "POST /v1/call/echo.params",
    "POST /emit/a",
    "GET /v1/registry/nodes",
    "GET /metrics",
    "GET /v1/openapi.json",
  ];
  for (const [method, route] of routes.map((each) => each.split(" "))) {
    for (const authorization of ["", "secret", "Bearer secre", "Bearer secret1", "Basic secret"]) {
      const answer = await send(method, route, undefined, { headers: { authorization } });
      expect([answer.status, answer.headers["www-authenticate"]]).toEqual([401, "Bearer"]);
    }
    expect(
      (await send(method, route, undefined, { headers: { authorization: "bearer secret" } }))
        .status,
    ).toBe(200);
  }
  expect([(await get("/live")).status, (await get("/ready")).status]).toEqual([200, 200]);
});

test("requests from web pages are refused before anything runs", async () => {
  const run = jest.fn();
  const env = { SIDECAR_SERVER_NAMES: "own.invalid" };
  const { call, url } = await startSidecar({ env, services: [{ name: "s", actions: { run } }] });
  for (const headers of [
    { origin: "https://example.invalid" },
    { origin: "null" },
    { origin: "http://localhost:3000" },
    { host: "example.invalid:5103" },
    { host: "localhost.example.invalid" },
    { host: "example.invalid", origin: "http://example.invalid" },
  ]) {
    expect((await call("s.run", {}, { headers })).status).toBe(403);
  }
  expect(run).not.toHaveBeenCalled();
  for (const headers of [
    { host: "LocalHost:5103" },
    { host: "[::1]:80" },
    { host: "own.invalid:1" },
    { origin: url },
  ]) {
    expect((await call("s.run", {}, { headers })).status).toBe(200);
  }
});

test("an open port answers to addresses and bare names, and with a token to any name", () => {
  const check = (env: object, host: string) => () =>
    new Access(readSettings({ SIDECAR_HOST: "0.0.0.0", ...env })).checkSource({
      headers: { host },
    } as any);
  const optOut = { SIDECAR_ALLOW_UNAUTHENTICATED: "true" };
  expect(check(optOut, "192.0.2.1:5103")).not.toThrow();
  expect(check(optOut, "sidecar:5103")).not.toThrow();
  expect(check(optOut, "example.invalid")).toThrow(/SIDECAR_SERVER_NAMES/);
  expect(check({ SIDECAR_TOKEN: "t" }, "example.invalid")).not.toThrow();
});

describe("protected and private actions", () => {
  const handler = jest.fn(() => "secret");
  const vault = {
    name: "vault",
    actions: {
      guarded: { visibility: "protected", cache: true, handler },
      own: { visibility: "private", handler },
      front: { visibility: "public", handler: (ctx) => ctx.call("vault.guarded", {}, ctx.options) },
    },
  } as const;
  beforeEach(() => handler.mockClear());

  test("are not found over HTTP, cached or not, while local services reach them", async () => {
    const { call, broker } = await startSidecar({
      services: [vault],
      options: { cacher: "memory" },
    });
    expect((await call("vault.front")).body.response).toBe("secret");
    for (const action of ["vault.guarded", "vault.own"]) {
      const options = { nodeID: broker.nodeID, parentCtx: {} };
      for (const body of [{}, { options }]) expect((await call(action, body)).status).toBe(404);
    }
    expect(handler).toHaveBeenCalledTimes(1);
  });

  test("are not reached by a retry that outlasts their service's start", async () => {
    let attempts = 0;
    const callInterceptors = [{ intercept: (ctx, next) => (attempts++, next(ctx)) }];
    const { call, broker } = await startSidecar({ options: { callInterceptors } });
    const answer = call("vault.guarded", { options: { retries: 2 } });
    await until(() => attempts > 0);
    await broker.replaceService(vault);
    expect((await answer).status).toBe(404);
    expect(handler).not.toHaveBeenCalled();
  });

  test("stay so when they were registered over HTTP", async () => {
    const outside = await startOutside(() => ({ response: 1 }));
    const { register, call, broker } = await startSidecar();
    await register({
      name: "s",
      actions: { run: { visibility: "protected", handler: outside.url } },
    });
    expect((await call("s.run")).status).toBe(404);
    expect(await broker.call("s.run")).toBe(1);
  });
});
