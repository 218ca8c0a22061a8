import { type ExecutionContext, ForbiddenException, UseGuards, UsePipes } from "@nestjs/common";
import { IsInt } from "class-validator";
import {
  Bulkhead,
  Context,
  Cron,
  defineEvent,
  Event,
  Retry,
  Service,
  ServiceBroker,
  Timeout,
  UseInterceptors,
} from "isomerjs";
import { createTestBroker, createTestCluster } from "isomerjs/testing";
import { Shell } from "../../src/runner/repl/shell";
import { useApps } from "../nest/apps";
import { deferred, until } from "../support";
import { DURABLE, listener, useStore } from "./stores";

const { start, create, afterTest } = useStore();
const apps = useApps();

class Order {
  @IsInt() id!: number;
}

const OrderPlaced = defineEvent("order.placed", {
  params: Order,
  durable: true,
  key: (order) => order.id,
});

test("a definition serves classes and schemas, with policies and interceptors", async () => {
  const seen: unknown[] = [];
  @Service("billing")
  @Retry({ retries: 1, delay: 0 })
  class Billing {
    @Event(OrderPlaced)
    @Timeout(10_000)
    @Bulkhead({ concurrency: 1 })
    @UseInterceptors({ intercept: (ctx, next) => (seen.push(`try ${ctx.attempt}`), next(ctx)) })
    bill(order: Order, ctx: Context) {
      if (ctx.attempt === 1) throw new Error("no bank");
      seen.push(order);
    }
  }
  const mailed = jest.fn();
  const mail = { name: "mail", events: { confirm: { ...OrderPlaced, handler: mailed } } };
  const broker = await createTestBroker({ services: [Billing, mail], strict: true });
  afterTest(() => broker.stop());
  await broker.emit(OrderPlaced, { id: 7 });
  await broker.idle();
  expect(seen).toEqual(["try 1", "try 2", expect.any(Order)]);
  expect(mailed).toHaveBeenCalledTimes(1);
  expect(broker.emitted).toMatchObject([{ name: "order.placed", payload: { id: 7 } }]);

  await broker.emit(OrderPlaced, { id: 0.5 });
  await expect(broker.idle()).rejects.toThrow(/failed on the event 'order.placed'/);
  expect(await broker.deadLetters.list()).toHaveLength(2);
});

test("a test cluster is idle only when the events that events set off are handled", async () => {
  const seen: unknown[] = [];
  const relay = listener("relay", "one", (ctx) => ctx.emit("two", ctx.params, DURABLE));
  const sink = listener("sink", "two", ({ params }) => seen.push(params));
  const cluster = await createTestCluster({ a: { services: [sink] }, b: { services: [relay] } });
  afterTest(() => cluster.stop());
  await cluster.nodes.a.emit("one", 1, DURABLE);
  await cluster.idle();
  expect(seen).toEqual([1]);
});

test("Nest's guards and pipes see durable events, and its providers have schedules", async () => {
  const seen: unknown[] = [];
  const guard = {
    canActivate(context: ExecutionContext) {
      if (context.switchToRpc().getData().id === 13) throw new ForbiddenException();
      return true;
    },
  };
  @Service("billing")
  class Billing {
    @Event(OrderPlaced)
    @UseGuards(guard)
    @UsePipes({ transform: ({ id }: Order) => ({ id: id * 2 }) })
    bill(order: Order) {
      seen.push(order.id);
    }

    @Cron("* * * * * *")
    @UseGuards({ canActivate: () => seen.push("guard") > 0 })
    sweep() {
      seen.push(this);
    }
  }
  const { app, broker } = await apps.context({ providers: [Billing] }, { logger: false });
  await broker.emit(OrderPlaced, { id: 4 });
  await broker.emit(OrderPlaced, { id: 13 });
  await broker.idle();
  await until(() => seen.includes(app.get(Billing)));
  expect(seen).toEqual(expect.arrayContaining([8, "guard"]));
  expect(await broker.deadLetters.list()).toMatchObject([{ attempts: 1, error: { code: 403 } }]);
});

test("a plain emit runs a durable handler once, with a warning", async () => {
  const handler = jest.fn(() => Promise.reject(new Error("no bank")));
  const broker = await start({}, listener("billing", "placed", handler));
  await broker.emit("placed", 1);
  await broker.idle();
  expect(handler).toHaveBeenCalledTimes(1);
  expect(broker.warnings()[0]).toMatch(/without being stored.*durable: true/);
  expect(await broker.deadLetters.list()).toEqual([]);
});

test("what a 'started' hook emits is kept, and is handled once every service is up", async () => {
  const seen: unknown[] = [];
  const slow = deferred();
  const broker = create(
    {},
    { name: "orders", started: () => broker.emit("placed", 1, DURABLE).then(slow.resolve) },
    listener("billing", "placed", async (ctx) =>
      seen.push(await ctx.call("tax.rate"), ctx.attempt),
    ),
    {
      name: "tax",
      actions: { rate: () => 20 },
      started: () => slow.promise.then(() => until(() => true)),
    },
  );
  await broker.start();
  await broker.idle();
  expect(seen).toEqual([20, 1]);
});

