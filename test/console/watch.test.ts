import { cleanUpAfterEach } from "../support";
import { starters } from "./support";

const { node } = starters(cleanUpAfterEach());

beforeEach(() => jest.useFakeTimers({ doNotFake: ["nextTick", "setImmediate", "queueMicrotask"] }));
afterEach(() => jest.useRealTimers());

const shop = {
  name: "shop",
  actions: {
    buy: (ctx: any) => ctx.call("stock.take", ctx.params),
    wait: (ctx: any) => new Promise((resolve) => setTimeout(resolve, ctx.params.ms)),
  },
};
const stock = {
  name: "stock",
  actions: {
    take({ params }: any) {
      if (params.fail) throw Object.assign(new Error("Sold out"), { data: { key: "hush" } });
    },
  },
};

async function watched(options = {}, query = {}) {
  const broker = await node(options, shop, stock);
  const watch = (more = {}) => broker.call<any>("$node.watch", { ...query, ...more });
  await broker.call("shop.buy", {});
  await watch();
  const period = async () => {
    jest.advanceTimersByTime(1000);
    return (await watch()).periods.at(-1);
  };
  return { broker, watch, period };
}

const figuresOf = (period: any, name: string) => period.handlers.find((h: any) => h.name === name);

test("counts every run and failure by its caller, and bounds what it keeps of them", async () => {
  const { broker, period } = await watched();
  for (let n = 0; n < 5000; n++)
    await broker.call("shop.buy", { fail: n % 10 === 0 }).catch(() => {});
  await broker.call("stock.take", {});
  const result = await period();
  expect(figuresOf(result, "stock.take").callers).toEqual([
    { caller: null, calls: 1, errors: 0 },
    { caller: "shop", calls: 5000, errors: 500 },
  ]);
  expect([result.spans.length, result.failures.length]).toEqual([300, 20]);
  expect(result.failures[0]).toMatchObject({ name: "stock.take", message: "Sold out" });
  expect(JSON.stringify(result)).not.toContain("hush");
  expect((await period()).handlers).toEqual([]);
});

test("times runs to within 5%", async () => {
  const { broker, period } = await watched();
  const calls = Promise.all([10, 10, 200].map((ms) => broker.call("shop.wait", { ms })));
  await jest.advanceTimersByTimeAsync(200);
  await calls;
  const [[fast, two], [slow, one]] = figuresOf(await period(), "shop.wait").latencies;
  expect([fast / 10, two, slow / 200, one]).toEqual([
    expect.closeTo(1, 1),
    2,
    expect.closeTo(1, 1),
    1,
  ]);
});

test("traces a request whole or not at all", async () => {
  const { broker, period } = await watched({}, { traceEvery: 10 });
  for (let n = 0; n < 500; n++) await broker.call("shop.buy", {}, { requestID: `order-${n}` });
  const { spans } = await period();
  const named = (name: string) => spans.filter((span: any) => span.name === name);
  expect(named("stock.take").map((s: any) => s.parentID)).toEqual(
    named("shop.buy").map((s: any) => s.id),
  );
  expect(spans.length / 2).toBeGreaterThan(30);
  expect(spans.length / 2).toBeLessThan(70);
});

test("gives each of two consoles every period once", async () => {
  const { broker, watch, period } = await watched();
  await broker.call("shop.buy", {});
  await period();
  await period();
  const { lease } = await watch();
  const numbers = async (query: object) => (await watch(query)).periods.map((p: any) => p.number);
  expect(await numbers({ lease, after: 0 })).toEqual([1, 2]);
  expect(await numbers({ lease, after: 1 })).toEqual([2]);
  expect(await numbers({ lease: "of an earlier run", after: 9 })).toEqual([1, 2]);
  await expect(watch({ traceEvery: 0 })).rejects.toThrow("traceEvery");
});

test("leaves the call path as it was once the lease has run out, and wraps no middleware twice", async () => {
  const localAction = jest.fn((next: any) => next);
  const broker = await node(
    { middlewares: [{ localAction }] },
    {
      name: "s",
      actions: { stack: () => new Error().stack },
    },
  );
  jest.replaceProperty(Error, "stackTraceLimit", 50);
  const isTapped = async () => (await broker.call<string>("s.stack")).includes("handler-tap");
  expect(await isTapped()).toBe(false);
  const wrapped = localAction.mock.calls.length;
  await broker.call("$node.watch");
  jest.advanceTimersByTime(9000);
  expect(await isTapped()).toBe(true);
  jest.advanceTimersByTime(1001);
  expect(await isTapped()).toBe(false);
  expect(localAction).toHaveBeenCalledTimes(wrapped);
});

test("names a breaker that opened before anybody watched", async () => {
  const circuitBreaker = { enabled: true, minRequestCount: 1, check: () => true };
  const broker = await node({ nodeID: "a", circuitBreaker }, stock);
  await broker.call("stock.take", { fail: true }).catch(() => {});
  expect((await broker.call<any>("$node.watch")).breakers).toEqual([
    { action: "stock.take", nodeID: "a", state: "open" },
  ]);
});
