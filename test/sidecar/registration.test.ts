import net from "node:net";
import { deferred, until } from "../support";
import { cleanUp, echo, startNode, startOutside, startSidecar } from "./support";

async function setUp(sidecarSetUp = {}) {
  const outside = await startOutside(({ path }) => ({ response: path }));
  const schema = (name: string, more = {}) => ({
    name,
    settings: { baseUrl: outside.url },
    actions: { run: "/run" },
    ...more,
  });
  return { outside, schema, ...(await startSidecar(sidecarSetUp)) };
}

test("registers a list, with URLs in every form, and removes by full name", async () => {
  const { register, remove, call, outside, schema } = await setUp();
  const actions = { a: "/a", b: { handler: "b?x=1" }, c: `${outside.url}/c`, d: "?d" };
  const posts = {
    name: "posts",
    version: 1,
    settings: { baseUrl: `${outside.url}/api/` },
    actions,
    events: [],
    metadata: null,
  };
  expect((await register([posts, schema("users")])).body).toEqual({ status: "OK" });
  const answers = await Promise.all([..."abcd"].map((name) => call(`v1.posts.${name}`)));
  expect(answers.map(({ body }) => body.response)).toEqual([
    "/api/a",
    "/api/b?x=1",
    "/c",
    "/api/?d",
  ]);

  expect((await remove("posts")).status).toBe(404);
  expect(await remove("v1.posts")).toMatchObject({ status: 200, body: { status: "OK" } });
  expect([(await call("v1.posts.a")).status, (await call("users.run")).status]).toEqual([404, 200]);
  expect((await remove("v1.posts")).status).toBe(404);
});

test("swaps a service with no gap", async () => {
  const { register, broker, schema } = await setUp();
  await register(schema("s"));
  let swapping = true;
  const seen = new Set();
  const callers = [1, 2, 3].map(async () => {
    while (swapping) seen.add(await broker.call("s.run").catch((error) => error));
  });
  for (const run of ["/1", "/2", "/3"]) {
    await register(schema("s", { actions: { run } }));
    await until(() => seen.has(run));
  }
  swapping = false;
  await Promise.all(callers);
  expect([...seen].sort()).toEqual(["/1", "/2", "/3", "/run"]);
});

test("lets running calls finish before it confirms a removal", async () => {
  const gate = deferred<object>();
  const outside = await startOutside(() => gate.promise);
  const { register, remove, call, broker } = await startSidecar();
  await register({ name: "s", actions: { run: outside.url } });
  const running = call("s.run");
  await until(() => outside.received.length === 1);
  const removed = remove("s");
  await until(() => !broker.registry.hasService("s"));
  gate.resolve({ response: 1 });
  expect([(await running).body.response, (await removed).status]).toEqual([1, 200]);
});

