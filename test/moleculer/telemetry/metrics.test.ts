import fc from "fast-check";
import { createBroker, Mode, onBoth, Real } from "./support";

const registryOf = (metrics: object = {}, library = Mode) =>
  createBroker({ metrics: { enabled: true, ...metrics } }, library).metrics;
const seriesOf = (metrics: any, name: string) => metrics.list({ includes: name })[0].values;

test("METRIC has Moleculer's names", () => {
  expect(Mode.METRIC).toEqual(Real.METRIC);
});

test("the built-in metrics have Moleculer's names, types, labels and units", async () => {
  const shapes = await onBoth(async (library) => {
    const policies = { circuitBreaker: { enabled: true }, bulkhead: { enabled: true } };
    const metrics = { enabled: true, collectProcessMetrics: true };
    const broker = createBroker(
      { metrics, cacher: "Memory", transporter: "Fake", ...policies },
      library,
    );
    return Object.fromEntries(
      broker.metrics
        .list()
        .map(({ name, type, labelNames, unit }: any) => [name, { type, labelNames, unit }]),
    );
  });
  expect(Object.keys(shapes).length).toBeGreaterThan(100);
});

test("the process is measured at once, and again at the interval", () => {
  jest.useFakeTimers();
  const metrics = registryOf({ collectProcessMetrics: true, collectInterval: 2 });
  const read = (name: string) => seriesOf(metrics, name)[0].value;
  const first = read("os.datetime.unix");
  jest.advanceTimersByTime(2000);
  expect(read("os.datetime.unix") - first).toBe(2000);
  expect(read("process.pid")).toBe(process.pid);
  expect(read("process.memory.rss")).toBeGreaterThan(1e6);
  expect(read("os.cpu.utilization")).toBeLessThanOrEqual(100);
});

