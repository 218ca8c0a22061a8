import { readFileSync } from "node:fs";
import path from "node:path";
import {
  BrokerOptionsError,
  Cachers,
  Context,
  LocalService,
  ServiceBroker,
  Strategies,
  Transporters,
} from "isomerjs";
import { OPTION_RULES } from "../../src/broker/options/option-rules";
import { UNSUPPORTED_OPTIONS } from "../../src/broker/compat/unsupported-options";
import type { Rules } from "../../src/core/settings";
import { recordingLogger } from "../support";
import { useBrokers } from "./set-up";

const { create, start, join } = useBrokers();

function warningsOf(options: object) {
  const logger = recordingLogger();
  create({ ...options, logger });
  return logger.lines;
}

const checked = { name: "s", actions: { get: { params: { id: "number" }, handler: () => "ok" } } };

describe("a Moleculer configuration", () => {
  // The settings of a project that Moleculer's generator made, for 0.14.
  const generated = {
    namespace: "",
    nodeID: null,
    metadata: {},
    logger: {
      type: "Console",
      options: { colors: true, moduleColors: false, formatter: "full", objectPrinter: null },
    },
    logLevel: "warn",
    transporter: null,
    cacher: "Memory",
    serializer: "JSON",
    requestTimeout: 10_000,
    retryPolicy: { enabled: false, retries: 5, delay: 100, maxDelay: 1000, factor: 2, check() {} },
    maxCallLevel: 100,
    heartbeatInterval: 10,
    heartbeatTimeout: 30,
    contextParamsCloning: false,
    tracking: { enabled: false, shutdownTimeout: 5000 },
    disableBalancer: false,
    registry: { strategy: "RoundRobin", preferLocal: true },
    circuitBreaker: { enabled: false, threshold: 0.5, minRequestCount: 20, windowTime: 60 },
    bulkhead: { enabled: false, concurrency: 10, maxQueueSize: 100 },
    validator: true,
    errorHandler: null,
    metrics: { enabled: true, reporter: { type: "Prometheus", options: { path: "/metrics" } } },
    tracing: { enabled: true, exporter: { type: "Console", options: { logger: null } } },
    middlewares: [],
    replCommands: null,
    created() {},
    async started() {},
    async stopped() {},
  };

  test.each([
    ["0.14", generated],
    ["0.15", { ...generated, replOptions: { delimiter: "mol $", customCommands: null } }],
  ])("for %s runs, and warns only of its reporter and exporter", async (_, config) => {
    const warn = jest.spyOn(console, "warn").mockImplementation(() => {});
    const broker = await start(config, checked);
    const lines = warn.mock.calls.flat();
    warn.mockRestore();
    expect(await broker.call("s.get", { id: 1 })).toBe("ok");
    expect(lines).toEqual([
      expect.stringMatching(/'metrics\.reporter' is not supported.*broker\.metrics\.text/),
      expect.stringMatching(/'tracing\.exporter' is not supported.*OpenTelemetry/),
    ]);
  });

  test("misses no reporter while metrics are off", () => {
    const [metrics, tracing] = [generated.metrics, generated.tracing].map((part) => ({
      ...part,
      enabled: false,
    }));
    expect(warningsOf({ metrics, tracing })).toEqual([]);
  });

  test("with every option of 0.12 loads without a warning", () => {
    const config = {
      ...{ namespace: "staging", nodeID: "node-25", logLevel: "info", logFormatter: "default" },
      ...{ transporter: "nats://localhost:4222", requestTimeout: 0, requestRetry: 0 },
      ...{ maxCallLevel: 100, heartbeatInterval: 5, heartbeatTimeout: 15, trackContext: false },
      ...{ gracefulStopTimeout: 2000, disableBalancer: false, cacher: "memory", serializer: null },
      registry: { strategy: Strategies.RoundRobinStrategy, preferLocal: true },
      circuitBreaker: {
        ...{ enabled: true, maxFailures: 3, halfOpenTime: 10_000 },
        ...{ failureOnTimeout: true, failureOnReject: true },
      },
      ...{ validation: true, validator: null, metrics: false, metricsRate: 1, statistics: false },
      ...{ internalServices: true, hotReload: true, ServiceFactory: null, ContextFactory: null },
      ...{ middlewares: [(handler: unknown) => handler], replCommand: [] },
      ...{ created() {}, started() {}, stopped() {} },
    };
    expect(warningsOf(config)).toEqual([]);
  });

  test("with instances of its parts loads without a warning", () => {
    const cacher = new Cachers.Memory();
    const config = { transporter: new Transporters.NATS(), cacher, internalActions: true };
    expect(warningsOf(config)).toEqual([]);
    expect(create({ cacher }).cacher).toBe(cacher);
  });

  test.each<[object, object]>([
    [{ requestRetry: 3 }, { retryPolicy: { enabled: true, retries: 3 } }],
    [{ requestRetry: 3, retryPolicy: { retries: 1 } }, { retryPolicy: { retries: 1 } }],
    [{ internalActions: false }, { internalServices: false }],
    [{ internalActions: false, internalServices: true }, { internalServices: true }],
    [{ tracking: { shutdownTimeout: 7 } }, { gracefulStopTimeout: 7 }],
    [{ transit: { maxQueueSize: 7 } }, { maxPendingCalls: 7 }],
    [{ replCommand: [{}] }, { replCommands: [{}] }],
    [{ protocol: 4 }, { protocol: "4" }],
  ])("reads %j as %j", (given, resolved) => {
    expect(create(given).options).toMatchObject(resolved);
  });
});

