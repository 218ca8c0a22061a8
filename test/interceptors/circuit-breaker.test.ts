import {
  type CircuitBreakerPolicy,
  type Context,
  MoleculerError,
  type ServiceBroker,
  type ServiceSchema,
} from "isomerjs";
import { deferred, until } from "../support";
import { failureOf, PLACES, startBroker, startNode, startPair } from "../support/topology";

let runs: number;
let probe = deferred<string>();
beforeEach(() => void ((runs = 0), (probe = deferred())));
afterEach(() => void jest.useRealTimers());

/** Params choose the outcome: an error code, "hang", "probe", or else success. */
function service(policy: CircuitBreakerPolicy): ServiceSchema {
  const handler = ({ params }: Context) => {
    runs++;
    if (typeof params === "number") throw new MoleculerError("Failed", params);
    if (params === "hang") return new Promise(() => {});
    return params === "probe" ? probe.promise : "ok";
  };
  return { name: "s", actions: { a: { circuitBreaker: { enabled: true, ...policy }, handler } } };
}

function watch(broker: ServiceBroker) {
  const events: Record<string, unknown>[] = [];
  broker.on<object>("$circuit-breaker.*", (payload, _sender, name) =>
    events.push({ name, ...payload }),
  );
  return events;
}

async function send(broker: ServiceBroker, ...outcomes: unknown[]) {
  for (const outcome of outcomes) {
    await broker.call("s.a", outcome, { timeout: outcome === "hang" ? 5 : 0 }).catch(() => {});
  }
}

describe.each(PLACES)("with a %s handler", (place) => {
  test("timeouts open it, and half-open lets exactly one probe through", async () => {
    const { caller } = await startPair(place, [service({ minRequestCount: 3, halfOpenTime: 20 })]);
    const events = watch(caller);
    await send(caller, "hang", "hang", "hang");
    await until(() => events.length === 2);
    await caller.ping();
    runs = 0;
    const calls = Array.from({ length: 5 }, () =>
      caller.call("s.a", "probe").catch((error) => error.type),
    );
    await until(() => runs);
    probe.resolve("ok");
    expect(await Promise.all(calls)).toEqual(["ok", ...Array(4).fill("SERVICE_NOT_AVAILABLE")]);
    expect(runs).toBe(1);
    const subject = { action: "s.a", nodeID: "callee" };
    expect(events).toMatchObject([
      { name: "$circuit-breaker.opened", ...subject, failures: 3 },
      { name: "$circuit-breaker.half-opened", ...subject },
      { name: "$circuit-breaker.closed", ...subject },
    ]);
  });

  test("a probe that hangs is followed by another", async () => {
    const actions = {
      a: {
        circuitBreaker: { enabled: true, maxFailures: 1, halfOpenTime: 10 },
        handler: (ctx: any) =>
          ctx.params.fail
            ? Promise.reject(new Error("Down"))
            : ctx.params.hang
              ? probe.promise
              : "ok",
      },
    };
    const { caller } = await startPair(place, [{ name: "s", actions }]);
    const events = watch(caller);
    await caller.call("s.a", { fail: true }).catch(() => {});
    await until(() => events.length === 2);
    const hung = caller.call("s.a", { hang: true });
    await until(() => caller.call("s.a").catch(() => false), 5000);
    expect(events[2]).toMatchObject({ name: "$circuit-breaker.closed" });
    probe.resolve("late");
    expect(await hung).toBe("late");
  });

  test("a failed probe opens it again", async () => {
    const { caller } = await startPair(place, [service({ maxFailures: 1, halfOpenTime: 10 })]);
    const events = watch(caller);
    await send(caller, 500);
    await until(() => events.length === 2);
    await send(caller, 500);
    expect(events[2]).toMatchObject({ name: "$circuit-breaker.opened" });
  });

  test.each([
    [{ minRequestCount: 4 }, ["ok", "ok", 500, 500], true],
    [{ minRequestCount: 4 }, ["ok", "ok", "ok", 500], false],
    [{ minRequestCount: 4 }, [500, 500, 500], false],
    [{ minRequestCount: 2 }, [404, 422, 400], false],
    [{ maxFailures: 2 }, ["ok", "ok", "ok", 500, 500], true],
    [{ maxFailures: 1, failureOnTimeout: false }, ["hang"], false],
    [{ maxFailures: 1, failureOnReject: false }, [500], false],
    [{ maxFailures: 1, failureOnReject: false }, ["hang"], true],
  ])("under %j, after %j it is open: %s", async (policy, outcomes, open) => {
    const { caller } = await startPair(place, [service(policy)]);
    await send(caller, ...outcomes);
    const answer = await caller.call("s.a").catch((error) => error.message);
    expect(answer).toMatch(open ? "circuit breaker is open" : /^ok$/);
  });
});

test("failures slide out of the window", async () => {
  const broker = await startBroker([service({ maxFailures: 3, windowTime: 60 })]);
  jest.useFakeTimers();
  const events = watch(broker);
  for (let i = 0; i < 5; i++) {
    await send(broker, 500);
    jest.advanceTimersByTime(40_000);
  }
  expect(events).toEqual([]);
  await send(broker, 500, 500);
  expect(events).toHaveLength(1);
});

test("the balancer avoids an open endpoint, and a direct call does not", async () => {
  const actions = (handler: () => unknown) => ({ name: "s", actions: { a: handler } });
  await startNode("bad", [actions(() => Promise.reject(new Error("Down")))]);
  await startNode("good", [actions(() => "good")]);
  const caller = await startNode("caller", [], {
    circuitBreaker: { enabled: true, maxFailures: 1 },
  });
  await send(caller, "x", "x");
  for (let i = 0; i < 4; i++) expect(await caller.call("s.a")).toBe("good");
  expect((await failureOf(caller.call("s.a", {}, { nodeID: "bad" }))).message).toContain(
    "breaker is open",
  );
});
