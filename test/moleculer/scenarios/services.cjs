const { mkdtempSync, rmSync, writeFileSync } = require("node:fs");
const { tmpdir } = require("node:os");
const { join } = require("node:path");

/** A schema whose every hook and handler notes its label. */
function layer(label, note, more) {
  const say = (what) => () => void note(label, what);
  const after = (what) => (ctx, result) => (note(label, what), [label, result]);
  return {
    ...{ merged: say("merged"), created: say("created") },
    ...{ started: say("started"), stopped: say("stopped") },
    settings: {
      [label]: 1,
      last: label,
      deep: { [label]: 1 },
      list: [...label],
      $secureSettings: [label],
    },
    metadata: { last: label, [label]: true },
    hooks: {
      before: { "*": say("before *"), run: say("before run") },
      after: { "r*|x": after("after r*") },
    },
    actions: {
      run: {
        params: { [label]: "any|optional" },
        hooks: { before: say("own before"), after: after("own after") },
        handler: () => label,
      },
      [label]: () => label,
    },
    events: { ping: say("event") },
    methods: { who: () => label },
    custom: { label },
    ...more,
  };
}

const SERVICE_HOOKS = ["Creating", "Created", "Starting", "Started", "Stopping", "Stopped"];

function watcher(label, note) {
  const hooks = [
    ...SERVICE_HOOKS.map((step) => `service${step}`),
    "created",
    "starting",
    "started",
  ];
  return Object.fromEntries(
    [...hooks, "stopping", "stopped"].map((hook) => [
      hook,
      (subject, schema) => void note(label, hook, subject.name ?? schema?.name ?? subject.started),
    ]),
  );
}

