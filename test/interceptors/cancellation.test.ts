import { type Context, type Next } from "isomerjs";
import { deferred, until } from "../support";
import { failureOf, PLACES, startPair } from "../support/topology";

describe.each(PLACES)("with a %s handler", (place) => {
  test("a call that is cancelled while a call interceptor waits is never sent", async () => {
    const [token, passed] = [deferred(), deferred()];
    const handler = jest.fn();
    const intercept = (ctx: Context, next: Next) =>
      token.promise.then(() => next(ctx)).finally(passed.resolve);
    const { caller } = await startPair(place, [{ name: "s", actions: { a: handler } }], {
      callInterceptors: [{ intercept }],
    });
    const controller = new AbortController();
    const failure = failureOf(caller.call("s.a", {}, { signal: controller.signal }));
    controller.abort();
    expect(await failure).toMatchObject({ type: "REQUEST_CANCELLED" });
    token.resolve();
    await passed.promise;
    expect(handler).not.toHaveBeenCalled();
  });

  test("a cancelled call is not retried, whatever the policy's check says", async () => {
    const passed = deferred();
    const handler = jest.fn().mockReturnValueOnce(new Promise(() => {}));
    const intercept = (ctx: Context, next: Next) => next(ctx).finally(passed.resolve);
    const { caller } = await startPair(place, [{ name: "s", actions: { a: handler } }], {
      retryPolicy: { enabled: true, delay: 1, check: () => true },
      callInterceptors: [{ intercept }],
    });
    const controller = new AbortController();
    const failure = failureOf(caller.call("s.a", {}, { signal: controller.signal }));
    await until(() => handler.mock.calls.length);
    controller.abort();
    await Promise.all([failure, passed.promise]);
    expect(handler).toHaveBeenCalledTimes(1);
  });
});
