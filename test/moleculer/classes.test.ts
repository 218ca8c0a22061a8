import { IsInt } from "class-validator";
import * as Isomer from "isomerjs";
import { Action, Cache, CacheEvict, type Client, Context, Ctx, Event } from "isomerjs";
import { Cron, InjectClient, Meta, Retry, Service, Timeout } from "isomerjs";
import { Errors } from "isomerjs/moleculer";
import { until } from "../support";
import { useBrokers } from "./brokers";

const create = useBrokers();

class Lookup {
  @IsInt() id!: number;
}

const prices = {
  name: "prices",
  actions: {
    get(ctx) {
      if (ctx.params.id === 0) throw new Errors.MoleculerClientError("Unpriced", 404, "UNPRICED");
      ctx.meta.pricedFor = ctx.caller;
      return [ctx.params.id * 10, ctx.level, ctx.meta.user];
    },
  },
};

interface Prices {
  get(params: { id: number }): unknown;
}

@Service({ name: "orders", dependencies: ["prices"] })
class Orders {
  heard: unknown[] = [];
  runs = 0;
  constructor(@InjectClient("prices") private readonly prices: Client<Prices>) {}

  @Action({ rest: "GET /:id", params: { id: "number" } })
  async get({ id }: { id: number }, @Meta("user") user: string) {
    return { user, price: await this.prices.get({ id }) };
  }

  @Action()
  async place(@Ctx() ctx: Context) {
    await ctx.emit("order.placed", 1);
    return ctx
      .call("prices.get", { id: 0 })
      .catch((error) => error instanceof Isomer.MoleculerClientError);
  }

  @Action()
  @Retry({ retries: 2, delay: 1 })
  flaky() {
    if (++this.runs < 3) throw new Isomer.MoleculerServerError("Not yet");
    return this.runs;
  }

  @Action()
  @Timeout(20)
  hang(@Ctx() ctx: Context) {
    return new Promise(() =>
      ctx.signal.addEventListener("abort", () => this.heard.push("aborted")),
    );
  }

  @Action()
  @Cache({ keys: ["id"] })
  count(_params: Lookup) {
    return ++this.runs;
  }

  @Action()
  @CacheEvict("orders.count:*")
  reset() {}

  @Event("user.*")
  onUser(@Ctx() ctx: Context) {
    this.heard.push(ctx.params);
  }

  @Event("$broker.started")
  onStarted() {
    this.heard.push("started");
  }
}

function guard(passed: string[]) {
  const noting =
    (kind) =>
    (next, { name }) =>
    (ctx) => {
      if (!name.startsWith("$")) passed.push(`${kind} ${name}`);
      return ctx.meta.user === "stranger" ? Promise.reject(new Error("Refused")) : next(ctx);
    };
  return { localAction: noting("action"), localEvent: noting("event") };
}

