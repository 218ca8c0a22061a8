import { Action, type Client, Context, Event, InjectClient, Service } from "isomerjs";
import { createTestBroker, type TestBrokerOptions } from "isomerjs/testing";
import { injectable, singleton } from "tsyringe";
import { cleanUpAfterEach } from "../support";

const cleanUp = cleanUpAfterEach();

async function start(options?: TestBrokerOptions) {
  const broker = await createTestBroker(options);
  cleanUp(() => broker.stop());
  return broker;
}

@singleton()
class Clock {
  now() {
    return "real";
  }
}

@injectable()
class Stamper {
  constructor(readonly clock: Clock) {}
}

@Service({ name: "orders", dependencies: [{ name: "users", version: 2 }] })
class OrdersService {
  readonly mailed: unknown[] = [];

  constructor(
    private readonly stamper: Stamper,
    @InjectClient("v2.users") private readonly users: Client<any>,
  ) {}

  @Action() async place(params: { user: number }, ctx: Context) {
    const order = { user: await (this.users as any).get(params), at: this.stamper.clock.now() };
    await ctx.emit("order.placed", order, { headers: { urgent: true } });
    return order;
  }

  @Event("order.placed") async mail(order: unknown) {
    await new Promise((resolve) => setTimeout(resolve, 5));
    this.mailed.push(order);
  }
}

const orders = { services: [OrdersService], stubs: { "v2.users.get": "Ada" } };
const fake = { now: () => "fake" };

test.each([
  ["a value", { useValue: fake }],
  ["a factory", { useFactory: () => fake }],
  [
    "a class",
    {
      useClass: class {
        now = fake.now;
      },
    },
  ],
])("%s overrides a provider at any depth, for that broker alone", async (_, provider) => {
  const overridden = await start({ ...orders, providers: [{ token: Clock, ...provider }] });
  expect(await overridden.call("orders.place")).toMatchObject({ at: "fake" });
  expect(await (await start(orders)).call("orders.place")).toMatchObject({ at: "real" });
});

test("a class that injects a later service gets the instance that serves", async () => {
  @Service("counter")
  class Counter {
    count = 0;
    @Action() add() {
      this.count++;
    }
  }
  @Service("report")
  class Report {
    constructor(private readonly counter: Counter) {}
    @Action() read() {
      return this.counter.count;
    }
  }
  const broker = await start({ services: [Report, Counter, { name: "plain" }] });
  await broker.call("counter.add");
  expect(await broker.call("report.read")).toBe(1);
  expect(broker.getLocalService("plain")).toBeDefined();
});

describe("a stub", () => {
  test("satisfies a dependency, computes or throws, and can be changed", async () => {
    const broker = await start(orders);
    await broker.stub("v2.users.get", ({ user }: any, ctx: Context) => `${user} for ${ctx.caller}`);
    expect(await broker.call("orders.place", { user: 7 })).toMatchObject({ user: "7 for orders" });
    await broker.stub("v2.users.get", () => Promise.reject(new Error("Down.")));
    await expect(broker.call("orders.place")).rejects.toThrow("Down.");
  });

  test("joins others of its service, also several at once", async () => {
    const broker = await start({ stubs: { "users.a": 0 } });
    await Promise.all([broker.stub("users.b", null), broker.stub("users.c", false)]);
    const calls = ["a", "b", "c"].map((name) => broker.call(`users.${name}`));
    expect(await Promise.all(calls)).toEqual([0, null, false]);
  });

  test("is refused for a real service or a bad name, and spoils no other", async () => {
    const broker = await start(orders);
    await expect(broker.stub("orders.place", 1)).rejects.toThrow(/real service 'orders'/);
    await expect(broker.stub("get", 1)).rejects.toThrow(/full name/);
    await expect(broker.stub("v2.users.a b", 1)).rejects.toThrow(/not valid/);
    await broker.stub("v2.users.list", []);
    expect(await broker.call("v2.users.list")).toEqual([]);
  });
});

test("calls and events are recorded, and idle waits for the handlers", async () => {
  const broker = await start(orders);
  const order = await broker.call("orders.place", { user: 7 }, { meta: { tenant: "t" } });
  const meta = { tenant: "t" };
  expect(broker.calls).toEqual([
    { action: "orders.place", params: { user: 7 }, meta, headers: {} },
    { action: "v2.users.get", params: { user: 7 }, meta, headers: {} },
  ]);
  expect(broker.emitted).toEqual([
    { name: "order.placed", payload: order, type: "emit", meta, headers: { urgent: true } },
  ]);
  const { mailed } = broker.container.resolve(OrdersService);
  expect(mailed).toEqual([]);
  await broker.idle();
  expect(mailed).toEqual([order]);
});

test("the record keeps the last 10,000 events, heard or not", async () => {
  const broker = await start();
  for (let i = 0; i <= 10_000; i++) void broker.broadcast("tick", i, "group");
  expect(broker.emitted).toHaveLength(10_000);
  expect(broker.emitted[0]).toMatchObject({ payload: 1, type: "broadcast", groups: ["group"] });
});

test("a missing dependency is named, and what had started is stopped", async () => {
  const stopped = jest.fn();
  const services = [OrdersService, { name: "other", stopped }];
  await expect(createTestBroker({ services, dependencyTimeout: 10 })).rejects.toThrow(/v2\.users/);
  expect(stopped).toHaveBeenCalledTimes(1);
});

test("it starts, waits and stops under fake timers", async () => {
  jest.useFakeTimers({ doNotFake: ["nextTick"] });
  cleanUp(() => jest.useRealTimers());
  const broker = await createTestBroker({ stubs: { "a.b": 1 } });
  expect(await broker.call("a.b")).toBe(1);
  await broker.idle();
  await broker.stop();
  expect(jest.getTimerCount()).toBe(0);
});
