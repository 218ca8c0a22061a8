import {
  type ActionSchema,
  type Context,
  MoleculerClientError,
  MoleculerRetryableError,
  type ServiceSchema,
} from "isomerjs";
import { until } from "../support";
import { failureOf, PLACES, startBroker, startNode, startPair } from "../support/topology";

let runs: number;
beforeEach(() => void (runs = 0));
afterEach(() => void jest.useRealTimers());

function failing(fields: ActionSchema = {}, times = Infinity): ServiceSchema {
  const handler = () => {
    if (++runs > times) return "ok";
    throw new MoleculerRetryableError("Busy", 503, "BUSY");
  };
  return { name: "s", actions: { a: { handler, ...fields } } };
}

const quick = (retries: number) => ({ retryPolicy: { enabled: true, retries, delay: 0 } });

describe.each(PLACES)("with a %s handler", (place) => {
  test("3 retries on both sides make 4 runs, and end in the action's own error", async () => {
    const { caller } = await startPair(place, [failing()], quick(3));
    expect(await failureOf(caller.call("s.a"))).toMatchObject({ message: "Busy", type: "BUSY" });
    expect(runs).toBe(4);
  });

  test("the action's policy beats the broker's, and the call option beats both", async () => {
    const { caller } = await startPair(place, [failing(quick(1))], quick(5));
    const count = async (options?: object) => (
      (runs = 0),
      await failureOf(caller.call("s.a", {}, options)),
      runs
    );
    expect([await count(), await count({ retries: 2 }), await count({ retries: 0 })]).toEqual([
      2, 3, 1,
    ]);
  });

  test.each(["retries", "retryCount", "retry"])(
    "the call option %s works with the policy off",
    async (name) => {
      const { caller } = await startPair(place, [failing({}, 2)], { retryPolicy: { delay: 1 } });
      expect(await caller.call("s.a", {}, { [name]: 2 })).toBe("ok");
    },
  );

  test("requestRetry turns the policy on", async () => {
    const { caller } = await startPair(place, [failing({}, 1)], { requestRetry: 1 });
    expect(await caller.call("s.a")).toBe("ok");
  });

  test("only what check accepts is retried", async () => {
    const handler = () => (runs++, Promise.reject(new MoleculerClientError("Bad", 418)));
    const { caller } = await startPair(place, [failing({ handler })], quick(2));
    await failureOf(caller.call("s.a"));
    expect(runs).toBe(1);
    await caller.stop();
    const retryPolicy = {
      ...quick(2).retryPolicy,
      check: ({ code }: { code?: number }) => code === 418,
    };
    await failureOf((await startBroker([failing({ handler })], { retryPolicy })).call("s.a"));
    expect(runs).toBe(4);
  });

  test("each attempt gets the timeout afresh, and a context of its own", async () => {
    const seen: unknown[] = [];
    const handler = (ctx: Context) => {
      seen.push([ctx.headers.$timeout, ctx.signal.aborted, ctx.locals.used]);
      ctx.locals.used = true;
      return ++runs < 3 ? new Promise(() => {}) : "ok";
    };
    const { caller } = await startPair(place, [failing({ handler, timeout: 150, ...quick(2) })]);
    expect(await caller.call("s.a")).toBe("ok");
    expect(seen).toEqual(Array(3).fill([150, false, undefined]));
  });

  test("an abort ends the wait between attempts at once", async () => {
    const retryPolicy = { enabled: true, delay: 600_000, maxDelay: 600_000 };
    const { caller } = await startPair(place, [failing({ retryPolicy })]);
    const controller = new AbortController();
    const call = failureOf(caller.call("s.a", {}, { signal: controller.signal }));
    await until(() => runs);
    await caller.idle();
    controller.abort();
    expect(await call).toMatchObject({ type: "REQUEST_CANCELLED" });
  });

  test("a budget stops a storm", async () => {
    const retryPolicy = { ...quick(5).retryPolicy, budget: { ratio: 0.1, minPerSecond: 0 } };
    const { caller } = await startPair(place, [failing()], { retryPolicy });
    await Promise.all(Array.from({ length: 100 }, () => failureOf(caller.call("s.a"))));
    expect(runs).toBe(110);
  });

  test("an action that appears between attempts is found", async () => {
    const { caller, callee } = await startPair(place, [], {
      retryPolicy: { delay: 10, maxDelay: 10 },
    });
    const call = caller.call("s.a", {}, { retries: 1000 });
    callee.createService(failing({}, 0));
    expect(await call).toBe("ok");
  });
});

test("delays are jittered below the curve", async () => {
  const times: number[] = [];
  const handler = () => (
    times.push(performance.now()),
    Promise.reject(new MoleculerRetryableError())
  );
  const broker = await startBroker([failing({ handler })], {
    retryPolicy: { enabled: true, retries: 6 },
  });
  jest.useFakeTimers();
  const call = failureOf(broker.call("s.a"));
  await jest.advanceTimersByTimeAsync(10_000);
  await call;
  const shares = [100, 200, 400, 800, 1600, 2000].map(
    (curve, i) => (times[i + 1]! - times[i]!) / curve,
  );
  expect(shares.every((share) => share >= 0.5 && share <= 1)).toBe(true);
  expect(new Set(shares).size).toBeGreaterThan(1);
});

test("a retry prefers another node, even to the local one", async () => {
  const caller = await startNode("bad", [failing()], quick(1));
  await startNode("good", [failing({ handler: () => "good" })]);
  for (let i = 0; i < 4; i++) expect(await caller.call("s.a")).toBe("good");
  expect(runs).toBe(4);
});

test("stop() ends a wait between attempts", async () => {
  const broker = await startBroker([failing()], {
    retryPolicy: { enabled: true, delay: 600_000, maxDelay: 600_000 },
  });
  const call = failureOf(broker.call("s.a"));
  await broker.stop();
  expect((await call).message).toContain("the broker has stopped");
});
