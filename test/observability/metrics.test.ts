import { MoleculerError, MoleculerRetryableError, type ServiceBroker } from "isomerjs";
import { Counter, Histogram, register } from "prom-client";
import { useBrokers } from "../compat/set-up";
import { deferred, until } from "../support";

const { start, join } = useBrokers();

const ignore = () => {};

/** The samples of `isomer_<name>` that have these labels. */
async function samples(broker: ServiceBroker, name: string, labels: object = {}) {
  const wanted = Object.entries(labels).map(([key, value]) => `${key}="${value}"`);
  return (await broker.metrics!.text())
    .split("\n")
    .filter((line) => line.startsWith(`isomer_${name}{`))
    .filter((line) => wanted.every((label) => line.includes(label)))
    .map((line) => Number(line.slice(line.lastIndexOf(" "))));
}

const failing = (ctx: any) => Promise.reject(new MoleculerError("No.", 500, ctx.params.type));

test("count calls, errors, latency and calls in flight, on each side", async () => {
  const release = deferred();
  const actions = { wait: () => release.promise, failing };
  const host = await join("host", { metrics: true }, { name: "s", actions });
  const client = await join("client", { metrics: true });
  const waiting = [client.call("s.wait"), client.call("s.wait")];
  await client.call("s.failing", { type: "BROKEN" }).catch(ignore);
  const sides = [[client, "caller"] as const, [host, "handler"] as const];
  for (const [broker, side] of sides) {
    expect(await samples(broker, "calls_in_flight", { action: "s.wait", side })).toEqual([2]);
  }
  release.resolve();
  await Promise.all(waiting);
  for (const [broker, side] of sides) {
    const labels = { action: "s.wait", side, node_id: broker.nodeID };
    expect(await samples(broker, "calls_total", labels)).toEqual([2]);
    expect(await samples(broker, "calls_in_flight", labels)).toEqual([0]);
    expect(await samples(broker, "call_duration_seconds_count", labels)).toEqual([2]);
    expect(await samples(broker, "call_errors_total", { side, type: "BROKEN" })).toEqual([1]);
  }
});

test("durations fall into the buckets that prom-client's own histogram gives them", async () => {
  const clock = jest.spyOn(performance, "now").mockReturnValue(0);
  const take = (ctx: any) => void clock.mockReturnValue(ctx.params.time);
  const broker = await start({ metrics: true }, { name: "s", actions: { take } });
  const name = "isomer_call_duration_seconds";
  const buckets = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
  const labelNames = ["action", "side"];
  const expected = new Histogram({ name, help: "None.", buckets, labelNames, registers: [] });
  for (const time of [0, 0.5, 0.6, 250, 250, 10_000, 60_000]) {
    clock.mockReturnValue(0);
    await broker.call("s.take", { time });
    for (const side of ["caller", "handler"])
      expected.observe({ action: "s.take", side }, time / 1000);
  }
  clock.mockRestore();
  const { values } = await broker.metrics!.registry.getSingleMetric(name)!.get();
  expect((await expected.get()).values).toMatchObject(values);
});

test("count events by name when sent, and by pattern when handled", async () => {
  const broker = await start({ metrics: true }, { name: "s", events: { "user.*": failing } });
  for (const name of ["user.a", "user.b"]) await broker.emit(name, { type: "BROKEN" });
  await broker.idle();
  expect(await samples(broker, "events_total", { side: "caller" })).toEqual([1, 1]);
  expect(await samples(broker, "events_total", { event: "user.*" })).toEqual([2]);
  expect(await samples(broker, "event_errors_total", { type: "BROKEN" })).toEqual([2]);
});

test("count retries, timeouts and cache lookups", async () => {
  const release = deferred();
  const actions = {
    busy: {
      retryPolicy: { enabled: true, retries: 2, delay: 1 },
      handler: () => Promise.reject(new MoleculerRetryableError("Busy.")),
    },
    slow: { timeout: 1, handler: () => release.promise },
    kept: { cache: true, handler: () => 1 },
  };
  const broker = await start({ metrics: true, cacher: "memory" }, { name: "s", actions });
  for (const name of ["busy", "slow", "kept", "kept", "kept"]) {
    await broker.call(`s.${name}`).catch(ignore);
  }
  release.resolve();
  expect(await samples(broker, "retries_total", { action: "s.busy" })).toEqual([2]);
  expect(await samples(broker, "timeouts_total", { action: "s.slow" })).toEqual([1]);
  expect(await samples(broker, "cache_lookups_total", { result: "hit" })).toEqual([2]);
  expect(await samples(broker, "cache_lookups_total", { result: "miss" })).toEqual([1]);
});