test("a replaced service and a restarted broker go on where they were", async () => {
  const seen: string[] = [];
  const version = (name: string) =>
    listener("billing", "placed", ({ params }) => seen.push(`${name} ${params}`));
  const broker = await start({ transporter: null }, version("old"));
  await broker.replaceService(version("new"));
  await broker.emit("placed", 1, DURABLE);
  await broker.idle();
  await broker.destroyService("billing");
  await broker.emit("placed", 2, DURABLE);
  await broker.stop();
  await expect(broker.emit("placed", 3, DURABLE)).rejects.toMatchObject({ type: "BROKER_STOPPED" });
  broker.createService(version("back"));
  await broker.start();
  await broker.idle();
  expect(seen).toEqual(["new 1", "back 2"]);
});

test("one key through two services of a group gets a warning", async () => {
  const inGroup = (name: string) => listener(name, name, () => {}, { group: "billing" });
  const broker = await start({}, inGroup("placed"), inGroup("paid"));
  for (const name of ["placed", "paid"]) await broker.emit(name, 1, { ...DURABLE, key: 1 });
  await broker.idle();
  expect(broker.warnings()).toEqual([expect.stringMatching(/no order is kept between/)]);
});

test("a middleware sees a defined event by its name", async () => {
  const seen: unknown[] = [];
  const emit =
    (next: any) =>
    (...args: unknown[]) => (seen.push(...args), next(...args));
  await (await start({ middlewares: [{ emit }] })).emit(OrderPlaced, { id: 7 });
  expect(seen).toEqual(["order.placed", { id: 7 }, { durable: true, key: 7 }]);
});

test("the REPL lists groups and letters, and replays and removes them", async () => {
  const seen: unknown[] = [];
  let isDown = true;
  const bill = ({ params }: Context) =>
    isDown ? Promise.reject(new Error("no bank")) : seen.push(params);
  const broker = await start({}, listener("billing", "*", bill, { retryPolicy: { retries: 0 } }));
  for (const [n, name] of ["a", "b", "b"].entries()) await broker.emit(name, n, DURABLE);
  await broker.idle();
  isDown = false;
  const log = jest.spyOn(console, "log").mockImplementation();
  afterTest(() => log.mockRestore());
  const shell = new Shell(broker, () => {});
  const type = async (line: string) => {
    await shell.run(line, new AbortController().signal);
    return log.mock.lastCall![0];
  };
  expect(await type("groups")).toMatch(/billing +\* +0 +3 +0/);
  expect(await type("dead -e a -l 5")).toMatch(/\n1 .* billing +a +1 +no bank$/);
  expect(await type("dead replay all --event b")).toBe("Done for 2 of 2.");
  expect(await type("dead remove 1 9")).toBe("Done for 1 of 2.");
  expect(await type("schedules")).toContain("Next run");
  await broker.idle();
  expect([seen, await broker.deadLetters.list()]).toEqual([[1, 2], []]);
});

describe("mistakes", () => {
  test.each([
    ["broadcast", "placed", DURABLE, /broadcast\(\) stores nothing/],
    ["emit", "$placed", DURABLE, /stays on its node/],
    ["emit", "placed", { durable: "yes" }, /'durable' must be a boolean/],
    ["emit", "placed", { ...DURABLE, id: "" }, /'id' must be/],
    ["emit", "placed", { ...DURABLE, key: {} }, /'key' must be/],
    ["emit", "placed", { ...DURABLE, meta: { n: 1n } }, /cannot be serialized/],
  ] as const)("%s(%s) is refused (%#)", async (method, name, options: any, message) => {
    await expect((await start({}))[method](name, 1, options)).rejects.toThrow(message);
  });

  test.each([
    [{ placed: { durable: true, from: "earliest", handler() {} } }, /"start" or "now"/],
    [{ placed: { durable: true, handler: [() => {}, () => {}] } }, /a 'group' of its own/],
    [{ "$node.*": { durable: true, handler() {} } }, /cannot be durable/],
  ])("a wrong handler fails the registration (%#)", (events: any, message) => {
    expect(() => create({}, { name: "billing", events })).toThrow(message);
  });

  test("wrong options and definitions are refused", () => {
    expect(() => new ServiceBroker({ eventStore: "mysql://u:secret@db" })).toThrow(
      /^The event store 'mysql' is not supported\. Use/,
    );
    expect(() => new ServiceBroker({ eventStore: { maxAge: -1 } })).toThrow(/eventStore.maxAge/);
    expect(() => new ServiceBroker({ eventStore: "nats://a b" })).toThrow(/URL is malformed/);
    expect(() => defineEvent("a b")).toThrow(/name is not valid/);
    expect(() => defineEvent("a", { key: () => 1 })).toThrow(/Add durable: true/);
    @Service("billing")
    class Billing {
      @Event("placed", { from: "start" }) bill() {}
    }
    expect(() => create({}, Billing)).toThrow(/Billing.bill: 'from' .* Add durable: true/);
  });
});
