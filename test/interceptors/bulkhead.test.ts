import { type ActionSchema, type Context, type ServiceSchema } from "isomerjs";
import { deferred, until } from "../support";
import { failureOf, PLACES, startPair } from "../support/topology";

let began: unknown[];
let gate = deferred();
beforeEach(() => void ((began = []), (gate = deferred())));

async function handler({ params }: Context) {
  began.push(params);
  await gate.promise;
  if (params === "fail") throw new Error("Failed");
  return params;
}

function service(
  concurrency: number,
  maxQueueSize: number,
  fields: ActionSchema = {},
): ServiceSchema {
  const bulkhead = { enabled: true, concurrency, maxQueueSize };
  return {
    name: "s",
    actions: { a: { bulkhead, handler, ...fields } },
    events: { e: { bulkhead, handler } },
  };
}

describe.each(PLACES)("with a %s handler", (place) => {
  test("calls run up to the limit, then wait in order, then are refused", async () => {
    const { caller } = await startPair(place, [service(2, 3)]);
    const calls = ["fail", 1, 2, 3, 4].map((n) => caller.call("s.a", n).catch(() => "failed"));
    expect(await failureOf(caller.call("s.a", 5))).toMatchObject({
      name: "QueueIsFullError",
      code: 429,
    });
    expect(began).toEqual(["fail", 1]);
    gate.resolve();
    expect(await Promise.all(calls)).toEqual(["failed", 1, 2, 3, 4]);
    expect(began).toEqual(["fail", 1, 2, 3, 4]);
  });

  test("a waiter that times out or is cancelled never runs, and frees its place", async () => {
    const { caller } = await startPair(place, [service(1, 2)]);
    const controller = new AbortController();
    const first = caller.call("s.a", "first");
    const cancelled = failureOf(caller.call("s.a", "cancelled", { signal: controller.signal }));
    await expect(caller.call("s.a", "late", { timeout: 20 })).rejects.toThrow("timed out");
    controller.abort();
    await cancelled;
    await caller.ping();
    const last = caller.call("s.a", "last");
    await caller.ping();
    gate.resolve();
    await Promise.all([first, last]);
    expect(began).toEqual(["first", "last"]);
  });

  test("a handler that outlives its timeout keeps its slot", async () => {
    const { caller } = await startPair(place, [service(1, 0)]);
    await failureOf(caller.call("s.a", 1, { timeout: 20 }));
    await expect(caller.call("s.a", 2)).rejects.toThrow("is full");
    gate.resolve();
  });

  test("it limits event handlers too", async () => {
    const { caller, callee } = await startPair(place, [service(1, 1)]);
    for (const n of [1, 2, 3]) await caller.emit("e", n);
    await caller.ping();
    expect(began).toEqual([1]);
    gate.resolve();
    await callee.idle();
    expect(began).toEqual([1, 2]);
  });

  test("a broker-wide bulkhead lets start-up's internal events through", async () => {
    const seen: unknown[] = [];
    const services = Array.from({ length: 30 }, (_, n) => ({
      name: `s${n}`,
      events: { "$services.changed": () => (seen.push(n), gate.promise) },
    }));
    await startPair(place, services, {
      bulkhead: { enabled: true, concurrency: 1, maxQueueSize: 1 },
    });
    await until(() => seen.filter((n) => n === 0).length >= 30);
    gate.resolve();
  });

  test("the action's fallback answers when it is full", async () => {
    const { caller } = await startPair(place, [
      service(1, 0, { fallback: (_ctx, error) => error.name }),
    ]);
    const first = caller.call("s.a", 1);
    expect(await caller.call("s.a", 2)).toBe("QueueIsFullError");
    gate.resolve();
    await first;
  });
});
