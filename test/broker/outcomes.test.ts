// How a call's outcome gets back through the policies on its caller's side.
import { AsyncLocalStorage } from "node:async_hooks";
import { type Context, MoleculerRetryableError, type Next, RetryInterceptor } from "isomerjs";
import { failureOf, PLACES, startPair } from "../support/topology";

const users = new AsyncLocalStorage<string>();
afterAll(() => users.disable());

const POLICIES = {
  requestTimeout: 10_000,
  retryPolicy: { enabled: true, retries: 1, delay: 0 },
  circuitBreaker: { enabled: true },
};

const service = {
  name: "s",
  actions: {
    hang: () => new Promise(() => {}),
    fail: () => Promise.reject(new MoleculerRetryableError("No.")),
    mark({ meta, params }: any) {
      const seen = Object.keys(meta);
      meta[params.key] = true;
      return seen;
    },
  },
};

const thrower = (message: string) => () => {
  throw new Error(message);
};

describe.each(PLACES)("with a %s handler", (place) => {
  test("what follows a timeout runs in the async context of its own caller", async () => {
    const seen: string[] = [];
    const note = (what: string) => (seen.push(`${what} ${users.getStore()}`), true);
    const { caller } = await startPair(place, [service], {
      retryPolicy: { ...POLICIES.retryPolicy, check: () => note("retry") },
      circuitBreaker: { enabled: true, check: () => note("breaker") },
    });
    const options = {
      timeout: 5,
      onHeaders: () => void note("headers"),
      fallbackResponse: () => note("fallback"),
    };
    const calls = ["ada", "bob"].map((user) =>
      users.run(user, () => caller.call("s.hang", {}, options)),
    );
    await Promise.all(calls);
    const steps = ["breaker", "breaker", "fallback", "headers", "retry"];
    expect(seen.sort()).toEqual(steps.flatMap((step) => [`${step} ada`, `${step} bob`]).sort());
  });

  test.each([{}, POLICIES])("calls made at once do not see each other's meta", async (options) => {
    const { caller } = await startPair(place, [service], options);
    const meta = {};
    const calls = ["a", "b"].map((key) => caller.call("s.mark", { key }, { meta }));
    expect(await Promise.all(calls)).toEqual([[], []]);
    expect(meta).toEqual({ a: true, b: true });
  });

  test("a callback of the user's that throws fails its call", async () => {
    const { caller } = await startPair(place, [service], POLICIES);
    const onHeaders = thrower("onHeaders");
    const marked = caller.call("s.mark", { key: "a" }, { onHeaders });
    expect((await failureOf(marked)).message).toBe("onHeaders");
    const failed = caller.call("s.fail", {}, { fallbackResponse: thrower("fallback") });
    expect((await failureOf(failed)).message).toBe("fallback");
  });

  test.each(["retryPolicy", "circuitBreaker"])("so does the check of a %s", async (policy) => {
    const options = { [policy]: { enabled: true, check: thrower("check") } };
    const { caller } = await startPair(place, [service], options);
    expect((await failureOf(caller.call("s.fail"))).message).toBe("check");
  });

  test("a subclass of a policy can wrap its intercept", async () => {
    let attempts = 0;
    class Counting extends RetryInterceptor {
      override intercept(ctx: Context, next: Next) {
        return super.intercept(ctx, (own) => (attempts++, next(own)));
      }
    }
    const callInterceptors = [new Counting(POLICIES.retryPolicy)];
    const { caller } = await startPair(place, [service], { callInterceptors });
    expect((await failureOf(caller.call("s.fail"))).message).toBe("No.");
    expect(attempts).toBe(2);
  });
});
