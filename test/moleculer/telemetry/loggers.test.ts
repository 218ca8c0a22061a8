import fs from "node:fs";
import path from "node:path";
import { Writable } from "node:stream";
import winston from "winston";
import { until } from "../../support";
import { createBroker, httpReceiver, Mode, onBoth, temporaryFolder } from "./support";

jest.mock("../../../src/moleculer/telemetry/load-peer", () =>
  require("./peers").loadingFromPeers(),
);

// Only the module SHOP writes, so the broker's own lines stay out of the way.
const level = { SHOP: "info", "**": false };

function write(type: string, options: object, library = Mode) {
  const broker = createBroker({ logger: { type, options: { level, ...options } } }, library);
  const logger = broker.getLogger("shop", { svc: "shop" });
  logger.debug("hidden");
  logger.info("Sold", 2, { item: { id: 1 } });
  logger.warn({ left: 0 }, "Low");
  logger.fatal("Gone");
  return { broker, logger };
}

function captureConsole() {
  const lines: unknown[][] = [];
  for (const method of ["log", "warn", "error"] as const) {
    jest.spyOn(console, method).mockImplementation((...args) => lines.push([method, ...args]));
  }
  return lines;
}

function sink() {
  const records: any[] = [];
  const stream = new Writable({
    write(chunk, _encoding, done) {
      records.push(JSON.parse(String(chunk)));
      done();
    },
  });
  return { records, stream };
}

const custom = (type: string, args: unknown[], { mod }: any, { printArgs }: any) => [
  type,
  mod,
  ...printArgs(args),
];

test.each([
  "full",
  "short",
  "simple",
  "json",
  "jsonext",
  "{time} {level} {nodeID} {mod} {msg}",
  custom,
])("Console writes Moleculer's lines with the formatter %s", async (formatter) => {
  const lines = await onBoth(async (library) => {
    jest.useFakeTimers({ now: 0 });
    const written = captureConsole();
    write("Console", { formatter, colors: false, autoPadding: true }, library);
    return written;
  });
  expect(lines.map(([method]) => method)).toEqual(["log", "warn", "error"]);
});

test("text cannot pass for another entry, and colours stay only on a terminal", () => {
  const lines = captureConsole();
  const say = (FORCE_COLOR: string) => {
    jest.replaceProperty(process, "env", { FORCE_COLOR });
    write("Console", { formatter: "simple" }).logger.info(
      "\u001b[31ma\u001b[39m\nINFO  - b\u001b[2J",
    );
    return lines.at(-1)!.slice(1).join(" ");
  };
  expect(say("0")).toBe("INFO  - a\n  INFO  - b\\u001b[2J");
  expect(say("1")).toBe("\u001b[32mINFO \u001b[39m - \u001b[31ma\u001b[39m\n  INFO  - b\\u001b[2J");
});

test("modules get their levels as on Moleculer, also in a user's own logger", async () => {
  const levels = await onBoth(async (library) => {
    const found: Record<string, unknown> = {};
    class Own extends library.Loggers.Base {
      getLogHandler({ mod }: any) {
        return () => (found[mod] = this.getLogLevel(mod) || null);
      }
    }
    library.Loggers.register("Own", Own);
    const logLevel = { "MY.**": "trace", QUIET: false, "V?.*": "warn", "**": "error" };
    const broker = createBroker({ logger: "Own", logLevel }, library);
    const modules = ["my.a.b", "quiet", "v1.posts", "other"];
    for (const mod of modules) broker.getLogger(mod).info();
    return modules.map((mod) => found[mod]);
  });
  expect(levels).toEqual(["trace", null, "warn", "error"]);
});

test("an unknown level, type or missing package is refused with the fix", () => {
  expect(() => createBroker({ logger: true, logLevel: "loud" })).toThrow(/'loud' is no log level/);
  expect(() => createBroker({ logger: "Syslog" })).toThrow(/'Syslog'.*Console/);
  const { loadPeer } = jest.requireActual("../../../src/moleculer/telemetry/load-peer");
  expect(() => loadPeer("bunyan", "The Bunyan logger")).toThrow("Run: npm install bunyan");
});

test("newLogEntry hears every line, with no logger at all", () => {
  const newLogEntry = jest.fn();
  createBroker({ logger: false, middlewares: [{ newLogEntry }] })
    .getLogger("shop")
    .trace("a", 1);
  expect(newLogEntry).toHaveBeenLastCalledWith("trace", ["a", 1], {
    nodeID: "n1",
    ns: "",
    mod: "shop",
  });
});

test("File writes a fatal line at once, and the rest by the stop", async () => {
  const folder = temporaryFolder();
  const options = { folder: path.join(folder, "{nodeID}"), filename: "{nodeID}.log", eol: "\n" };
  const { broker, logger } = write("File", { ...options, formatter: "simple", interval: 60_000 });
  const read = () => fs.readFileSync(path.join(folder, "n1", "n1.log"), "utf8");
  logger.info("Last");
  expect(read()).toBe(
    "INFO  - Sold 2 { item: { id: 1 } }\nWARN  - { left: 0 } Low\nFATAL - Gone\n",
  );
  await broker.stop();
  expect(read()).toMatch(/Gone\nINFO {2}- Last\n$/);
});

test("Datadog uploads Moleculer's entries", async () => {
  const entries = await onBoth(async (library) => {
    const { url, requests } = await httpReceiver();
    await write("Datadog", { url, apiKey: "key", env: "test" }, library).broker.stop();
    expect(requests[0]!.headers["dd-api-key"]).toBe("key");
    return requests[0]!.json().map(({ timestamp, ...entry }: any) => entry);
  });
  expect(entries[2]).toMatchObject({
    message: "Gone",
    ddtags: "env:test,nodeID:n1,namespace:,service:shop",
  });
});

test.each<[string, (stream: Writable) => object]>([
  ["Pino", (destination) => ({ pino: { destination } })],
  ["Bunyan", (stream) => ({ bunyan: { stream } })],
  [
    "Winston",
    (stream) => ({ winston: { transports: [new winston.transports.Stream({ stream })] } }),
  ],
])("%s gets the records that Moleculer gives it", async (type, options) => {
  const written = await onBoth(async (library) => {
    const { records, stream } = sink();
    write(type, options(stream), library);
    await until(() => records.length === 3);
    return records.map(({ time, ...record }) => record);
  });
  expect(written[2]).toMatchObject({ mod: "shop", nodeID: "n1" });
});

test("Log4js logs under the module's name, and is shut down", async () => {
  const events: string[] = [];
  const append = ({ categoryName, level, data }: any) =>
    events.push(`${categoryName} ${level} ${data[0]}`);
  const shutdown = (done: () => void) => (events.push("shutdown"), done());
  const appenders = { own: { type: { configure: () => Object.assign(append, { shutdown }) } } };
  const categories = { default: { appenders: ["own"], level: "trace" } };
  await write("Log4js", { log4js: { appenders, categories } }).broker.stop();
  expect(events).toEqual(["SHOP INFO Sold", expect.any(String), "SHOP FATAL Gone", "shutdown"]);
});

test("Debug logs under moleculer:<module>, and createLogger replaces a library's logger", () => {
  const debug = require("debug");
  const log = jest.spyOn(debug, "log").mockImplementation(() => {});
  debug.enable("moleculer:*");
  write("Debug", {});
  debug.disable();
  expect(log).toHaveBeenCalledTimes(3);
  expect(log.mock.calls[0]![0]).toMatch(/moleculer:shop.*Sold/);
  const own = jest.fn();
  write("Debug", { createLogger: () => own });
  expect(own).toHaveBeenLastCalledWith("Gone");
});
