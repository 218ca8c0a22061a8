const shop = {
  name: "shop",
  version: 1,
  settings: { open: true, db: { url: "u", password: "p" }, $secureSettings: ["db.password"] },
  metadata: { team: "t" },
  actions: {
    buy: { rest: "POST /", params: { id: "number" }, cache: { keys: ["id"] }, handler() {} },
    near: { visibility: "protected", handler() {} },
    own: { visibility: "private", handler() {} },
  },
  events: { "order.*": { group: "orders", handler() {} } },
};

const byName = (rows) =>
  rows.sort((a, b) => `${a.name}${a.nodeID}`.localeCompare(`${b.name}${b.nodeID}`));

const shapeOf = (value) =>
  Object.fromEntries(Object.entries(value).map(([key, item]) => [key, Object.keys(item).sort()]));

module.exports = {
  "what the package exports"({ M, note }) {
    const names = (value) =>
      Object.keys(value)
        .filter((name) => name !== "default" && name !== "OpenTelemetry")
        .sort();
    note(names(M));
    for (const name of names(M)) {
      const value = M[name];
      note(name, typeof value === "object" && !Array.isArray(value) ? names(value) : value);
    }
    note(M.ServiceBroker.defaultOptions, M.ServiceBroker.MOLECULER_VERSION);
  },

  // One that the mode lacks counts too, since using it gives an error that says what to do.
  async "the members that the types declare"({ M, started, note }) {
    const telemetry = {
      metrics: { enabled: true, reporter: "Event" },
      tracing: { enabled: true, exporter: "Event" },
    };
    const node = await started({ transporter: "Fake", cacher: true, ...telemetry }, shop);
    const { readFileSync } = require("node:fs");
    const { registry, transit, metrics, tracer } = node;
    const list = registry.getActionEndpoints("v1.shop.buy");
    const metric = (type) => [
      `metrics/types/${type}`,
      metrics.register({ name: type, type, buckets: true, quantiles: true }),
    ];
    const objects = {
      "service-broker": node,
      service: node.services[1],
      context: new M.Context(node),
      middleware: node.middlewares,
      "logger-factory": node.loggerFactory,
      transit,
      runner: new M.Runner(),
      "registry/registry": registry,
      "registry/node": registry.nodes.localNode,
      "registry/node-catalog": registry.nodes,
      "registry/service-catalog": registry.services,
      "registry/action-catalog": registry.actions,
      "registry/event-catalog": registry.events,
      "registry/service-item": registry.services.get("v1.shop", node.nodeID),
      "registry/endpoint-list": list,
      "registry/endpoint": list.endpoints[0],
      "registry/endpoint-action": list.endpoints[0],
      "registry/discoverers/base": registry.discoverer,
      "transporters/base": transit.tx,
      "cachers/base": node.cacher,
      "cachers/memory": node.cacher,
      "validators/base": node.validator,
      "serializers/base": node.serializer,
      "strategies/base": list.strategy,
      "loggers/formatted": new M.Loggers.Console(),
      "metrics/registry": metrics,
      "metrics/reporters/base": metrics.reporter[0],
      ...Object.fromEntries(["counter", "gauge", "histogram", "info"].map(metric)),
      "tracing/tracer": tracer,
      "tracing/span": tracer.startSpan("s"),
      "tracing/exporters/base": tracer.exporter[0],
      "tracing/exporters/console": new M.TracerExporters.Console(),
    };
    // Declared, but not always there on Moleculer itself.
    const optional = [
      "runner",
      "dependencies",
      "configFile",
      "folders",
      "rateLimiter",
      "collectTimer",
    ];
    for (const [file, object] of Object.entries(objects)) {
      const text = readFileSync(
        `${__dirname}/../../peers/node_modules/moleculer/src/${file}.d.ts`,
        "utf8",
      );
      const members = text
        .slice(text.search(/^declare (abstract )?class/m))
        .matchAll(/^\t(?:abstract )?([a-z_]\w*)[(<:?]/gim);
      const names = [...members].map(([, name]) => name).filter((name) => !optional.includes(name));
      note(
        file,
        names.filter((name) => !(name in object)),
      );
    }
  },

  Utils({ M: { Utils, Cachers }, note }) {
    const values = [
      undefined,
      null,
      0,
      "",
      "s",
      [],
      {},
      () => {},
      new Date(0),
      new Date(NaN),
      Promise.resolve(),
    ];
    for (const test of ["Function", "String", "Object", "PlainObject", "Date", "Promise"]) {
      note(
        test,
        values.map((value) => Utils[`is${test}`](value)),
      );
    }
    note([null, 0, 0.0005, 0.5, 999, 1500, 90_000, 8e6].map((ms) => Utils.humanize(ms)));
    note(
      [5, NaN, "7", "1kb", "1.5 MB", "-2gb", "3 b", "x", {}].map((size) =>
        Utils.parseByteString(size),
      ),
    );
    const names = ["a", "a.b", "a.b.c", "b.c", "$node.up", "user.created"];
    for (const pattern of [
      "*",
      "**",
      "a.*",
      "a.**",
      "*.c",
      "**.c",
      "a?b",
      "$node.*",
      "user.cre*",
    ]) {
      note(
        pattern,
        names.filter((name) => Utils.match(name, pattern)),
      );
    }
    const loop = {
      list: [1, 2, 3],
      map: new Map([
        [1, 1],
        [2, 2],
        [3, 3],
      ]),
      at: new Date(0),
    };
    loop.self = loop;
    note(Utils.safetyObject(loop), Utils.safetyObject(loop, { maxSafeObjectSize: 2 }));
    note(Utils.dotSet({ a: { k: 1 }, n: null }, "a.b.c", 1), Utils.dotSet({ n: null }, "n.x", 1));
    note(Utils.flatten([1, [2, [3]]]), Utils.uniq([1, 1, 2]), Utils.removeFromArray([1, 2, 1], 1));
    note(
      Utils.getConstructorName(Map),
      Utils.getConstructorName([]),
      Utils.getConstructorName(null),
    );
    note(
      Utils.isInheritedClass(new Cachers.Memory(), Cachers.Base),
      Utils.isInheritedClass({}, Cachers.Base),
    );
    note(
      Utils.generateToken().length,
      Utils.randomInt(3, 3),
      Utils.getNodeID().endsWith(`-${process.pid}`),
    );
  },

  async $node({ cluster, note, outcome }) {
    const [a, b] = await cluster((at) => ({ metadata: { at } }), [], [shop], [shop]);
    for (const node of [a, b]) {
      const all = {
        skipInternal: "true",
        withActions: true,
        withEvents: true,
        withEndpoints: true,
      };
      const rows = await node.call("$node.services", all);
      note(
        rows.map((row) => ({ ...row, local: node === a && row.local, nodes: row.nodes.sort() })),
      );
      note(byName(await node.call("$node.services", { skipInternal: true, grouping: false })));
      for (const kind of ["actions", "events"]) {
        const listed = await node.call(`$node.${kind}`, all);
        for (const { endpoints } of listed)
          endpoints.sort((x, y) => x.nodeID.localeCompare(y.nodeID));
        note(byName(listed));
      }
    }
    note(byName(await a.call("$node.actions", { onlyLocal: true })));
    const nodes = (await a.call("$node.list", {}, { nodeID: "b" })).sort((x, y) =>
      x.id.localeCompare(y.id),
    );
    note(
      nodes.map((node) => [
        Object.keys({ ...node, port: null }).sort(),
        node.id,
        node.local,
        node.metadata,
      ]),
    );
    note(
      nodes[1].instanceID === b.instanceID,
      a.registry.nodes.get("b").instanceID === b.instanceID,
    );
    note(shapeOf(await a.call("$node.health")), Object.keys(b.getLocalNodeInfo()));
    note({ ...(await a.call("$node.options")), namespace: null });
    await outcome(a.call("$node.metrics"));
    await outcome(a.call("$node.list", { withServices: [] }));
  },

  async "$node can be extended"({ started, outcome }) {
    const actions = { hello: () => "hello", options: false };
    const node = await started({ internalServices: { $node: { actions } } });
    for (const name of ["hello", "options"]) await outcome(node.call(`$node.${name}`));
  },

  async "changed metadata reaches other nodes"({ cluster, until, note }) {
    const [a, b] = await cluster({ metadata: { state: "old" } }, [], []);
    b.registry.nodes.localNode.metadata = { state: "new" };
    b.registry.regenerateLocalRawInfo(true);
    await b.registry.discoverer.sendLocalNodeInfo();
    await until(() => a.registry.nodes.get("b").metadata.state === "new");
    note(a.registry.nodes.count(), a.registry.nodes.onlineCount());
  },
};