test.each([
  [{ name: undefined }, /"1.name" is required/],
  [{ name: "a b" }, /white space/],
  [{ actions: { run: {} } }, /handler" must be the URL/],
  [{ actions: { run: 5 } }, /must be an object/],
  [{ settings: {} }, /needs 'settings.baseUrl'/],
  [{ actions: { run: { handler: "/x", timeout: -1 } } }, /'timeout' must be/],
  [{ actions: { run: { handler: "/x", retryPolicy: { check: "() => true" } } } }, /a function/],
  [{ actions: { run: { handler: "/x", cache: { keygen: "x" } } } }, /a function/],
  [{ actions: { run: { handler: "/x", params: { a: { type: "enum" } } } } }, /params rules/],
  [
    { actions: { run: { handler: "/x", hooks: { before: "constructor" } } } },
    /hooks" is not a field/,
  ],
  [{ actions: { a: "/x", b: { name: "a", handler: "/x" } } }, /Two actions/],
  [{ events: { "a b": "/x" } }, /white space/],
  [{ mixins: [{ name: "x" }] }, /mixins" is not a field/],
  [{ useValue: { a: 1 } }, /useValue" is not a field/],
  [{ dependencies: [5] }, /must be an object/],
])(
  "refuses a list with %j as a whole, and the old service keeps serving",
  async (mistake, message) => {
    const { register, call, schema } = await setUp();
    await register(schema("s"));
    const { status, body } = await register([
      schema("s", { actions: { run: "/new" } }),
      schema("t", mistake),
    ]);
    expect([status, body.error.message]).toEqual([422, expect.stringMatching(message)]);
    expect((await call("s.run")).body.response).toBe("/run");
  },
);

test.each([undefined, [], "5"])("refuses the body %j", async (body) => {
  const { register } = await startSidecar();
  expect((await register(body)).status).toBe(422);
});

test("answers at once for a service with a missing dependency, and starts it later", async () => {
  const { register, remove, call, schema } = await setUp();
  const dependencies = [{ name: "db", version: 2 }];
  for (const name of ["s", "gone"])
    expect((await register(schema(name, { dependencies }))).status).toBe(200);
  await register(schema("s", { dependencies, actions: { run: "/second" } }));
  expect((await remove("gone")).status).toBe(200);
  expect((await call("s.run")).status).toBe(404);
  await register(schema("db", { version: 2 }));
  await until(async () => (await call("s.run")).body.response === "/second");
  expect((await call("gone.run")).status).toBe(404);

  await remove("v2.db");
  await register(schema("s", { dependencies, actions: { run: "/third" } }));
  expect((await call("s.run")).body.response).toBe("/third");
});

test("one of a dependency's versions is enough", async () => {
  const { register, call, schema } = await setUp();
  await register(schema("db", { version: 2 }));
  const dependencies = { name: "db", version: [1, 2] };
  expect((await register(schema("t", { dependencies }))).status).toBe(200);
  expect((await call("t.run")).status).toBe(200);
});

test("takes Moleculer's fields for gateways, and those that Isomer ignores", async () => {
  const { register, get, schema } = await setUp();
  const advertised = { rest: "GET /", graphql: { query: "run: String" }, openapi: { tags: ["s"] } };
  const actions = { run: { handler: "/run", ...advertised } };
  const events = { a: { handler: "/a", throttle: 100 }, b: { handler: "/b", debounce: 100 } };
  expect((await register(schema("s", { actions, events }))).status).toBe(200);
  expect((await get("/v1/registry/actions")).body).toContainEqual(
    expect.objectContaining({ action: expect.objectContaining(advertised) }),
  );
});

test("reads the empty strings of a Go struct as unset", async () => {
  const outside = await startOutside(() => [500, { error: { message: "Boom" } }]);
  const { register, call } = await startSidecar();
  const actions = { run: { handler: "", name: "", visibility: "", strategy: "", fallback: "" } };
  const events = { e: { handler: "/e", group: "" } };
  const settings = { baseUrl: `${outside.url}/all` };
  expect((await register({ name: "s", version: "", settings, actions, events })).status).toBe(200);
  expect((await call("s.run")).body.error.message).toBe("Boom");
  expect(outside.received.map(({ path }) => path)).toEqual(["/all"]);
});

test("limits the services, and the handlers of one", async () => {
  const { register, remove, schema } = await setUp();
  const many = Array.from({ length: 5001 }, (_, n) => `n${n}`);
  const actions = Object.fromEntries(many.map((name) => [name, "/x"]));
  expect((await register(schema("s", { actions }))).body.error.message).toMatch(/more than 5000/);

  const services = many.map((name) => ({ name }));
  expect((await register(services.slice(0, 1001))).status).toBe(422);
  expect((await register(services.slice(0, 1000))).status).toBe(200);
  expect((await register(schema("s"))).body.error.type).toBe("TOO_MANY_SERVICES");
  expect((await register(schema("n0"))).status).toBe(200);
  await remove("n1");
  expect((await register(schema("s"))).status).toBe(200);
});

test("limits the changes that wait for their turn", async () => {
  const gate = deferred<object>();
  const outside = await startOutside(() => gate.promise);
  const { register, call, url, broker } = await startSidecar({
    options: { gracefulStopTimeout: 60_000 },
  });
  await register({ name: "s", actions: { run: outside.url } });
  const running = call("s.run");
  await until(() => outside.received.length === 1);

  // The first removal waits for the call, and the rest for it.
  const socket = net.connect(Number(new URL(url).port), "127.0.0.1");
  cleanUp(() => socket.destroy());
  socket
    .resume()
    .write("DELETE /v1/registry/services/s HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(1000));
  await until(() => !broker.registry.hasService("s"));
  expect((await register({ name: "t" })).status).toBe(429);
  gate.resolve({});
  await running;
  await until(async () => (await register({ name: "t" })).status === 200);
});

test("a custom validator checks registered params, and stays with its own broker", async () => {
  const validator = { init: jest.fn(), compile: () => () => [{ field: "a", message: "Custom" }] };
  const { register, call, schema } = await setUp({ options: { validator } });
  await register(schema("s", { actions: { run: { params: { a: "any" }, handler: "/run" } } }));
  expect((await call("s.run")).body.error.data).toMatchObject([{ message: "Custom" }]);
  expect(validator.init).toHaveBeenCalledTimes(1);
});

test("refuses names that are not a registration's to take", async () => {
  const vault = { name: "a.vault", actions: { key: { visibility: "private", handler: () => 1 } } };
  const { register, remove, call, schema, outside } = await setUp({ services: [echo, vault] });
  await register(schema("mine"));
  const bare = { baseUrl: outside.url, $noServiceNamePrefix: true };
  for (const taken of [
    schema("$node"),
    schema("$new"),
    schema("x", { version: "$node" }),
    schema("echo"),
    schema("echo", { version: 2, settings: { baseUrl: outside.url, $noVersionPrefix: true } }),
    schema("vault", { version: "a" }),
    schema("a", { actions: { "vault.key": "/x" } }),
    schema("x", { settings: bare, actions: { "echo.params": "/x" } }),
    schema("x", { settings: bare, actions: { any: { name: "$node.list", handler: "/x" } } }),
    schema("x", { settings: bare, actions: { "mine.run": "/x" } }),
  ]) {
    expect([taken, (await register(taken)).status]).toEqual([taken, 409]);
  }
  for (const name of ["$node", "echo"]) expect((await remove(name)).status).toBe(409);
  expect((await call("echo.params", { params: 1 })).body.response).toBe(1);
  expect((await call("$node.health")).status).toBe(200);
});

test("takes over from an ordinary node, one replica at a time", async () => {
  const options = { transporter: "memory", namespace: "sidecar-replicas" };
  const old = await startNode(options, { name: "s", actions: { run: () => "old" } });
  const caller = await startNode({ ...options, nodeID: "caller" });
  const { register, remove, schema, broker } = await setUp({
    options: { ...options, nodeID: "sidecar" },
  });
  await Promise.all([broker.waitForServices("s"), caller.waitForServices("s")]);
  expect((await remove("s")).status).toBe(404);

  expect((await register(schema("s"))).status).toBe(200);
  const seen = new Set();
  await until(async () => seen.add(await caller.call("s.run")).size === 2);
  await old.stop();
  expect([await caller.call("s.run"), await caller.call("s.run")]).toEqual(["/run", "/run"]);
});

describe("handler URLs", () => {
  const withUrl = (url: string) => ({ name: "s", actions: { run: url } });

  test.each([
    "http://example.invalid/x",
    "http://localhost.example.invalid/x",
    "http://127.0.0.1.example.invalid/x",
    "http://localhost@example.invalid/x",
    "http://app.invalid:81/x",
    "http://notsvc.invalid/x",
    "http://192.0.2.1/x",
    "http://[2001:db8::1]/x",
    "ftp://localhost/x",
    "file:///example",
    "localhost:5000/x",
  ])("refuses %s", async (url) => {
    const { register } = await startSidecar({
      env: { SIDECAR_ALLOWED_HOSTS: "app.invalid:80, *.svc.invalid" },
    });
    for (const schema of [
      withUrl(url),
      { name: "s", events: { e: url } },
      { name: "s", settings: { baseUrl: url }, actions: { run: "/run" } },
      { name: "s", actions: { run: { handler: "http://app.invalid/x", fallback: url } } },
    ]) {
      expect((await register(schema)).status).toBe(422);
    }
  });

  test("accepts loopback and the listed hosts, but not the sidecar itself", async () => {
    const { register, url } = await startSidecar({
      env: { SIDECAR_ALLOWED_HOSTS: "App.invalid:80, *.svc.invalid" },
    });
    for (const host of [
      "localhost:1",
      "127.0.0.2:1",
      "[::1]:1",
      "app.invalid",
      "a.b.svc.invalid:9",
    ]) {
      expect((await register(withUrl(`http://${host}/x`))).status).toBe(200);
    }
    expect((await register(withUrl(`${url}/v1/call/s.run`))).status).toBe(422);
  });

  test("a relative one stays on the base's host", async () => {
    const { register, call, schema } = await setUp();
    await register(schema("s", { actions: { a: "@example.invalid/x", b: "//example.invalid/x" } }));
    expect((await call("s.a")).body.response).toBe("/@example.invalid/x");
    expect((await call("s.b")).body.response).toBe("//example.invalid/x");
  });

  test("their credentials reach the handler, and nobody else", async () => {
    const outside = await startOutside(() => [500, "Oops"]);
    const { register, call, get } = await startSidecar();
    const baseUrl = outside.url.replace("//", "//user:hunter2@");
    await register({ name: "s", settings: { baseUrl }, actions: { run: "/run?key=hunter2" } });
    expect((await call("s.run")).text).not.toContain("hunter2");
    expect((await get("/v1/registry/services?withActions")).text).not.toContain("hunter2");
    expect(outside.received[0].headers.authorization).toBe(`Basic ${btoa("user:hunter2")}`);
  });
});
