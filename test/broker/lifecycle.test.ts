import { type ServiceSchema } from "isomerjs";
import { deferred, until } from "../support";
import {
  aborted,
  collectLogs,
  createBroker,
  failureOf,
  PLACES,
  startBroker,
  startNode,
  startPair,
} from "../support/topology";

let log: string[];
beforeEach(() => void (log = []));

function traced(name: string, fields: Partial<ServiceSchema> = {}): ServiceSchema {
  return {
    name,
    started: async () => void log.push(`+${name}`),
    stopped: async () => void log.push(`-${name}`),
    actions: { name: () => name },
    ...fields,
  };
}

const PATIENT = { gracefulStopTimeout: 20_000 };

test("services start after their dependencies, and stop in reverse", async () => {
  const broker = await startBroker([
    traced("c", { dependencies: [{ name: "b", version: 2 }] }),
    traced("b", { version: 2, dependencies: "a" }),
    traced("a"),
  ]);
  await broker.stop();
  expect(log).toEqual(["+a", "+b", "+c", "-c", "-b", "-a"]);
});

test("a stopped hook can still call the services that it depends on", async () => {
  const broker = await startBroker([
    traced("a"),
    {
      name: "b",
      dependencies: ["a"],
      async stopped() {
        log.push(await this.broker.call("a.name"));
      },
    },
  ]);
  await broker.stop();
  expect(log).toEqual(["+a", "a", "-a"]);
});

test("a service cannot be called until it has started", async () => {
  const ready = deferred();
  const broker = createBroker([traced("slow", { started: () => ready.promise }), traced("quick")]);
  const started = broker.start();
  await broker.waitForServices("quick");
  await expect(broker.call("slow.name")).rejects.toThrow("is not found");
  ready.resolve();
  await started;
  expect(await broker.call("slow.name")).toBe("slow");
});

test("a failed start is rolled back, and can be tried again", async () => {
  const started = jest.fn().mockRejectedValueOnce(new Error("No database"));
  const broker = createBroker([
    traced("a"),
    traced("b", { dependencies: "a", started }),
    traced("c", { dependencies: "b" }),
  ]);
  await expect(broker.start()).rejects.toThrow("No database");
  expect([log, broker.state]).toEqual([["+a", "-a"], "stopped"]);
  await broker.start();
  expect(await broker.call("c.name")).toBe("c");
});

test("stop() ends a start that waits, and stops what had started", async () => {
  const broker = createBroker([traced("a"), traced("b", { dependencies: "never" })]);
  const started = failureOf(broker.start());
  await broker.waitForServices("a");
  await broker.stop();
  expect((await started).message).toContain("stop() was called");
  expect(log).toEqual(["+a", "-a"]);
});

test("a service that finishes starting after stop() is stopped, never offered", async () => {
  const [entered, ready] = [deferred(), deferred()];
  const broker = createBroker([
    traced("late", { started: () => (entered.resolve(), ready.promise) }),
  ]);
  const started = failureOf(broker.start());
  await entered.promise;
  await broker.stop();
  await started;
  ready.resolve();
  await until(() => log.includes("-late"));
  expect(broker.registry.hasService("late")).toBe(false);
});

test("start() and stop() may be called twice, and in turn", async () => {
  const broker = createBroker([traced("a")]);
  await broker.stop();
  await Promise.all([broker.start(), broker.start()]);
  await Promise.all([broker.stop(), broker.stop(), broker.start()]);
  expect([log, broker.state]).toEqual([["+a", "-a", "+a"], "started"]);
});

test("the last of start() and stop() wins", async () => {
  const broker = await startBroker([traced("a")]);
  await Promise.allSettled([broker.stop(), broker.start(), broker.stop()]);
  expect(broker.state).toBe("stopped");
});

test("the started option may stop the broker", async () => {
  const broker = createBroker([traced("a")], { started: (own) => own.stop(), ...PATIENT });
  await broker.start();
  expect([log, broker.state]).toEqual([["+a", "-a"], "stopped"]);
});

test("a failing stopped hook is logged, and the others run", async () => {
  const { lines, logger } = collectLogs();
  const stopped = () => Promise.reject(new Error("Stuck"));
  const broker = await startBroker([traced("a"), traced("b", { dependencies: "a", stopped })], {
    logger,
  });
  await broker.stop();
  expect(log).toContain("-a");
  expect(lines.join("\n")).toMatch(/'b' failed while stopping.*Stuck/s);
});