test("follow a breaker's state and a bulkhead's queue", async () => {
  const release = deferred();
  const actions = {
    failing: { circuitBreaker: { enabled: true, maxFailures: 1 }, handler: failing },
    narrow: { bulkhead: { enabled: true, concurrency: 1 }, handler: () => release.promise },
  };
  const broker = await start({ metrics: true, nodeID: "n" }, { name: "s", actions });
  await broker.call("s.failing").catch(ignore);
  expect(
    await samples(broker, "circuit_breaker_state", { action: "s.failing", peer: "n" }),
  ).toEqual([2]);
  const calls = [1, 2, 3].map(() => broker.call("s.narrow"));
  expect(await samples(broker, "bulkhead_queue_size", { handler: "s.narrow" })).toEqual([2]);
  release.resolve();
  await Promise.all(calls);
  expect(await samples(broker, "bulkhead_queue_size")).toEqual([0]);
});

test("count the nodes, and reach other nodes through $node.metrics", async () => {
  const options = { namespace: "shop" };
  const broker = await join("a", { ...options, metrics: true });
  const other = await join("b", options);
  expect(await other.call("$node.metrics", {}, { nodeID: "a" })).toContain(
    'isomer_nodes{state="available",node_id="a",node_namespace="shop"} 2',
  );
  await other.stop();
  await until(async () => (await samples(broker, "nodes")).join() === "1,1");
});

test("metricsRate thins out the latencies, and not the counts", async () => {
  const broker = await start({ metrics: true, metricsRate: 0 }, { name: "s", actions: { ignore } });
  await broker.call("s.ignore");
  expect(await samples(broker, "calls_total")).toEqual([1, 1]);
  expect(await samples(broker, "call_duration_seconds_count")).toEqual([]);
});

test("each broker has a registry of its own, which takes your metrics", async () => {
  const [a, b] = [await start({ metrics: true }), await start({ metrics: true })];
  new Counter({ name: "isomer_orders", help: "Orders.", registers: [a.metrics!.registry] }).inc();
  expect([await samples(a, "orders"), await samples(b, "orders")]).toEqual([[1], []]);
  expect(register.getMetricsAsArray()).toEqual([]);
  expect((await start()).metrics).toBeUndefined();
});

describe("labels", () => {
  test("stay bounded whatever callers send", async () => {
    const schema = { name: "s", actions: { failing }, events: { "**": ignore } };
    const broker = await start({ metrics: true, metricsRate: 0 }, schema);
    for (let i = 0; i < 1100; i++) await broker.emit(`order.${i}`);
    for (let i = 0; i < 100; i++) {
      await broker.call(`missing.${i}`).catch(ignore);
      await broker.call("s.failing", { type: `T${i}` }).catch(ignore);
    }
    expect(await samples(broker, "calls_total", { action: "(unknown)" })).toEqual([100]);
    expect(await samples(broker, "calls_total")).toHaveLength(3);
    expect(await samples(broker, "call_errors_total", { side: "handler" })).toHaveLength(21);
    expect(await samples(broker, "events_total", { side: "caller" })).toHaveLength(1001);
    expect(await samples(broker, "events_total", { event: "(other)" })).toEqual([100]);
  });

  test("name no missing action when its calls are retried", async () => {
    const broker = await start({ metrics: true, retryPolicy: { delay: 0 } });
    for (const name of ["a", "b"])
      await broker.call(`missing.${name}`, {}, { retries: 1 }).catch(ignore);
    expect(await broker.metrics!.text()).not.toContain("missing");
  });

  test("cannot forge a line or grow long", async () => {
    const broker = await start({ metrics: true }, { name: "s", actions: { failing } });
    for (const type of ['x"} 1\nforged{a="', "y".repeat(5000)]) {
      await broker.call("s.failing", { type }).catch(ignore);
    }
    const lines = (await broker.metrics!.text()).split("\n");
    expect(lines.filter((line) => !/^(#|isomer_|$)/.test(line) || line.length > 400)).toEqual([]);
  });
});
