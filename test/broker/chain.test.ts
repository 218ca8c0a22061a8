import {
  Action,
  Bulkhead,
  BulkheadInterceptor,
  CircuitBreaker,
  Context,
  type Definition,
  type Interceptor,
  MoleculerRetryableError,
  type Next,
  Retry,
  RetryInterceptor,
  Service,
  Timeout,
  TimeoutInterceptor,
  UseInterceptors,
} from "isomerjs";
import { inject, injectable } from "tsyringe";
import { until } from "../support";
import { createBroker, failureOf, PLACES, startPair } from "../support/topology";

let log: string[];
beforeEach(() => void (log = []));

function step(label: string): Interceptor {
  return {
    appliesTo: ({ name }) => !name.startsWith("$"),
    intercept: (ctx, next) => (log.push(label), next(ctx).finally(() => log.push(`/${label}`))),
  };
}

describe.each(PLACES)("with a %s handler", (place) => {
  test("interceptors run from the caller's to the method's, and back", async () => {
    @Service("s")
    @UseInterceptors(step("class"))
    class Steps {
      @Action() @UseInterceptors(step("method")) a() {
        log.push("handler");
      }
    }
    const { caller } = await startPair(place, [Steps], {
      callInterceptors: [step("out1"), step("out2")],
      interceptors: [step("in")],
    });
    await caller.call("s.a");
    expect(log.join(" ")).toBe("out1 out2 in class method handler /method /class /in /out2 /out1");
  });

  test("a call interceptor runs once for all attempts, and a handler's for each", async () => {
    const a = () => Promise.reject(new MoleculerRetryableError());
    const { caller } = await startPair(place, [{ name: "s", actions: { a } }], {
      callInterceptors: [step("out")],
      interceptors: [step("in")],
      retryPolicy: { delay: 0 },
    });
    await failureOf(caller.call("s.a", {}, { retries: 1 }));
    expect(log.join(" ")).toBe("out in /in in /in /out");
  });

  test("a call interceptor can set headers on calls and events, and read response headers", async () => {
    const stamp: Interceptor = {
      async intercept(ctx, next) {
        ctx.headers.stamp = ctx.action?.name ?? ctx.eventName;
        return [await next(ctx), ctx.responseHeaders.back];
      },
    };
    const handler = (ctx: Context) => (
      (ctx.responseHeaders.back = 1),
      log.push(ctx.headers.stamp as string)
    );
    const { caller } = await startPair(
      place,
      [{ name: "s", actions: { a: handler }, events: { e: handler } }],
      { callInterceptors: [stamp] },
    );
    expect(await caller.call("s.a")).toEqual([1, 1]);
    expect(await caller.emit("e")).toBeUndefined();
    await until(() => log.length === 2);
    expect(log).toEqual(["s.a", "e"]);
  });

  test("the built-in classes work in a user's list", async () => {
    let runs = 0;
    const a = () => (++runs < 3 ? new Promise(() => {}) : runs);
    const callInterceptors = [
      new RetryInterceptor({ enabled: true, delay: 0 }),
      new TimeoutInterceptor(150),
    ];
    const interceptors = [new BulkheadInterceptor({ enabled: true, concurrency: 3 })];
    const { caller } = await startPair(place, [{ name: "s", actions: { a } }], {
      callInterceptors,
      interceptors,
    });
    expect(await caller.call("s.a")).toBe(3);
  });

  test("decorators set the policies, and a method's beat its class's", async () => {
    @Service("s")
    @Timeout(9000)
    @Retry({ retries: 1, delay: 0 })
    class Policies {
      @Action() inherited(_params: unknown, ctx: Context) {
        return ctx.headers.$timeout;
      }
      @Action() @Timeout(8000) @Bulkhead({ concurrency: 1 }) own(_params: unknown, ctx: Context) {
        return ctx.headers.$timeout;
      }
      @Action() @CircuitBreaker({ maxFailures: 2 }) fail() {
        log.push("run");
        throw new MoleculerRetryableError();
      }
    }
    const { caller } = await startPair(place, [Policies]);
    expect([await caller.call("s.inherited"), await caller.call("s.own")]).toEqual([9000, 8000]);
    await failureOf(caller.call("s.fail"));
    await expect(caller.call("s.fail")).rejects.toThrow("breaker is open");
    expect(log).toHaveLength(2);
  });
});

test("a class is built by the container, and asked once where it applies", async () => {
  @injectable()
  class Suffix implements Interceptor {
    constructor(@inject("suffix") private readonly suffix: string) {}
    appliesTo({ name }: Definition) {
      log.push(name);
      return name === "s.a";
    }
    async intercept(ctx: Context, next: Next) {
      return `${await next(ctx)}${this.suffix}`;
    }
  }
  const broker = createBroker([{ name: "s", actions: { a: () => "a", b: () => "b" } }], {
    interceptors: [Suffix],
    internalServices: false,
  });
  broker.container.registerInstance("suffix", "!");
  await broker.start();
  expect(await broker.mcall([{ action: "s.a" }, { action: "s.a" }, { action: "s.b" }])).toEqual([
    "a!",
    "a!",
    "b",
  ]);
  expect(log).toEqual(["s.a", "s.b"]);
});

test.each([
  [
    { retryPolicy: { retries: -1 } },
    "'retryPolicy.retries' must be a whole number of at least 0, but is -1",
  ],
  [
    { retryPolicy: { delay: NaN } },
    "'retryPolicy.delay' must be a number of milliseconds from 0 to",
  ],
  [
    { circuitBreaker: { threshold: 50 } },
    "'circuitBreaker.threshold' must be a number above 0 and up to 1",
  ],
  [{ bulkhead: { concurrency: 0 } }, "'bulkhead.concurrency' must be a whole number of at least 1"],
])("the setting %j is refused, in the options and in a schema", (settings, message) => {
  expect(() => createBroker([], settings)).toThrow(message);
  expect(() =>
    createBroker([{ name: "s", actions: { a: { ...settings, handler() {} } } }]),
  ).toThrow(message);
});

test.each([
  [{ timeout: -5 }, "'timeout' must be a number of milliseconds"],
  [{ cache: { ttl: -1 } }, "'cache.ttl' must be a number of seconds"],
  [{ fallback: "nope" }, 'has no method "nope"'],
  [{ interceptors: [{}] }, "has no intercept(ctx, next) method"],
])("the action field %j is refused, with the action's name", (fields, message) => {
  const create = () =>
    createBroker([{ name: "s", actions: { a: { ...(fields as object), handler() {} } } }]);
  expect(create).toThrow(message);
  expect(create).toThrow('"s.a"');
});
