const metrics = { enabled: true, collectProcessMetrics: false };

/** Each series' labels with its value or count, in an order that timing cannot change. */
async function counts(broker, includes, excludes) {
  const list = await broker.call("$node.metrics", { includes, excludes });
  const rows = ({ values }) =>
    values
      .filter(({ labels }) => !/^\$/.test(labels.action ?? labels.event ?? ""))
      .map(({ labels, value, count }) => `${JSON.stringify(labels)} ${count ?? value}`)
      .sort();
  return Object.fromEntries(list.map((metric) => [metric.name, rows(metric)]));
}

const shop = (M) => ({
  name: "shop",
  version: 2,
  actions: {
    buy: () => "bought",
    fail() {
      throw new M.Errors.MoleculerClientError("No", 402, "UNPAID");
    },
    crash() {
      throw new TypeError("Broken");
    },
  },
  events: {
    "stock.*": { group: "store", handler() {} },
    "stock.lost"() {
      throw new Error("Lost");
    },
  },
});
const front = { name: "front", actions: { buy: (ctx) => ctx.call("v2.shop.buy") } };

module.exports = {
  async "the registry's four types"({ broker, note }) {
    const registry = broker({ metrics }).metrics;
    const labelNames = ["city", "paid"];
    registry.register({ type: "counter", name: "my.counter", labelNames, unit: "event" });
    registry.register({ type: "Gauge", name: "my.gauge", description: "Level" });
    registry.register({ type: "info", name: "my.info" });
    const linearBuckets = { start: 0, width: 5, count: 3 };
    registry.register({ type: "histogram", name: "my.histogram", linearBuckets, quantiles: [0.5] });
    note(registry.increment("my.counter", { city: "Oslo", paid: true, other: 1 }, 2, 10));
    registry.increment("my.counter", { city: 7 }, undefined, 11);
    registry.increment("my.counter", null, 1, 12);
    registry.set("my.gauge", 5, null, 13);
    note(registry.decrement("my.gauge", null, 7, 14));
    registry.set("my.info", "v1", null, 15);
    for (const value of [1, 5, 9]) registry.observe("my.histogram", value, null, 16);
    note(registry.list({ includes: "my.*" }));
    registry.reset("my.counter", { city: 7 }, 20);
    for (const name of ["my.gauge", "my.info", "my.histogram"]) registry.resetAll(name, 21);
    note(registry.list({ includes: ["my.*"], excludes: "*.gauge" }));
    note(registry.list({ includes: "my.*", types: "gauge" }));
    note(registry.hasMetric("my.info"), registry.getMetric("none"));
    note(registry.timer("my.gauge")() === registry.getMetric("my.gauge").get().value);
    note(registry.timer("my.histogram")() === registry.getMetric("my.histogram").get().sum);
  },

  async "metrics that are off"({ started, note, outcome }) {
    const broker = await started();
    const { metrics: registry } = broker;
    note(broker.isMetricsEnabled(), registry.register({ type: "gauge", name: "g" }));
    note(registry.increment("g"), registry.set("g", 1), typeof registry.timer("g")());
    note(registry.list(), (await broker.call("$node.metrics").catch((error) => error)).type);
    await outcome(() => registry.observe("g", 1));
  },

  async "metrics of calls and events"({ M, cluster, note, until }) {
    const [a, b] = await cluster({ metrics }, [front], [shop(M)]);
    for (const action of ["front.buy", "v2.shop.buy", "v2.shop.fail", "v2.shop.crash"]) {
      await a.call(action).catch(() => {});
    }
    await a.emit("stock.low");
    await a.broadcast("stock.lost");
    await a.broadcastLocal("stock.seen");
    await until(() => b.metrics.getMetric("moleculer.event.received.error.total").values.size);
    for (const node of [a, b])
      note(await counts(node, ["moleculer.request.**", "moleculer.event.**"]));
    const packets = (node, name, type) => node.metrics.getMetric(name).get({ type }).value;
    note(["REQ", "EVENT"].map((type) => packets(a, "moleculer.transit.publish.total", type)));
    note(["REQ", "EVENT"].map((type) => packets(b, "moleculer.transit.receive.total", type)));
    note(packets(a, "moleculer.transit.receive.total", "RES"));
    const wire = a.metrics.list({ includes: "moleculer.transporter.**" });
    note(wire.map(({ values }) => values[0].value > 4));
  },

  async "metrics of the node and its registry"({ M, cluster, note }) {
    const [a] = await cluster({ metrics }, [front], [shop(M), front]);
    await a.ping("b");
    const wanted = ["node", "broker", "registry"].map((part) => `moleculer.${part}.**`);
    const state = ["moleculer.transit.ready", "moleculer.transit.connected"];
    note(await counts(a, [...wanted, ...state], "**.namespace"));
    note(a.metrics.getMetric("moleculer.transit.pong.time").snapshot()[0].labels);
  },

  async "metrics of policies and the cache"({ M, started, note }) {
    const retryPolicy = { enabled: true, retries: 2, delay: 1 };
    const refuse = () => Promise.reject(new M.Errors.MoleculerRetryableError("Later"));
    const actions = {
      cached: { cache: true, handler: () => 1 },
      retried: { retryPolicy, fallback: () => "instead", handler: refuse },
      slow: { timeout: 5, handler: () => new Promise(() => {}) },
      queued: { bulkhead: { enabled: true, concurrency: 1, maxQueueSize: 5 }, handler() {} },
    };
    const broker = await started({ metrics, cacher: "Memory" }, { name: "s", actions });
    for (const name of ["cached", "cached", "retried", "slow", "queued"]) {
      await broker.call(`s.${name}`).catch(() => {});
    }
    note(await counts(broker, ["moleculer.cacher.**", "moleculer.request.**"]));
  },
};
