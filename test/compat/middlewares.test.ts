import { Action, BrokerOptionsError, Service, TracingInterceptor } from "isomerjs";
import { recordingLogger, until } from "../support";
import { useBrokers } from "./set-up";

const { create, start, join } = useBrokers();

const echo = { name: "s", actions: { echo: (ctx: any) => ctx.params } };

test("a function wraps the actions that it chooses, and may refuse a call", async () => {
  function validating(this: any, handler: any, action: any) {
    if (action.params === undefined) return handler;
    return (ctx: any) => (this.validator.validate(ctx.params, { id: "string" }), handler(ctx));
  }
  const checked = { params: {}, handler: () => "ok" };
  const broker = await start({ middlewares: [validating] }, echo, {
    name: "t",
    actions: { checked },
  });
  expect(await broker.call("s.echo", 5)).toBe(5);
  expect(await broker.call("t.checked", { id: "a" })).toBe("ok");
  await expect(broker.call("t.checked", { id: 1 })).rejects.toMatchObject({ code: 422 });
});

test("a function keeps state for each action, and may answer in its place", async () => {
  const asked: string[] = [];
  const caching = (handler: any, action: any) => {
    let kept: unknown;
    asked.push(action.name);
    return (ctx: any) => {
      if (kept === undefined) return handler(ctx).then((result: unknown) => (kept = result));
      ctx.cachedResult = true;
      return Promise.resolve(kept);
    };
  };
  const broker = await start({ middlewares: [caching], internalServices: false }, echo);
  expect(await broker.call("s.echo", 1)).toBe(1);
  expect(await broker.call("s.echo", 2, { timeout: 5000 })).toBe(1);
  expect(asked).toEqual(["s.echo"]);
});

test("a function of the handler alone wraps a class's actions too", async () => {
  @Service("c")
  class Plain {
    @Action() one() {
      return 1;
    }
  }
  const doubling = (handler: any) => async (ctx: any) => 2 * (await handler(ctx));
  expect(await (await start({ middlewares: [doubling] }, Plain)).call("c.one")).toBe(2);
});

test("middlewares run inside the broker's interceptors and outside the service's", async () => {
  const mark = (name: string) => async (ctx: any, next: any) => `${name}(${await next(ctx)})`;
  const middlewares = [(next: any, _: any) => (ctx: any) => mark("middleware")(ctx, next)];
  const broker = await start(
    { middlewares, interceptors: [{ intercept: mark("broker") }] },
    { ...echo, interceptors: [{ intercept: mark("service") }] },
  );
  expect(await broker.call("s.echo", 1)).toBe("broker(middleware(service(1)))");
});

test.each([false, true])(
  "remoteAction sees only calls that leave the node (disableBalancer: %s)",
  async (disableBalancer) => {
    const remoteAction = (next: any, action: any) => (ctx: any) => {
      ctx.headers.via = action.name;
      return next(ctx);
    };
    const via = (name: string) => ({ name, actions: { via: (ctx: any) => ctx.headers.via } });
    await join("far", { disableBalancer }, via("far"));
    const broker = await join(
      "near",
      { disableBalancer, middlewares: [{ remoteAction }] },
      via("near"),
    );
    expect(await broker.call("near.via")).toBeUndefined();
    expect(await broker.call("far.via")).toBe("far.via");
    expect(await broker.call("far.via", {}, { nodeID: "far" })).toBe("far.via");
  },
);

test("call sees typed clients, and broadcast and broadcastLocal may change an event", async () => {
  const renaming =
    (next: any) =>
    (name: string, ...rest: unknown[]) =>
      next(`new.${name}`, ...rest);
  const call = (next: any) => (action: string, params: number) => next(action, params + 1);
  const broker = await start(
    { middlewares: [{ call, broadcast: renaming, broadcastLocal: renaming }] },
    echo,
  );
  const heard: string[] = [];
  broker.on("new.*", (_payload, _sender, name) => heard.push(name));
  await Promise.all([broker.broadcast("a"), broker.broadcastLocal("b"), broker.emitLocal("c")]);
  expect(heard).toEqual(["new.a", "new.b", "new.c"]);
  expect(await (broker.client("s") as any).echo(1)).toBe(2);
});

test("serviceCreating may add an action, and created may extend the broker", async () => {
  const middleware = {
    created: (broker: any) => void (broker.answer = 42),
    serviceCreating(this: any, _: unknown, schema: any) {
      schema.actions = { ...schema.actions, answer: () => this.answer };
    },
  };
  expect(await (await start({ middlewares: [middleware] }, echo)).call("s.answer")).toBe(42);
});

test("created runs before any service's hooks, those of $node too", async () => {
  const middleware = {
    created: (broker: any) => void (broker.seen = []),
    localAction(this: any, next: any, action: any) {
      this.seen.push(action.name);
      return next;
    },
  };
  const broker: any = await start({ middlewares: [middleware] }, echo);
  expect(broker.seen).toEqual(expect.arrayContaining(["$node.list", "s.echo"]));
});

test("a hook that is not awaited is logged when it rejects", async () => {
  const logger = recordingLogger();
  create({ logger, middlewares: [{ name: "Audit", created: () => Promise.reject("no log") }] });
  await until(() => logger.lines.length > 0);
  expect(logger.lines).toEqual([`error: The middleware "Audit" failed in 'created'. no log`]);
});

test.each([
  ...["transitPublish", "transitMessageHandler", "transporterSend", "transporterReceive"],
  ...["newLogEntry", "registerLocalService"],
])("the hook %s is refused by name", (hook) => {
  const middlewares = [{ name: "Mine", [hook]() {} }];
  expect(() => create({ middlewares })).toThrow(`"Mine" has the hook "${hook}"`);
});

class Guard {
  localAction() {}
}

test.each<[string, unknown, RegExp]>([
  ["a built-in's name", "Retry", /'middlewares\[0\]'.*"Retry"/],
  ["an interceptor", new TracingInterceptor(), /under 'interceptors'/],
  ["an interceptor class", TracingInterceptor, /under 'interceptors'/],
  ["a class", Guard, /built from a class/],
  ["an instance", new Guard(), /built from a class/],
  ["an async factory", async () => ({}), /a promise/],
  ["a wrapper that returns nothing", { call() {} }, /returned undefined from 'call'/],
])("%s is refused", (_, middleware, message) => {
  expect(() => create({ middlewares: [middleware] })).toThrow(BrokerOptionsError);
  expect(() => create({ middlewares: [middleware] })).toThrow(message);
});
