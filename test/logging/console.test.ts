import { BrokerOptionsError, ServiceBroker } from "isomerjs";
import { cleanUpAfterEach } from "../support";

const cleanUp = cleanUpAfterEach();
const LEVELS = ["fatal", "error", "warn", "info", "debug", "trace"] as const;
let out: string[];
let err: string[];

beforeEach(() => {
  [out, err] = [[], []];
  for (const [method, lines] of [
    ["log", out],
    ["warn", err],
    ["error", err],
  ] as const) {
    jest.spyOn(console, method).mockImplementation((...args) => void lines.push(args.join(" ")));
  }
  setTerminal(false);
});
afterEach(() => jest.restoreAllMocks());

function setTerminal(isTTY: boolean, streams = [process.stdout, process.stderr]) {
  for (const stream of streams) {
    const before = stream.isTTY;
    stream.isTTY = isTTY;
    cleanUp(() => (stream.isTTY = before));
  }
}

const loggerOf = (options: any, module = "posts") =>
  new ServiceBroker({ nodeID: "n", namespace: "shop", ...options }).getLogger(module);

function levelsOf(options: object, module?: string) {
  const logger = loggerOf({ logFormatter: "{msg}", ...options }, module);
  out.length = err.length = 0;
  for (const level of LEVELS) logger[level](level);
  return [...err, ...out];
}

test.each([undefined, true, console, "Console", { type: "Console" }])(
  "the console gets info and worse, with warnings on standard error (%#)",
  (logger) => {
    levelsOf({ logger });
    expect([err, out]).toEqual([["fatal", "error", "warn"], ["info"]]);
  },
);

test.each([{ logger: false }, { logger: null }, { logLevel: "silent" }])(
  "%j is silent",
  (options) => {
    expect(levelsOf(options)).toEqual([]);
  },
);

test.each(LEVELS)("logLevel %s is the last that is written", (logLevel) => {
  expect(levelsOf({ logLevel })).toEqual(LEVELS.slice(0, LEVELS.indexOf(logLevel) + 1));
});

test.each([
  ["cacher", "debug"],
  ["broker", "warn"],
  ["v2.posts", "trace"],
  ["v2.users", "error"],
  ["transit", undefined],
])("by module, %s writes down to %s", (module, last) => {
  const logLevel = {
    "*": "warn",
    CACHER: "debug",
    "V2.*": "error",
    "v2.posts": "trace",
    TRANSIT: false,
  };
  expect(levelsOf({ logLevel }, module).at(-1)).toBe(last);
});

test("a Console logger's own level and format win", () => {
  const options = { level: "error", formatter: "{level}!" };
  const logger = { type: "Console", options };
  expect(levelsOf({ logger, logLevel: "trace" })).toEqual(["FATAL!", "ERROR!"]);
});

test("the console stands in for Moleculer's other logger types, with one warning each", () => {
  loggerOf({ logger: ["Console", { type: "File" }], logFormatter: "simple" }).info("once");
  expect([err, out]).toEqual([
    [expect.stringMatching(/"File" is not supported/)],
    ["INFO  - once"],
  ]);
});

test.each<[unknown, RegExp]>([
  ["default", /^\[\d{4}-.*Z\] INFO {2}n\/POSTS: Saved 2 \{ id: 1 \}$/],
  ["short", /^\[[\d:.]+Z\] INFO {2}POSTS: Saved 2 \{ id: 1 \}$/],
  ["simple", /^INFO {2}- Saved 2 \{ id: 1 \}$/],
  ["{ns}/{nodeID} {other} {msg}", /^shop\/n \{other\} Saved 2/],
  [
    (level: string, args: unknown[], { mod }: any) => `${level} ${mod} ${args.length}`,
    /^info posts 3$/,
  ],
  [(level: string, args: unknown[]) => [level, args[1]], /^info 2$/],
])("logFormatter %s", (logFormatter, line) => {
  loggerOf({ logFormatter }).info("Saved %d", 2, { id: 1 });
  expect(out).toEqual([expect.stringMatching(line)]);
});

test("json is one line that names the service, whatever is logged", () => {
  const broker = new ServiceBroker({ nodeID: "n", logFormatter: "json" });
  const cyclic: any = { big: 1n };
  cyclic.self = cyclic;
  broker
    .createService({ name: "posts", version: 2 })
    .logger.error("a\nb", cyclic, new Error("oops"));
  expect(err[0]).not.toContain("\n");
  expect(JSON.parse(err[0]!)).toEqual({
    ...{ ts: expect.any(Number), level: "error", nodeID: "n", ns: "" },
    ...{ mod: "v2.posts", svc: "posts", ver: 2 },
    msg: expect.stringMatching(/^a\nb .*big: 1n.*Error: oops\n +at /s),
  });
});

test("users' text can neither begin a line nor steer the terminal", () => {
  const forged = "x\n[2020] INFO forged\r\u001b[2J {level} $&";
  loggerOf({}).info(forged, new Error(forged), { forged });
  const [first, ...rest] = out[0]!.split("\n");
  expect(first).toContain("x\\n[2020] INFO forged\\r\\u001b[2J {level} $&");
  expect(rest.filter((line) => !line.startsWith("  "))).toEqual([]);
  expect(rest.join("")).not.toMatch(/\p{Cc}/u);
});

test("colour codes in a message are left out", () => {
  loggerOf({}).info("\u001b[1;32mGET\u001b[39m /posts");
  expect(out[0]).toMatch(/ GET \/posts$/);
});

describe("colour", () => {
  function coloured(options: object = {}, env: object = {}) {
    jest.replaceProperty(process, "env", { TERM: "xterm", ...env });
    const logger = loggerOf(options);
    logger.info("a");
    logger.warn("b");
    return [out.pop()!, err.pop()!].map((line) => line.includes("\u001b["));
  }

  test("goes only to the stream that is a terminal", () => {
    expect(coloured()).toEqual([false, false]);
    setTerminal(true, [process.stdout]);
    expect(coloured()).toEqual([true, false]);
  });

  test("is off with NO_COLOR, colors: false or json", () => {
    setTerminal(true);
    expect([
      ...coloured({}, { NO_COLOR: "1" }),
      ...coloured({ logger: { type: "Console", options: { colors: false } } }),
      ...coloured({ logFormatter: "json" }),
    ]).not.toContain(true);
  });
});

test.each<[object, RegExp]>([
  [{ logLevel: "loud" }, /'logLevel' must be one of fatal.*"loud"/],
  [{ logLevel: { "*": 3 } }, /'logLevel'/],
  [{ logFormatter: "fancy" }, /'logFormatter' must be "default".*"fancy"/],
  [{ logger: 5 }, /'logger' must be a boolean/],
  [{ logger: () => undefined }, /'logger' function must return a logger/],
])("%j is refused", (options, message) => {
  expect(() => loggerOf(options)).toThrow(BrokerOptionsError);
  expect(() => loggerOf(options)).toThrow(message);
});
