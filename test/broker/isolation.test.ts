import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { type Context, type ServiceBroker, type ServiceSchema } from "isomerjs";
import { deferred, until } from "../support";
import { failureOf, PLACES, startBroker, startPair } from "../support/topology";

type Echo = { meta(): object };

const never = () => new Promise<never>(() => {});
const echo: ServiceSchema = { name: "echo", actions: { meta: (ctx) => ({ ...ctx.meta }) } };
const as = (tenant: string) => ({ meta: { tenant } });

describe.each(PLACES)("with a %s handler", (place) => {
  test("a slow nested call does not undo what changed in meta meanwhile", async () => {
    const release = deferred();
    const { caller } = await startPair(place, [
      {
        name: "s",
        actions: {
          slow: (ctx) => release.promise.then(() => void (ctx.meta.slow = true)),
          login: (ctx) => void (ctx.meta.user = { id: 2 }),
        },
      },
    ]);
    caller.createService({
      name: "front",
      actions: {
        async run(ctx) {
          const slow = ctx.call("s.slow");
          await ctx.call("s.login");
          ctx.meta.step = 2;
          delete ctx.meta.secret;
          release.resolve();
          await slow;
          return ctx.meta;
        },
      },
    });
    await caller.waitForServices("front");
    const meta = { user: { id: 1 }, step: 1, secret: "x" };
    expect(await caller.call("front.run", {}, { meta })).toEqual({
      user: { id: 2 },
      step: 2,
      slow: true,
    });
  });

  test("a client's default meta takes nothing from one call to the next", async () => {
    const actions: ServiceSchema["actions"] = {
      login: (ctx) => void (ctx.meta.user = "ada"),
      meta: (ctx) => ({ ...ctx.meta }),
    };
    const { caller } = await startPair(place, [{ name: "s", actions }]);
    const client = caller.client<Echo & { login(): void }>("s", as("acme"));
    const meta = {};
    await client.login();
    await client.login(undefined, { meta });
    expect(await client.meta()).toEqual({ tenant: "acme" });
    expect(meta).toMatchObject({ user: "ada" });
  });

  test("an error whose fields cannot be read still fails the call", async () => {
    const error = Object.defineProperty(new Error(), "code", {
      get() {
        throw new Error("Unreadable");
      },
    });
    const { caller, callee } = await startPair(place, [
      { name: "s", actions: { a: () => Promise.reject(error) } },
    ]);
    expect(await caller.call("s.a").catch(() => "failed")).toBe("failed");
    await callee.idle();
  });
});

describe("an injected client", () => {
  let broker: ServiceBroker;
  let seen: object[];
  let look: (options?: object) => Promise<unknown>;

  async function start(actions: ServiceSchema["actions"]) {
    broker = await startBroker([echo, { name: "s", actions }]);
    const client = broker.ambientClient<Echo>("echo");
    seen = [];
    look = async (options) => seen.push(await client.meta(undefined, options));
  }

  test("carries no request into the hooks of a service that the request adds or removes", async () => {
    await start({
      async cycle() {
        const hooks = { created: () => look(), started: () => look(), stopped: () => look() };
        await broker.replaceService({ name: "job", ...hooks });
        await broker.destroyService("job");
        await look();
      },
    });
    await broker.call("s.cycle", {}, as("acme"));
    expect(seen).toEqual([{}, {}, {}, { tenant: "acme" }]);
  });

  test("carries the event's meta in a listener, as it would on another node", async () => {
    await start({ announce: () => broker.emit("e", {}, { meta: { own: 1 } }) });
    broker.on("e", () => look());
    await broker.call("s.announce", {}, as("acme"));
    await until(() => seen.length);
    expect(seen).toEqual([{ own: 1 }]);
  });

  test("carries no other request's meta in a listener of a signal that times out", async () => {
    await start({
      hang: never,
      first: (ctx) => ctx.call("s.hang", {}, { timeout: 10 }),
      second: (ctx) => (ctx.signal.addEventListener("abort", () => void look()), never()),
    });
    await Promise.all([
      failureOf(broker.call("s.first", {}, as("acme"))),
      failureOf(broker.call("s.second", {}, { ...as("other"), timeout: 30 })),
    ]);
    await until(() => seen.length);
    expect(seen).toEqual([{}]);
  });

  test("leaves the running handler behind with parentCtx: undefined", async () => {
    await start({ detach: () => look({ parentCtx: undefined }) });
    await broker.call("s.detach", {}, as("acme"));
    expect(seen).toEqual([{}]);
  });
});

test.each([0, 60_000])(
  "an endless relay of calls holds no history (timeout %d)",
  async (timeout) => {
    setFlagsFromString("--expose-gc");
    const collect = runInNewContext("gc");
    let early: WeakRef<object> | undefined;
    let last: Context | undefined;
    function handler(ctx: Context) {
      if (ctx.level === 50) early = new WeakRef(ctx.params as object);
      if (ctx.level < 100) setImmediate(() => void ctx.call("s.tick", {}));
      else last = ctx;
    }
    const broker = await startBroker([{ name: "s", actions: { tick: { timeout, handler } } }]);
    await broker.call("s.tick");
    await until(() => last);
    await until(() => (collect(), early!.deref() === undefined), 2000);
    expect(last!.level).toBe(100);
  },
);
