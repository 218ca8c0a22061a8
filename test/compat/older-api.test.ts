import { MoleculerRetryableError } from "isomerjs";
import { recordingLogger, until } from "../support";
import { useBrokers } from "./set-up";

const { create, start, join } = useBrokers();

describe("calls", () => {
  test.each<[object, object]>([
    [{}, { retryCount: 2 }],
    [{}, { retry: 2 }],
    [{ requestRetry: 2 }, {}],
  ])("are retried with the options %j and %j", async (options, callOptions) => {
    const fail = jest.fn(() => Promise.reject(new MoleculerRetryableError("Busy.")));
    const broker = await start(
      { ...options, retryPolicy: { delay: 1 } },
      { name: "s", actions: { fail } },
    );
    await expect(broker.call("s.fail", {}, callOptions)).rejects.toThrow("Busy.");
    expect(fail).toHaveBeenCalledTimes(3);
  });

  test("fall back to the cacher after a timeout, which null turns off", async () => {
    const slow = () => new Promise((resolve) => setTimeout(resolve, 30, "slow"));
    const options = { cacher: "memory", requestTimeout: 1 };
    const broker = await start(options, { name: "s", actions: { slow } });
    await broker.cacher!.set("RequestTimeoutError of s.slow", "common");
    const fallbackResponse = (ctx: any, error: Error) =>
      broker.cacher!.get(`${error.name} of ${ctx.action.name}`);
    expect(await broker.call("s.slow", {}, { fallbackResponse })).toBe("common");
    expect(await broker.call("s.slow", {}, { timeout: null })).toBe("slow");
  });

  test("stop at maxCallLevel", async () => {
    const loop = jest.fn((ctx: any) => ctx.call("s.loop"));
    const broker = await start({ maxCallLevel: 5 }, { name: "s", actions: { loop } });
    await expect(broker.call("s.loop")).rejects.toMatchObject({ name: "MaxCallLevelError" });
    expect(loop).toHaveBeenCalledTimes(5);
  });
});

test("waitForServices takes names, versions, a timeout and an interval", async () => {
  const broker = await start({}, { name: "users" });
  const waiting = broker.waitForServices([{ name: "posts", version: 2 }, { name: "users" }]);
  await expect(broker.waitForServices("v2.posts", 5, 500)).rejects.toMatchObject({
    name: "MoleculerServerError",
  });
  broker.createService({ name: "posts", version: 2 });
  await expect(waiting).resolves.toMatchObject({ services: ["v2.posts", "users"] });
});

test.each<[object, object, boolean]>([
  [{}, {}, false],
  [{}, { context: false }, true],
  [{ legacyEventHandlers: true }, {}, true],
  [{ legacyEventHandlers: true }, { context: true }, false],
])("with %j, an event handler with %j gets the payload: %s", async (options, fields, isLegacy) => {
  let args: any[] | undefined;
  const handler = (...given: unknown[]) => void (args = given);
  await join("a", options, { name: "s", events: { "user.*": { ...fields, handler } } });
  await (await join("b")).emit("user.created", { id: 1 });
  const [ctx] = await until(() => args);
  expect(isLegacy ? args : [ctx.params, ctx.nodeID, ctx.eventName]).toEqual([
    { id: 1 },
    "b",
    "user.created",
  ]);
});

describe("on, once and off", () => {
  test("hear by name and by wildcard, until removed", async () => {
    const [named, wild, first] = [jest.fn(), jest.fn(), jest.fn()];
    const broker = await start({ nodeID: "n" });
    broker.on("user.created", named).on("user.*", wild).once("**", first);
    await broker.emit("user.created", 1);
    broker.off("user.created", named);
    await broker.emitLocal("user.created", 2);
    await broker.emit("post.created", 3);
    expect(named.mock.calls).toEqual([[1, "n", "user.created"]]);
    expect(wild.mock.calls.map(([payload]) => payload)).toEqual([1, 2]);
    expect(first).toHaveBeenCalledTimes(1);
  });

  test.each([false, true])(
    "hear every emit of every node, and take none from a service (disableBalancer: %s)",
    async (disableBalancer) => {
      const [handler, onA, onB] = [jest.fn(), jest.fn(), jest.fn()];
      const a = await join("a", { disableBalancer }, { name: "s", events: { tick: handler } });
      const [b, c] = [await join("b", { disableBalancer }), await join("c", { disableBalancer })];
      a.on("tick", onA);
      b.on("tick", onB);
      await until(() => c.registry.getEventList().length === 3);
      await c.emitLocal("tick", "local");
      for (const n of [1, 2]) await c.emit("tick", n);
      await until(() => [handler, onA, onB].every(({ mock }) => mock.calls.length >= 2));
      expect(onB.mock.calls).toEqual([1, 2].map((n) => [n, "c", "tick"]));
    },
  );

  test("work before the start and after a restart", async () => {
    const [other, listener] = [await join("other"), jest.fn()];
    const broker = await join("n", { created: (own: any) => own.on("tick", listener) });
    await broker.stop();
    await broker.start();
    await other.emit("tick");
    await until(() => listener.mock.calls.length === 1);
  });

  test("log a listener that fails, and run the others", async () => {
    const [logger, next] = [recordingLogger(), jest.fn()];
    const broker = await start({ logger });
    broker.on("tick", () => Promise.reject(new Error("oops"))).on("tick", next);
    await broker.emit("tick");
    await broker.idle();
    expect(next).toHaveBeenCalledTimes(1);
    expect(logger.lines.at(-1)).toMatch(/^error: A listener of 'tick' failed.*oops/);
  });

  test("refuse what is no pattern or no function", () => {
    expect(() => create().on("a b", () => {})).toThrow(/"a b"/);
    expect(() => create().on("a", undefined as never)).toThrow(/a function/);
  });
});
