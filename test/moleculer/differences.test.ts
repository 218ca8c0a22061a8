// Where the mode departs from Moleculer on purpose, as docs/moving-from-moleculer.md lists it.
import fc from "fast-check";
import {
  Cachers,
  Discoverers,
  Errors,
  Runner,
  TracerExporters,
  Transporters,
  Utils,
} from "isomerjs/moleculer";
import { deferred, until } from "../support";
import { logRecorder, useBrokers } from "./brokers";

const create = useBrokers();

describe("what is not supported fails at start-up", () => {
  class Choosy extends Discoverers.Local {
    processRemoteNodeInfo() {}
  }
  class Boxed extends TracerExporters.Console {
    drawLine() {}
  }
  class Hashed extends Cachers.Memory {
    _hashedKey() {}
  }
  const patching = { created: (broker) => (broker.transit.requestHandler = () => {}) };
  const reading = { created: (broker) => broker.transit.tx.client };
  class Picky extends Transporters.Fake {
    async subscribe() {}
  }
  const transporter = "Fake";

  test.each<[object, RegExp]>([
    [{ transporter: "amqp10://user:secret@host" }, /^The AMQP10 transporter is not .* Use AMQP/],
    [
      { transporter: "stan://user:secret@host" },
      /^Invalid transporter type 'stan'. Use one of Fake/,
    ],
    [{ serializer: "Avro" }, /^Invalid serializer type 'Avro'. Use one of JSON/],
    [{ cacher: "Memcached" }, /^Invalid cacher type 'Memcached'/],
    [{ middlewares: ["Unknown"] }, /named 'Unknown'/],
    [
      { registry: { discoverer: new Choosy() } },
      /'processRemoteNodeInfo' in Choosy is not .* Listen/,
    ],
    [{ transporter: new Picky() }, /'subscribe' in Picky is not .* extend Transporters.Base/],
    [
      { tracing: { enabled: true, exporter: new Boxed() } },
      /'drawLine' in Boxed is not .* Override 'spanStarted'/,
    ],
    [{ cacher: new Hashed() }, /'_hashedKey' in Hashed is not .* 'keygen'/],
    [{ transporter, ...patching }, /^'transit.requestHandler' is not .* 'transitMessageHandler'/],
    [{ transporter, ...reading }, /^'transporter.client' is not .* 'transit.connected'/],
    [
      { hotReload: { extraFiles: { "a.json": "broker" } } },
      /'hotReload.extraFiles' is not .* "allS/,
    ],
    [{ transporter, transit: { disableReconnect: true } }, /disableReconnect' is not .* Remove it/],
    [
      { transporter, transit: { disableVersionCheck: true } },
      /VersionCheck' is not .* Set 'protocol'/,
    ],
    [{ errorRegenerator: {} }, /extends Errors.Regenerator/],
  ])("%#", (options, message) => {
    expect(() => create(options)).toThrow(message);
    expect(() => create(options)).toThrow(Errors.BrokerOptionsError);
    expect(() => create(options)).not.toThrow("secret");
  });

  test("a name that cannot be a topic, but only with a transporter", async () => {
    const service = { name: "my shop", actions: { open: () => true } };
    expect(() => create({ transporter }, service)).toThrow(/cannot offer 'my shop'/);
    const alone = create({}, service);
    await alone.start();
    expect(await alone.call("my shop.open")).toBe(true);
  });

  test("a step of the runner that a subclass overrides", async () => {
    class Own extends Runner {
      mergeOptions() {}
    }
    await expect(new Own().start([])).rejects.toThrow(/'mergeOptions' in Own is not supported/);
  });
});

describe("cache keys", () => {
  const cacher = new Cachers.Memory();
  const keyOf = (params, keys?) =>
    cacher.getCacheKey({ name: "a" }, { keys }, { params, meta: {} });
  class ID {
    readonly #value;
    constructor(value) {
      this.#value = value;
    }
    toString() {
      return this.#value;
    }
  }

  test.each([
    [{ a: { b: 1 }, c: 2 }, { a: { b: 1, c: 2 } }],
    [{ a: 'x"|b|"y' }, { a: "x", b: "y" }],
    [{ a: [{ b: 1 }, { c: 2 }] }, { a: [{ b: 1, c: 2 }] }],
    [{ a: [{}] }, { a: [] }],
    [{ "a|1|b": 2 }, { a: 1, b: 2 }],
    [{ a: new Set([1]) }, { a: new Set([2]) }],
    [{ a: new ID("x") }, { a: new ID("y") }],
  ])("tell %j from %j", (one, other) => {
    expect(keyOf(one)).not.toBe(keyOf(other));
    if ("a" in one) expect(keyOf(one, ["a", "b", "c"])).not.toBe(keyOf(other, ["a", "b", "c"]));
  });

  test("never stand for two JSON values", () => {
    const text = fc.constantFrom("a", "1", "true", "", "|", '"', "a|1", "{", "}", "]", "\\", "'");
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(text, fc.constantFrom(1, true, null)),
        fc.array(tie("value"), { maxLength: 2 }),
        fc.dictionary(text, tie("value"), { maxKeys: 2 }),
      ),
    }));
    const seen = new Map();
    for (const each of fc.sample(value, { numRuns: 20_000, seed: 1 })) {
      const [key, json] = [keyOf({ each, next: 1 }) + keyOf(each ?? 0), JSON.stringify(each)];
      for (const own of [keyOf({ each }), keyOf({ each, next: 1 }), key]) {
        if (seen.has(own) && seen.get(own) !== json)
          throw new Error(`${json} and ${seen.get(own)}`);
        seen.set(own, json);
      }
    }
    expect(seen.size).toBeGreaterThan(5000);
  });
});

