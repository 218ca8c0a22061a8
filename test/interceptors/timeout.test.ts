import {
  Action,
  type Client,
  Context,
  InjectClient,
  RequestTimeoutError,
  Service,
  type ServiceSchema,
} from "isomerjs";
import { deferred, until } from "../support";
import { aborted, failureOf, PLACES, startPair } from "../support/topology";

let signals: AbortSignal[];
beforeEach(() => void (signals = []));

const hang = (ctx: Context) => (signals.push(ctx.signal), new Promise(() => {}));
const limit = (ctx: Context) => ctx.headers.$timeout ?? "none";

const clock: ServiceSchema = {
  name: "clock",
  actions: {
    hang,
    limit,
    declared: { timeout: 20_000, handler: limit },
    unlimited: { timeout: 0, handler: limit },
    nestedLimit: (ctx) => ctx.call("clock.limit", {}, ctx.params as object),
    nestedHang: (ctx) => (signals.push(ctx.signal), ctx.call("clock.hang")),
  },
};

describe.each(PLACES)("with a %s handler", (place) => {
  test("the call's timeout beats the action's, which beats the broker's; 0 is none", async () => {
    const { caller } = await startPair(place, [clock], { requestTimeout: 10_000 });
    expect(await caller.call("clock.limit")).toBe(10_000);
    expect(await caller.call("clock.declared")).toBe(20_000);
    expect(await caller.call("clock.declared", {}, { timeout: 30_000 })).toBe(30_000);
    expect(await caller.call("clock.unlimited")).toBe("none");
    for (const timeout of [0, null])
      expect(await caller.call("clock.declared", {}, { timeout })).toBe("none");
  });

  test("a timeout rejects, aborts the handler and its nested calls, and leaves nothing pending", async () => {
    const { caller } = await startPair(place, [clock]);
    const error = await failureOf(caller.call("clock.nestedHang", {}, { timeout: 200 }));
    expect(error).toBeInstanceOf(RequestTimeoutError);
    expect(error).toMatchObject({ code: 504, retryable: true });
    const reasons = await Promise.all(signals.map(aborted));
    expect(reasons.map(({ name }) => name)).toEqual(["RequestTimeoutError", "RequestTimeoutError"]);
    if (place === "remote") await caller.idle();
  });

  test("the $timeout header sets a deadline too", async () => {
    const { caller } = await startPair(place, [clock]);
    await expect(caller.call("clock.hang", {}, { headers: { $timeout: 5 } })).rejects.toThrow(
      "timed out",
    );
  });

  test("a nested call never gets more than its parent has left", async () => {
    const { caller } = await startPair(place, [clock]);
    for (const nested of [{}, { timeout: 0 }, { timeout: 60_000 }]) {
      expect(
        await caller.call("clock.nestedLimit", nested, { timeout: 10_000 }),
      ).toBeLessThanOrEqual(10_000);
    }
    expect(await caller.call("clock.nestedLimit", { timeout: 5000 }, { timeout: 20_000 })).toBe(
      5000,
    );
  });

  test("a nested call with nothing left is skipped", async () => {
    const nested = deferred<Error>();
    const late = (ctx: Context) =>
      aborted(ctx.signal).then(() => nested.resolve(failureOf(ctx.call("clock.hang"))));
    const { caller } = await startPair(place, [clock, { name: "s", actions: { late } }]);
    await failureOf(caller.call("s.late", {}, { timeout: 20 }));
    expect(await nested.promise).toMatchObject({ name: "RequestSkippedError", code: 514 });
    expect(signals).toEqual([]);
  });

  test("a signal cancels the call and everything beneath it", async () => {
    const { caller } = await startPair(place, [clock]);
    const controller = new AbortController();
    const call = failureOf(
      caller.call(
        "clock.nestedHang",
        {},
        { signal: controller.signal, retries: 3, fallbackResponse: 1 },
      ),
    );
    await until(() => signals.length === 2);
    controller.abort();
    expect(await call).toMatchObject({
      name: "RequestCancelledError",
      code: 499,
      type: "REQUEST_CANCELLED",
      retryable: false,
    });
    expect((await Promise.all(signals.map(aborted))).map(({ name }) => name)).toEqual(
      Array(2).fill("RequestCancelledError"),
    );

    await expect(caller.call("clock.hang", {}, { signal: controller.signal })).rejects.toThrow(
      "was cancelled",
    );
    expect(signals).toHaveLength(2);
  });

  test("what an abandoned handler does to meta never reaches the caller", async () => {
    const done = deferred();
    const late = (ctx: Context) =>
      aborted(ctx.signal).then(() => void ((ctx.meta.late = true), done.resolve()));
    const { caller } = await startPair(place, [{ name: "s", actions: { late } }]);
    const meta = {};
    await failureOf(caller.call("s.late", {}, { timeout: 20, meta }));
    await done.promise;
    await caller.ping();
    expect(meta).toEqual({});
  });

  test("an injected client carries the handler's meta, deadline and signal", async () => {
    type Clock = { limit(): number; hang(): void };
    @Service("user")
    class User {
      constructor(
        @InjectClient("clock") private readonly clock: Client<Clock>,
        @InjectClient("tag") private readonly tag: Client<{ it(): unknown }>,
      ) {}
      @Action() async limit() {
        await new Promise(setImmediate);
        return [await this.clock.limit(), await this.tag.it()];
      }
      @Action() hang() {
        return this.clock.hang();
      }
    }
    const { caller } = await startPair(place, [
      clock,
      User,
      { name: "tag", actions: { it: (ctx) => ctx.meta.tenant } },
    ]);
    const call = (tenant: string) =>
      caller.call<[number, string]>("user.limit", {}, { timeout: 9000, meta: { tenant } });
    const [first, second] = await Promise.all([call("a"), call("b")]);
    expect([first[0] <= 9000, first[1], second[1]]).toEqual([true, "a", "b"]);

    const controller = new AbortController();
    const hung = failureOf(caller.call("user.hang", {}, { signal: controller.signal }));
    await until(() => signals.length);
    controller.abort();
    await Promise.all([hung, aborted(signals[0]!)]);
  });
});
