// Parts that a program writes itself, or reaches into.
const { EventEmitter } = require("node:events");
const { mkdtempSync, readdirSync, rmSync } = require("node:fs");
const { tmpdir } = require("node:os");
const { join } = require("node:path");

const where = { name: "s", actions: { where: (ctx) => ctx.broker.nodeID } };

module.exports = {
  async "a discoverer of the user's"({ M, cluster, until, note }) {
    const folder = mkdtempSync(join(tmpdir(), "isomer-discoverer-"));
    // Moleculer writes once more after it has stopped.
    process.on("exit", () => rmSync(folder, { recursive: true }));
    const options = () => ({
      registry: { discoverer: require("../folder-discoverer.cjs")(M, folder) },
    });
    const [a, b] = await cluster(options, [], [where]);
    note(await a.call("s.where"), readdirSync(folder).sort());
    b.createService({ ...where, name: "late" });
    await a.waitForServices("late", 0, 20);
    await b.stop();
    await until(() => !a.registry.nodes.get("b").available);
  },

  async "a subclass of the Local discoverer"({ M, cluster, note }) {
    const steps = new Set();
    class Noting extends M.Discoverers.Local {}
    for (const step of [
      "init",
      "discoverAllNodes",
      "sendLocalNodeInfo",
      "localNodeDisconnected",
      "stop",
    ]) {
      Noting.prototype[step] = function (...args) {
        steps.add(step);
        return M.Discoverers.Local.prototype[step].apply(this, args);
      };
    }
    const options = (at) => (at === 0 ? { registry: { discoverer: new Noting() } } : {});
    const [a] = await cluster(options, [], [where]);
    note(await a.call("s.where"), a.registry.discoverer.opts, a.transit.discoverer.localNode.id);
    await a.stop();
    note([...steps].sort());
  },

  async "offline nodes are dropped, or kept"({ cluster, until, note }) {
    const options = (at) => ({
      registry: {
        discoverer: {
          options: { cleanOfflineNodesTimeout: 0.5, disableOfflineNodeRemoving: at === 1 },
        },
      },
    });
    const [a, b, c] = await cluster(options, [], [], [where]);
    await c.stop();
    await until(() => {
      for (const node of [a, b]) node.registry.discoverer.checkOfflineNodes();
      return !a.registry.nodes.has("c");
    });
    note(b.registry.nodes.get("c").available, b.registry.nodes.delete("c"));
    note(b.registry.nodes.count());
  },

  async "a transporter of the user's that balances"({ M, cluster, until, note }) {
    const bus = new EventEmitter();
    let members = [];
    let turn = 0;
    class Queues extends M.Transporters.Base {
      hasBuiltInBalancer = true;
      connect() {
        return this.onConnected();
      }
      async disconnect() {
        this.connected = false;
      }
      async subscribe(type, nodeID) {
        bus.on(this.getTopicName(type, nodeID), (data) => this.receive(type, data));
      }
      async subscribeBalancedRequest(action) {
        this.join("REQ", `${this.prefix}.REQB.${action}`);
      }
      async subscribeBalancedEvent(event, group) {
        this.join("EVENT", `${this.prefix}.EVENTB.${group}.${event}`);
      }
      join(type, topic) {
        if (!members.some((each) => each.tx === this && each.topic === topic))
          members.push({ tx: this, type, topic });
      }
      async unsubscribeFromBalancedCommands() {
        members = members.filter(({ tx }) => tx !== this);
      }
      async send(topic, data, { balanced }) {
        if (!balanced) return void setImmediate(() => bus.emit(topic, data));
        const queue = members.filter((member) => M.Utils.match(topic, member.topic));
        const { tx, type } = queue[turn++ % queue.length];
        setImmediate(() => tx.receive(type, data));
      }
    }
    const heard = [];
    const service = { ...where, events: { "job.**": (ctx) => void heard.push(ctx.params) } };
    const options = () => ({ transporter: new Queues(), disableBalancer: true });
    const [a, b] = await cluster(options, [], [service], [service]);
    const queued = () => members.filter(({ topic }) => /\.s\./.test(topic));
    await until(() => queued().length === 4);
    note([await a.call("s.where"), await a.call("s.where")].sort(), turn);
    await a.emit("job.new.one", 1);
    await until(() => heard.length === 1);
    await b.destroyService("s");
    await until(() => queued().length === 2);
    note(heard, await a.call("s.where"), await a.call("s.where"), turn);
  },

  async "the cacher's client, on Redis"({ started, note, namespace }) {
    const broker = await started({ namespace, cacher: process.env.REDIS_URL });
    const { client, prefix } = broker.cacher;
    await broker.cacher.set("posts.get:4", { id: 4 }, 60);
    note(await client.get(`${prefix}posts.get:4`), (await client.ttl(`${prefix}posts.get:4`)) > 0);
    await client.set(`${prefix}own`, '{"n":1}');
    note(await broker.cacher.get("own"), await client.pipeline().incr(`${prefix}n`).exec());
  },

  async "a mixin that builds its actions, metrics and spans from settings"({
    M,
    started,
    note,
    outcome,
  }) {
    const store = {
      merged(schema) {
        schema.actions.create.params = schema.settings.fields;
        schema.events = { [`clean.${schema.name}`]: () => this.broker.cacher.clean("posts.**") };
      },
      created() {
        this.rows = [];
        const unit = M.METRIC.UNIT_MILLISECONDS;
        const common = { name: "store.time", labelNames: ["service"], quantiles: true, unit };
        this.broker.metrics.register({ ...common, type: M.METRIC.TYPE_HISTOGRAM });
      },
      methods: {
        async insert(ctx, row) {
          const own = ctx ?? M.Context.create(this.broker);
          const stop = this.broker.metrics.timer("store.time", { service: this.fullName });
          const span = own.startSpan("insert", { tags: { row } });
          this.rows.push(row);
          own.finishSpan(span);
          stop();
          await own.broadcast(`clean.${this.name}`);
        },
      },
      actions: {
        create(ctx) {
          return this.insert(ctx, ctx.params);
        },
        count: {
          cache: true,
          handler() {
            return this.rows.length;
          },
        },
      },
    };
    const seeded = function () {
      return this.insert(null, { title: "seed" });
    };
    const posts = {
      name: "posts",
      mixins: [store],
      settings: { fields: { title: "string" } },
      actions: { create: { handler: store.actions.create } },
      started: seeded,
    };
    const broker = await started({ cacher: true, metrics: true, tracing: true }, posts);
    for (const title of ["One", 5]) {
      await outcome(broker.call("posts.count"));
      await outcome(broker.call("posts.create", { title }));
    }
    note(broker.metrics.getMetric("store.time").snapshot()[0].count);
  },
};