test("any observations give the snapshot that Moleculer gives", () => {
  const registries = [registryOf(), registryOf({}, Real)];
  const values = fc.array(fc.integer({ min: -50, max: 12_000 }), { minLength: 1, maxLength: 200 });
  const property = fc.property(values, (observed) => {
    const [ours, theirs] = registries.map((metrics) => {
      metrics.register({ type: "histogram", name: "h", buckets: true, quantiles: true });
      for (const value of observed) metrics.observe("h", value, null, 7);
      return seriesOf(metrics, "h")[0];
    });
    const near = (value: number | null) => value && expect.closeTo(value, 4);
    expect(ours).toEqual({
      ...theirs,
      variance: near(theirs.variance),
      stdDev: near(theirs.stdDev),
    });
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test("quantiles forget old values, and stay close when a step has more than it keeps", () => {
  jest.useFakeTimers();
  const metrics = registryOf();
  metrics.register({ type: "histogram", name: "h", quantiles: [0.5, 0.99] });
  for (let i = 0; i < 500; i++) metrics.observe("h", 1e6);
  jest.advanceTimersByTime(30_000);
  for (let i = 1; i <= 100_000; i++) metrics.observe("h", i);
  const [busy] = seriesOf(metrics, "h");
  expect(Math.abs(busy.quantiles[0.5] - 50_000)).toBeLessThan(8000);
  expect(busy.quantiles[0.99]).toBeLessThan(1e6);
  expect(busy).toMatchObject({ min: 1, max: 1e6 });
  jest.advanceTimersByTime(31_000);
  expect(seriesOf(metrics, "h")[0]).toMatchObject({ max: 100_000, count: 100_500 });
  jest.advanceTimersByTime(30_000);
  expect(seriesOf(metrics, "h")[0]).toMatchObject({ max: null, mean: null });
});

test("rates move as on Moleculer", async () => {
  const rates = await onBoth(async (library) => {
    jest.useFakeTimers();
    const metrics = registryOf({}, library);
    metrics.register({ type: "counter", name: "c", rate: true });
    return [10, 10, 0, 30].map((growth) => {
      metrics.increment("c", null, growth);
      jest.advanceTimersByTime(5000);
      return Math.round(seriesOf(metrics, "c")[0].rate);
    });
  });
  expect(rates).toEqual([60, 90, 45, 203]);
});

test("label sets beyond the limit share one series, so the total holds", () => {
  const broker = createBroker({ metrics: { enabled: true, maxSeries: 3 } });
  broker.metrics.register({ type: "counter", name: "c", labelNames: ["id"] });
  for (const id of [1, 2, 3, 4, 5, 6, 1]) broker.metrics.increment("c", { id });
  const counts = seriesOf(broker.metrics, "c").map((each: any) => [each.labels.id, each.value]);
  expect(Object.fromEntries(counts)).toEqual({ 1: 2, 2: 1, 3: 1, "(other)": 3 });
  expect(broker.warnings).toEqual([expect.stringContaining("maxSeries")]);
});

test("labels that hold the separator stay apart", () => {
  const metrics = registryOf();
  metrics.register({ type: "counter", name: "c", labelNames: ["a", "b"] });
  metrics.increment("c", { a: 'x"|"y', b: "z" });
  metrics.increment("c", { a: "x", b: 'y"|"z' });
  expect(seriesOf(metrics, "c")).toHaveLength(2);
});

test("a mistake names the metric and the fix", () => {
  const metrics = registryOf();
  metrics.register({ type: "counter", name: "c" });
  expect(() => metrics.increment("nope")).toThrow(/'nope'.*register/);
  expect(() => metrics.observe("c", 1)).toThrow(/'c'.*cannot observe/);
  expect(() => metrics.decrement("c")).toThrow(/as a gauge/);
  expect(() => metrics.register({ type: "gauge", name: "a b" })).toThrow(/'a b' is no metric name/);
  expect(() => metrics.register({ type: "gauge", name: "g", labelNames: ["1"] })).toThrow(/label/);
  expect(() => metrics.register({ type: "meter", name: "m" })).toThrow(/'meter'.*Counter, Gauge/);
  expect(() => registryOf({ reporter: "Graphite" })).toThrow(Mode.Errors.BrokerOptionsError);
});

test("a user's own metric type and reporter work as on Moleculer", async () => {
  const heard = await onBoth(async ({ MetricTypes, MetricReporters, ...library }) => {
    const log: unknown[] = [];
    class Peak extends MetricTypes.Base {
      set(value: number, labels: object) {
        if (value <= (this.get(labels)?.value ?? 0)) return;
        this.values.set(this.hashingLabels(labels), { value, labels });
        this.changed(value, labels);
      }
      generateSnapshot() {
        return [...this.values.values()];
      }
    }
    class Listener extends MetricReporters.Base {
      metricChanged({ name }: any, value: number) {
        if (this.matchMetricName(name)) log.push([this.formatMetricName(name), value]);
      }
      stop() {
        log.push(seriesOf(this.registry, "peak"));
      }
    }
    MetricTypes.register("Peak", Peak);
    MetricReporters.register("Listener", Listener);
    const reporter = { type: "listener", options: { includes: "peak", metricNamePrefix: "my." } };
    const metrics = registryOf({ reporter }, library);
    metrics.register({ type: "peak", name: "peak", labelNames: ["a"] });
    for (const value of [2, 1, 3]) metrics.set("peak", value, { a: 1 });
    await metrics.stop();
    return [...log];
  });
  expect(heard).toEqual([["my.peak", 2], ["my.peak", 3], [{ value: 3, labels: { a: 1 } }]]);
});

test("a reporter that throws fails no call", async () => {
  class Broken extends Mode.MetricReporters.Base {
    metricChanged() {
      throw new Error("broken");
    }
  }
  const broker = createBroker({ metrics: { enabled: true, reporter: new Broken() } });
  broker.createService({ name: "a", actions: { b: () => 1 } });
  await broker.start();
  expect(await broker.call("a.b")).toBe(1);
  expect(broker.warnings[0]).toMatch(/Broken failed.*broken/);
});

test("no timer is left after stop()", async () => {
  jest.useFakeTimers();
  const reporter = ["Console", "Event"];
  const broker = createBroker({
    metrics: { enabled: true, collectProcessMetrics: true, reporter },
    tracing: { enabled: true, exporter: "Event" },
  });
  broker.metrics.observe("moleculer.request.time", 1);
  expect(jest.getTimerCount()).toBe(5);
  await Promise.all([broker.metrics.stop(), broker.tracer.stop()]);
  expect(jest.getTimerCount()).toBe(0);
});