describe.each(["on its node", "from another node"])("a decorated class, called %s", (place) => {
  let caller, host, orders: Orders, passed: string[], placed: unknown[];

  beforeEach(async () => {
    [passed, placed] = [[], []];
    const mail = {
      name: "mail",
      dependencies: "orders",
      events: { "order.*": (ctx) => placed.push(ctx.caller) },
    };
    const options = { transporter: "Fake", cacher: true };
    host = create(
      { ...options, nodeID: "host", middlewares: [guard(passed)] },
      mail,
      Orders,
      prices,
    );
    caller = place === "on its node" ? host : create({ ...options, nodeID: "caller" });
    orders = host.getLocalService("orders").instance;
    await host.start();
    if (caller !== host) await caller.start();
  });

  test("stands behind the middlewares, and continues the chain", async () => {
    const meta = { user: "Ada" };
    const answer = await caller.call("orders.get", { id: 4 }, { meta });
    expect(answer).toEqual({ user: "Ada", price: [40, 2, "Ada"] });
    expect(meta).toEqual({ user: "Ada", pricedFor: "orders" });
    expect(passed).toEqual(["action orders.get", "action prices.get"]);
    const refused = caller.call("orders.get", { id: 4 }, { meta: { user: "stranger" } });
    await expect(refused).rejects.toThrow("Refused");
  });

  test("is called through a typed client", async () => {
    const answer = await caller.client(Orders).get({ id: 1 }, { meta: { user: "Ada" } });
    expect(answer).toEqual({ user: "Ada", price: [10, 2, "Ada"] });
    expect(passed).toEqual(["action orders.get", "action prices.get"]);
  });

  test("shares error classes with the schemas around it", async () => {
    await expect(caller.call("orders.count", { id: "x" })).rejects.toBeInstanceOf(
      Errors.ValidationError,
    );
    expect(await caller.call("orders.place")).toBe(true);
    expect(placed).toEqual(["orders"]);
  });

  test("hears each event once", async () => {
    await caller.emit("user.created", 1);
    await caller.broadcast("user.created", 2);
    await until(() => orders.heard.length === 3);
    expect(orders.heard).toEqual(["started", 1, 2]);
    expect(passed).toEqual(["event user.*", "event user.*"]);
  });

  test("keeps its policies", async () => {
    expect(await caller.call("orders.flaky")).toBe(3);
    await expect(caller.call("orders.hang")).rejects.toBeInstanceOf(Errors.RequestTimeoutError);
    await until(() => orders.heard.includes("aborted"));
  });

  test("uses the broker's cacher", async () => {
    const count = () => caller.call("orders.count", { id: 1 });
    expect([await count(), await count()]).toEqual([1, 1]);
    await host.cacher.del("orders.count:1");
    expect(await count()).toBe(2);
    await caller.call("orders.reset");
    expect(await count()).toBe(3);
  });

  test("is listed for gateways, and can be destroyed", async () => {
    const [{ action }] = caller.registry
      .getActionList()
      .filter(({ name }) => name === "orders.get");
    expect(action).toMatchObject({ rest: "GET /:id", params: { id: "number" } });
    await host.destroyService("orders");
    await expect(caller.call("orders.get", { id: 1 })).rejects.toMatchObject({ code: 404 });
    expect(host.services.map(({ name }) => name)).toEqual(["$node", "mail", "prices"]);
  });
});

test("a class joins a running broker, with the lifecycle hooks of middlewares", async () => {
  const steps: string[] = [];
  @Service({ name: "late" })
  class Late {
    started() {
      steps.push("own started");
    }
    stopped() {
      steps.push("own stopped");
    }
    @Action() hello() {
      return "hello";
    }
  }
  const hooks = ["Created", "Starting", "Started", "Stopping", "Stopped"].map((step) => [
    `service${step}`,
    ({ name }) => name === "late" && steps.push(step),
  ]);
  const broker = create({ middlewares: [Object.fromEntries(hooks)] });
  await broker.start();
  await broker.register(Late).waitForServices("late");
  expect(await broker.call("late.hello")).toBe("hello");
  await broker.stop();
  expect(steps.join()).toBe("Created,Starting,own started,Started,Stopping,own stopped,Stopped");
});

test("a class has durable handlers and schedules, and a schema emits to it", async () => {
  const [passed, heard] = [[] as string[], [] as unknown[]];
  let ticks = 0;
  @Service({ name: "billing" })
  class Billing {
    @Event("order.paid", { durable: true })
    @Retry({ retries: 1, delay: 1 })
    bill(@Ctx() ctx: Context) {
      heard.push(["class", ctx.params, ctx.meta.user, ctx.attempt]);
      if (ctx.attempt === 1) throw new Isomer.MoleculerServerError("Not yet");
    }

    @Cron("* * * * * *")
    tick() {
      ticks++;
    }
  }
  const events = { "order.paid": (ctx) => heard.push(["schema", ctx.params]) };
  const broker = create({ middlewares: [guard(passed)] }, Billing, { name: "mail", events });
  await broker.start();
  await broker.emit("order.paid", 7, { durable: true, meta: { user: "Ada" } });
  await until(() => heard.length >= 3 && ticks > 0);
  expect(heard.sort()).toEqual([
    ["class", 7, "Ada", 1],
    ["class", 7, "Ada", 2],
    ["schema", 7],
  ]);
  expect(passed.filter((entry) => entry === "event order.paid")).toHaveLength(3);
});