test("a dot in a pattern is only a dot", () => {
  expect([Utils.match("a.b.c", "*.*.c"), Utils.match("ab.c", "*.*.c")]).toEqual([true, false]);
});

test("createService lays its second argument over a schema", () => {
  const schema = { name: "s", settings: { a: 1, b: 1 } };
  expect(create().createService(schema, { settings: { b: 2 } }).settings).toEqual({ a: 1, b: 2 });
});

test("a call middleware that awaits first does not mix up the meta of two calls", async () => {
  const slow = {
    call:
      (next) =>
      async (...args) => (await null, next(...args)),
  };
  const actions = {
    outer: async (ctx) => (await ctx.call("s.inner", ctx.params), ctx.meta),
    inner: (ctx) => void (ctx.meta[ctx.params.user] = true),
  };
  const broker = create({ middlewares: [slow] }, { name: "s", actions });
  await broker.start();
  const calls = ["a", "b"].map((user) => broker.call("s.outer", { user }));
  expect(await Promise.all(calls)).toEqual([{ a: true }, { b: true }]);
});

test("a retry stays on the node that the call names", async () => {
  const nodes: string[] = [];
  const fail = (ctx) => (
    nodes.push(ctx.broker.nodeID),
    Promise.reject(new Errors.MoleculerServerError())
  );
  const retryPolicy = { enabled: true, retries: 2, delay: 1 };
  const [a, b] = ["a", "b"].map((nodeID) =>
    create({ nodeID, transporter: "Fake", retryPolicy }, { name: "s", actions: { fail } }),
  );
  await b.start();
  await a.start();
  await expect(a.call("s.fail", {}, { nodeID: "b" })).rejects.toThrow();
  expect(nodes).toEqual(["b", "b", "b"]);
});

test("stopping finishes the calls of other nodes, and runs a debounced event", async () => {
  const [running, steps] = [deferred(), [] as string[]];
  const b = create(
    { nodeID: "b", transporter: "Fake" },
    {
      name: "s",
      actions: { run: () => (steps.push("began"), running.promise) },
      events: { e: { debounce: 60_000, handler: () => steps.push("event") } },
      stopped: () => steps.push("stopped"),
    },
  );
  const a = create({ nodeID: "a", transporter: "Fake" });
  await b.start();
  await a.start();
  const call = a.call("s.run");
  await b.emit("e");
  const stopped = b.stop();
  await until(() => b.stopping);
  expect(steps).toEqual(["began"]);
  running.resolve("done");
  expect(await call).toBe("done");
  await stopped;
  expect(steps).toEqual(["began", "event", "stopped"]);
});

test("a broker starts again", async () => {
  const a = create({ nodeID: "a", transporter: "Fake" });
  const b = create({ nodeID: "b", transporter: "Fake" }, { name: "s", actions: { run: () => 1 } });
  await Promise.all([a.start(), b.start()]);
  await b.stop();
  await b.start();
  await a.waitForServices("s");
  expect(await a.call("s.run")).toBe(1);
  expect(a.registry.nodes.get("b")!.instanceID).toBe(b.instanceID);
});

test("$node.options holds no passwords", async () => {
  const own = { url: "nats://user:secret@host", auth: { password: "secret" }, port: 1 };
  const broker = create({ own, cacher: new Cachers.Memory() });
  await broker.start();
  const options = await broker.call("$node.options");
  expect(options.own).toEqual({ url: "nats://***@host", auth: { password: "***" }, port: 1 });
  expect(options.cacher).toBe("MemoryCacher");
});

test("the log says what is skipped or turned off", () => {
  const log = logRecorder();
  const middlewares = [log, { name: "Audit", transitPublish: (next) => next }];
  const service = { name: "s", hooks: { before: { "*": "absent" } }, actions: { run() {} } };
  create({ transporter: "Fake", middlewares }, service, { name: "s" });
  expect(log.lines).toEqual([
    expect.stringMatching(/must pass Audit, so this node uses neither frames nor/),
    expect.stringMatching(/hook 'absent' of 'run' is no method/),
    expect.stringMatching(/two services 's'/),
  ]);
});