test("waitForServices is woken by another node, and names what it missed", async () => {
  const waiter = await startNode("waiter");
  const waiting = waiter.waitForServices(["a", { name: "b", version: 2 }]);
  await startNode("other", [traced("a"), traced("b", { version: 2 })]);
  expect(await waiting).toMatchObject({ services: ["a", "v2.b"] });
  const error = await failureOf(waiter.waitForServices(["a", "nope"], 5));
  expect(error).toMatchObject({
    name: "MoleculerServerError",
    message: expect.stringContaining("'nope'"),
  });
});

describe.each(PLACES)("with a %s caller", (place) => {
  test("stop() waits for running calls and event handlers", async () => {
    const release = deferred();
    const work = (what: string) => async () => {
      log.push(`${what} began`);
      await release.promise;
      log.push(`${what} ended`);
      return what;
    };
    const { caller, callee } = await startPair(
      place,
      [traced("s", { actions: { work: work("call") }, events: { e: work("event") } })],
      PATIENT,
    );
    const call = caller.call("s.work");
    await caller.emit("e");
    await until(() => log.length === 3);
    const stopped = callee.stop();
    await new Promise(setImmediate);
    release.resolve();
    await stopped;
    expect(await call).toBe("call");
    expect(log.slice(3)).toEqual(["call ended", "event ended", "-s"]);
  });

  test("stop() gives up on work that outlasts gracefulStopTimeout", async () => {
    let signal: AbortSignal | undefined;
    const { caller, callee } = await startPair(place, [
      { name: "s", actions: { hang: (ctx) => ((signal = ctx.signal), new Promise(() => {})) } },
    ]);
    const call = failureOf(caller.call("s.hang", {}, { timeout: 60_000 }));
    await until(() => signal);
    await callee.stop();
    expect(await call).toMatchObject({ type: "REQUEST_REJECTED", retryable: true });
    await aborted(signal!);
  });

  test("replaceService leaves no gap, and lets the old instance finish", async () => {
    const release = deferred<string>();
    const version = (n: number, fields = {}) =>
      traced("s", {
        actions: { n: () => n, slow: () => (log.push("slow"), release.promise) },
        ...fields,
      });
    const { caller, callee } = await startPair(place, [version(1)], PATIENT);
    const slow = caller.call("s.slow");
    await until(() => log.includes("slow"));
    const replaced = callee.replaceService(version(2));
    while ((await caller.call("s.n")) !== 2);
    expect(log).not.toContain("-s");
    release.resolve("old");
    await replaced;
    expect([await slow, log.at(-1)]).toEqual(["old", "-s"]);

    const started = () => Promise.reject(new Error("Broken"));
    await expect(callee.replaceService(version(3, { started }))).rejects.toThrow("Broken");
    expect(await caller.call("s.n")).toBe(2);
  });

  test("a service can be destroyed and added again while running", async () => {
    const { caller, callee } = await startPair(place, [traced("s")]);
    await callee.destroyService("s");
    await expect(caller.call("s.name")).rejects.toThrow("is not found");
    await expect(callee.destroyService("s")).rejects.toThrow("no service 's'");
    callee.createService(traced("s"));
    await caller.waitForServices("s");
    expect(await caller.call("s.name")).toBe("s");
    expect(log).toEqual(["+s", "-s", "+s"]);
  });
});

test("a service that fails to start on a running broker is logged and removed", async () => {
  const { lines, logger } = collectLogs();
  const broker = await startBroker([], { logger });
  broker.createService({ name: "s", started: () => Promise.reject(new Error("Broken")) });
  await until(() => broker.getLocalService("s") === undefined);
  expect(lines.join("\n")).toMatch(/'s' could not start.*Broken/s);
});

test.each([
  [{ name: "a b" }, "'name' is \"a b\""],
  [{ name: "s", actions: { a: {} } }, "'handler' must be a function"],
  [
    { name: "s", actions: { a: { visibility: "secret", handler() {} } } },
    "'visibility' must be one of",
  ],
  [
    { name: "s", actions: { a() {}, b: { name: "a", handler() {} } } },
    "Two actions are named 's.a'",
  ],
  [{ name: "s", events: { "a b"() {} } }, "its name is not valid"],
  [{ name: "s", methods: { broker() {} } }, "'broker' is reserved"],
  [{ name: "$node" }, "has a service '$node' already"],
  [undefined, "Check its import"],
])("the schema %j is refused", (schema, message) => {
  expect(() => createBroker([schema as never])).toThrow(message);
});