describe("an option", () => {
  test.each([
    [{ requestTimout: 5 }, /"requestTimout" is unknown.*'requestTimeout'/],
    [{ nodeId: "a" }, /"nodeId" is unknown.*'nodeID'/],
    [{ retryPolicy: { retrys: 1 } }, /"retryPolicy.retrys" is unknown.*'retryPolicy.retries'/],
    [JSON.parse('{ "__proto__": { "namespace": "x" } }'), /"__proto__" is unknown/],
    [{ errorHandler() {} }, /'errorHandler' is not supported.*interceptors/],
    [{ internalServices: { $node: {} } }, /'internalServices' takes no settings/],
    [{ heartbeatInterval: 30 }, /'heartbeatTimeout' \(30 s\) is not above/],
  ])("such as %j earns one warning", (options, message) => {
    expect(warningsOf(options)).toEqual([expect.stringMatching(message)]);
  });

  test.each<[object, RegExp]>([
    [{ transporter: "STAN" }, /'STAN' is not supported.*nats:\/\//],
    [{ transporter: "stan://user:pw@127.0.0.1" }, /^The transporter 'stan' is not supported/],
    [{ transporter: { type: "AMQP10" } }, /'AMQP10' is not supported/],
    [{ cacher: "Memcached" }, /'Memcached' is not supported.*"memory"/],
    [{ serializer: "Avro" }, /"Avro" is not supported/],
    [{ registry: { strategy: "Latency" } }, /RoundRobin.*"Latency"/],
    [{ validator: "Joi" }, /unknown validator "Joi"/],
    [{ requestTimeout: "5s" }, /'requestTimeout' must be a number of milliseconds.*"5s"/],
    [{ metricsRate: 2 }, /'metricsRate' must be a number from 0 to 1, but is 2/],
    [{ tracing: { sampling: { rate: -1 } } }, /'tracing.sampling.rate'/],
    [{ nodeID: "a b" }, /'nodeID' must be a name/],
    [{ middlewares: {} }, /'middlewares' must be a list/],
    [{ ServiceFactory: class {} }, /'ServiceFactory' must be a class that extends.*LocalService/],
    [{ ContextFactory: class {} }, /'ContextFactory' must be a class that extends.*Context/],
  ])("such as %j is refused", (options, message) => {
    expect(() => create(options)).toThrow(BrokerOptionsError);
    expect(() => create(options)).toThrow(message);
  });

  test("is optional, and the defaults are valid options", () => {
    expect(new ServiceBroker().options).toEqual(ServiceBroker.defaultOptions);
    expect(new ServiceBroker().nodeID).toMatch(new RegExp(`.-${process.pid}$`));
    expect(warningsOf(ServiceBroker.defaultOptions)).toEqual([]);
  });
});

test("created, started and stopped get the broker, and the last two are awaited", async () => {
  const seen: unknown[] = [];
  const later = async (broker: ServiceBroker) => {
    await new Promise(setImmediate);
    seen.push(broker.state);
  };
  const created = (broker: ServiceBroker) => broker.createService(checked);
  const broker = await start({ created, started: later, stopped: later });
  expect([await broker.call("s.get", { id: 1 }), seen]).toEqual(["ok", ["started"]]);
  await broker.stop();
  expect(seen).toEqual(["started", "stopped"]);
});

test.each([{ validation: false }, { validator: false }])("%j checks nothing", async (options) => {
  const broker = await start(options, checked);
  expect([await broker.call("s.get"), broker.validator]).toEqual(["ok", undefined]);
});

test("validator takes a validator of your own", async () => {
  const validator = {
    init: jest.fn(),
    compile: (schema: object) => (params: object) =>
      Object.keys(schema).every((key) => key in params) || [{ field: "id", message: "Missing." }],
  };
  const broker = await start({ validator }, checked);
  expect(await broker.call("s.get", { id: "any" })).toBe("ok");
  await expect(broker.call("s.get")).rejects.toMatchObject({ data: [{ message: "Missing." }] });
  expect(validator.init.mock.calls.map(([given]) => given === broker)).toEqual([true]);
});

test("validator takes fastest-validator's options", async () => {
  const validator = { type: "Fastest", options: { messages: { required: "Give {field}." } } };
  await expect((await start({ validator }, checked)).call("s.get")).rejects.toMatchObject({
    data: [{ message: "Give id." }],
  });
});

test.each(["internalServices", "internalActions"])("%s: false leaves $node out", async (name) => {
  const broker = await start({ [name]: false });
  await expect(broker.call("$node.list")).rejects.toMatchObject({ code: 404 });
});

test("ServiceFactory and ContextFactory build every service and context", async () => {
  class MyService extends LocalService {}
  class MyContext extends Context {}
  const seen: boolean[] = [];
  function note(this: unknown, ctx: unknown) {
    seen.push(this instanceof MyService && ctx instanceof MyContext);
  }
  const schema = { name: "s", actions: { note }, events: { note } };
  const host = await join("a", { ServiceFactory: MyService, ContextFactory: MyContext }, schema);
  for (const broker of [host, await join("b")]) {
    await broker.emit("note");
    await broker.call("s.note", {}, { timeout: 5000 });
  }
  expect(seen).toEqual([true, true, true, true]);
});

test("metadata reaches other nodes, and a namespace hides them", async () => {
  await join("a", { metadata: { region: "eu" } });
  await join("hidden", { namespace: "staging" });
  const nodes = await (await join("b")).call<any[]>("$node.list");
  expect(nodes.map(({ id, metadata }) => [id, metadata])).toEqual([
    ["b", {}],
    ["a", { region: "eu" }],
  ]);
});

describe("the manual", () => {
  const page = (name: string) => readFileSync(path.join(__dirname, "../../docs", name), "utf8");
  const rows = () =>
    [...page("options.md").matchAll(/^\| `([\w.]+)` +\|([^|]*)\|(.*)$/gm)].map(
      ([, name, second, rest]) => ({ name: name!, second: second!.trim(), rest: rest! }),
    );
  const rulesOf = (rules: Rules, prefix = ""): [string, Rules[string]][] =>
    Object.entries(rules).flatMap(([key, rule]) =>
      rule.fields ? rulesOf(rule.fields, `${prefix}${key}.`) : [[prefix + key, rule]],
    );

  test("lists each option once", () => {
    const listed = rows().map(({ name }) => name);
    const known = rulesOf(OPTION_RULES).map(([name]) => name);
    expect(listed.filter((name) => !name.includes(".options.")).sort()).toEqual(known.sort());
  });

  test("gives the real defaults and units", () => {
    const units = new Map(rulesOf(OPTION_RULES).map(([name, rule]) => [name, rule.expected]));
    for (const { name, second, rest } of rows()) {
      const value = name
        .split(".")
        .reduce((at: any, key) => at?.[key], ServiceBroker.defaultOptions);
      const unit = /of (milliseconds|seconds)/.exec(units.get(name) ?? "")?.[1];
      if (unit) expect(`${name} ${rest}`.toLowerCase()).toMatch(new RegExp(`\\b${unit}`));
      if (value === undefined || typeof value === "function" || name === "nodeID")
        expect(second).not.toBe("");
      else expect([name, second]).toEqual([name, `\`${JSON.stringify(value)}\``]);
    }
  });

  test("names each of Moleculer's options that is ignored", () => {
    const text = page("moleculer-schemas.md");
    const names = [...UNSUPPORTED_OPTIONS.keys()];
    expect(names.filter((name) => !text.includes(`\`${name}\``))).toEqual([]);
  });
});
