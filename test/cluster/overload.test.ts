import type { ServiceSchema } from "isomerjs";
import { useNetwork } from "../support/networks";

const network = useNetwork();
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

beforeEach(
  () => void jest.useFakeTimers({ doNotFake: ["nextTick", "setImmediate", "queueMicrotask"] }),
);
afterEach(() => void jest.useRealTimers());

async function pass(ms: number, each: (elapsed: number) => void = () => {}) {
  for (let elapsed = 0; elapsed < ms; elapsed += 5) {
    each(elapsed);
    for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
    jest.advanceTimersByTime(5);
  }
}

/** Work of `ms` each, of which `size` pieces can run at once. */
function pool(size: number, ms: number) {
  const lanes = Array.from({ length: size }, () => Promise.resolve<unknown>(0));
  let next = 0;
  return () => {
    const lane = next++ % size;
    return (lanes[lane] = lanes[lane]!.then(() => sleep(ms)));
  };
}

/** Starts a callee for each handler, and gives a way to load them at a rate for a while. */
async function cluster(...handlers: (() => unknown)[]) {
  for (const [at, handler] of handlers.entries()) {
    const service: ServiceSchema = {
      name: "s",
      actions: { work: async () => (await handler(), at) },
    };
    await network.start(`callee-${at}`, service);
  }
  const caller = await network.start("caller");
  return async (perSecond: number, ms: number, timeout = 1000) => {
    const result = { answers: [] as { by: number; at: number }[], errors: [] as any[], sent: 0 };
    const start = performance.now();
    await pass(ms + timeout + 100, (elapsed) => {
      for (; result.sent < (perSecond * Math.min(elapsed, ms)) / 1000; result.sent++) {
        caller.call<number>("s.work", {}, { timeout }).then(
          (by) => result.answers.push({ by, at: performance.now() - start }),
          (error) => result.errors.push(error),
        );
      }
    });
    return result;
  };
}

describe("handlers that queue for a shared resource", () => {
  test.each([
    [1, 50, 60],
    [1, 50, 25],
    [1, 50, 80],
    [10, 50, 600],
  ])(
    "%d at a time, of %d ms, at %d a second: it stays busy with work that counts",
    async (size, ms, rate) => {
      const load = await cluster(pool(size, ms));
      const capacity = (size * 1000) / ms;
      const { answers, errors } = await load(rate, 8000);
      for (let second = 0; second < 8; second++) {
        const count = answers.filter(({ at }) => Math.floor(at / 1000) === second).length;
        expect([second, count >= 0.7 * capacity]).toEqual([second, true]);
      }
      expect(errors.filter(({ retryable }) => !retryable)).toEqual([]);
      expect(errors.at(-1)).toMatchObject({
        type: "QUEUE_FULL",
        message: expect.stringContaining("overloaded"),
      });
      expect((await load(capacity / 2, 1000)).errors).toEqual([]);
    },
  );

  test("what one replica turns away goes to another", async () => {
    const load = await cluster(pool(1, 50), () => sleep(200));
    const { errors } = await load(100, 4000);
    expect(errors).toEqual([]);
  });
});

describe("nothing is turned away that would have been answered", () => {
  let count = 0;
  test.each([
    ["slow handlers that all overlap", () => sleep(900)],
    ["handlers of every length", () => sleep((count++ * 7919) % 950)],
    ["handlers that slow down all at once", () => sleep(count++ < 300 ? 10 : 850)],
    ["a resource at nine tenths of its capacity", pool(10, 45)],
  ])("%s", async (_, handler) => {
    count = 0;
    const load = await cluster(handler);
    const { answers, errors, sent } = await load(200, 4000);
    expect([errors, answers.length]).toEqual([[], sent]);
  });

  test("a burst at a shared resource that fits its timeout", async () => {
    const load = await cluster(pool(1, 50));
    expect((await load(100, 1000, 8000)).errors).toEqual([]);
  });
});

describe("balancing", () => {
  const shareOf = (answers: { by: number }[], by: number) =>
    answers.filter((each) => each.by === by).length / answers.length;

  test("avoids a slow replica, and returns to it", async () => {
    let delay = 400;
    const load = await cluster(
      () => sleep(10),
      () => sleep(10),
      () => sleep(delay),
    );
    await load(100, 1000);
    expect(shareOf((await load(100, 3000)).answers, 2)).toBeLessThan(0.03);
    delay = 10;
    expect(shareOf((await load(100, 3000)).answers, 2)).toBeGreaterThan(0.25);
  });

  test("does not take a replica that fails fast for the better one", async () => {
    const load = await cluster(
      () => Promise.reject(new Error("broken")),
      () => sleep(300),
    );
    const { answers, sent } = await load(100, 3000);
    expect(answers.length).toBe(sent / 2);
  });
});