module.exports = {
  async mixins({ started, note, outcome }) {
    const inner = layer("inner", note, { dependencies: ["$node"] });
    const mixins = [layer("one", note, { mixins: [inner] }), layer("second", note)];
    const own = layer("me", note, { name: "s", mixins, dependencies: "$node" });
    own.actions.second = false;
    own.actions.one = { cache: true };
    const broker = await started({}, own);
    const service = broker.getLocalService("s");
    const { dependencies, custom, actions } = service.schema;
    note(service.settings, service.metadata, service.who(), dependencies, custom, actions);
    note(Object.keys(service.originalSchema.actions), Object.keys(service.actions), inner.settings);
    note(broker.registry.getServiceList({ skipInternal: true }));
    await outcome(broker.call("s.run"));
    await broker.emit("ping");
    await broker.stop();
  },

  async hooks({ started, outcome }) {
    const fail = (ctx) => Promise.reject(new Error(ctx.action.rawName));
    const again = (label) => (ctx, error) => {
      throw new Error(`${label}(${error.message})`);
    };
    const broker = await started(
      {},
      {
        name: "s",
        methods: {
          load(ctx) {
            ctx.locals.by = this.name;
          },
        },
        hooks: {
          before: { "*": ["load", "missing"], refused: () => Promise.reject(new Error("no")) },
          after: { forgets() {} },
          error: { "*": again("all"), "f*": [again("one"), again("two")], mended: () => "mended" },
        },
        actions: {
          locals: (ctx) => ctx.locals,
          fails: { hooks: { error: again("own") }, handler: fail },
          checked: { params: { n: "number" }, handler: fail },
          ...{ mended: fail, refused: fail, forgets: () => 1 },
        },
      },
    );
    for (const name of ["locals", "fails", "checked", "mended", "refused", "forgets"]) {
      await outcome(broker.call(`s.${name}`));
    }
  },

  async "the order of starting and stopping"({ broker, note }) {
    const options = {
      internalServices: false,
      middlewares: [watcher("first", note), watcher("last", note)],
      ...Object.fromEntries(
        ["created", "started", "stopped"].map((hook) => [hook, () => note("option", hook)]),
      ),
    };
    const steps = (name) => ({
      name,
      actions: { get: () => name },
      created: () => note(name, "created"),
      started: () => note(name, "started"),
      async stopped() {
        note(name, "stopped", await this.broker.call(`${name}.get`));
      },
    });
    const node = broker(options, steps("a"));
    for (const name of ["$broker.*", "$services.changed"]) {
      node.localBus.on(name, function (payload) {
        note(this.event, payload);
      });
    }
    await node.start();
    node.createService(steps("late"));
    await node.waitForServices("late", 0, 30);
    await node.destroyService("late");
    await node.stop();
    note(node.started, node.stopping, node.services.length);
  },

  async dependencies({ broker, note, outcome }) {
    const service = (name, dependencies, more) => ({
      name,
      dependencies,
      started: () => note(name),
      ...more,
    });
    const node = broker(
      { dependencyInterval: 10 },
      service("third", ["second", { name: "first", version: [1, 2] }]),
      service("second", { name: "first", version: 2 }),
      service("first", undefined, { version: 2 }),
    );
    await node.start();
    await outcome(node.waitForServices(["second", "second", { name: "first", version: [1, 2] }]));
    await outcome(node.waitForServices([]));
    await outcome(node.waitForServices(["second", "absent"], 20));
    const stuck = broker(
      { dependencyInterval: 10 },
      service("stuck", "absent", { settings: { $dependencyTimeout: 20 } }),
    );
    await outcome(stuck.start());
    await stuck.stop();
  },

  async "failures in lifecycle hooks"({ broker, started, until, note, outcome }) {
    const fail = () => Promise.reject(new Error("hook"));
    const first = broker({}, { name: "s", started: fail, stopped: () => note("stopped") });
    await outcome(first.start());
    await first.stop();
    const errors = [];
    const node = await started({}, { name: "s", stopped: fail }, { name: "t", stopped: fail });
    node.localBus.on("$broker.error", (payload) => errors.push(payload));
    node.createService({ name: "late", started: fail });
    await until(() => errors.length === 1);
    await node.destroyService({ name: "t" });
    await outcome(node.destroyService("absent"));
    await node.stop();
    note(errors);
  },

  async "names and versions"({ started, note, outcome }) {
    const actions = { get: (ctx) => ctx.action.name, key: { name: "renamed", handler: () => 1 } };
    const node = await started(
      {},
      { name: "a", version: 2, actions },
      { name: "a", version: "beta", actions },
      { name: "b", version: 3, settings: { $noVersionPrefix: true }, actions },
      { name: "c", settings: { $noServiceNamePrefix: true, $cache: true }, actions },
    );
    note(node.registry.getActionList({ skipInternal: true, withEndpoints: true }));
    const found = [
      "v2.a",
      "a",
      { name: "a", version: "2" },
      { name: "b", version: 3 },
      { name: "c" },
    ];
    note(found.map((each) => node.getLocalService(each)?.fullName));
    await outcome(node.getLocalService("beta.a").actions.key());
    await node.destroyService("v2.a");
    await outcome(node.call("v2.a.get"));
    note(node.registry.getActionList().filter(({ count }) => count === 0));
  },

  async "mistakes in a schema"({ broker, note }) {
    const node = broker();
    const wrong = [{ actions: { a: 5 } }, { actions: { a: {} } }, { events: { a: {} } }];
    for (const part of [...wrong, { methods: { logger() {} } }, { methods: { a: "text" } }]) {
      try {
        node.createService({ name: "s", ...part });
      } catch ({ name, type, code }) {
        note(name, type, code, node.services.length);
      }
    }
  },

  async "subclasses of Service"({ M, broker, note, outcome }) {
    class Base extends M.Service {
      mergeSchemaTags(own, base) {
        return [...(base ?? []), ...own];
      }
    }
    class Greeter extends Base {
      constructor(owner, changes) {
        super(owner);
        this.word = changes?.word ?? "Hello";
        this.parseServiceSchema({
          name: changes?.name ?? "greeter",
          actions: { hello: this.hello },
        });
      }
      hello(ctx) {
        return `${this.word} ${ctx.params.name}`;
      }
    }
    const node = broker({ ServiceFactory: Base }, Greeter);
    node.createService(Greeter, { name: "german", word: "Hallo" });
    const plain = node.createService({ name: "plain", mixins: [{ tags: [1] }], tags: [2] });
    await node.start();
    note(plain instanceof Base, plain.schema.tags, node.getConstructorName(plain));
    for (const name of ["greeter", "german"])
      await outcome(node.call(`${name}.hello`, { name: "A" }));
  },

  async "service files"({ M, broker, note, outcome }) {
    const folder = mkdtempSync(join(tmpdir(), "isomer-files-"));
    globalThis.ServiceForFiles = M.Service;
    const files = {
      "a.service.js": `module.exports = { name: "a" };`,
      "b.service.js": `exports.default = { name: "b" };`,
      "c.service.js": `module.exports = (broker) => ({ name: "c" + broker.nodeID });`,
      "d.service.js": `module.exports = (broker) => new ServiceForFiles(broker, { name: "d" });`,
      "e.service.js": `module.exports = class extends ServiceForFiles { constructor(b) { super(b, { name: "e" }); } };`,
      "broken.js": `throw new Error("broken");`,
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
    const node = broker({ internalServices: false });
    note(node.loadServices(folder), node.loadServices(join(folder, "none")));
    note(node.services.map(({ name, __filename }) => [name, __filename.slice(-12)]).sort());
    node.localBus.on("$broker.error", (payload) => note(payload));
    await outcome(() => node.loadService(join(folder, "broken.js")));
    rmSync(folder, { recursive: true });
  },

  async "tracking lets running calls finish"({ started, note }) {
    let finish;
    const actions = { run: () => new Promise((resolve) => (finish = resolve)) };
    const node = await started(
      { tracking: { enabled: true } },
      { name: "s", actions, stopped: () => note("stopped") },
    );
    const call = node.call("s.run").then(note);
    note(node.getLocalService("s")._trackedContexts.length);
    const stopped = node.stop();
    setTimeout(() => finish("answered"), 30);
    await Promise.all([call, stopped]);
  },

  async "the helpers on Promise"({ started, outcome }) {
    const { Promise: P } = (await started({}, { name: "s" })).getLocalService("s");
    await outcome(P.delay(1));
    await outcome(P.resolve(5).delay(1));
    await outcome(P.mapSeries([1, 2], async (item, at) => item * 10 + at));
    await outcome(P.method(() => JSON.parse("{"))().catch(({ name }) => name));
    await outcome(new P(() => {}).timeout(1, "too slow"));
    await outcome(P.resolve(1).timeout(60_000));
  },
};
