import { Writable } from "node:stream";
import { ServiceBroker } from "isomerjs";
import pino from "pino";
import winston from "winston";
import { recordingLogger, until } from "../support";

function sink() {
  const entries: any[] = [];
  const stream = new Writable({
    write(line, _, done) {
      entries.push(JSON.parse(String(line)));
      done();
    },
  });
  return { entries, stream };
}

const LIBRARIES = {
  pino: (stream: Writable, level: string) =>
    pino({ level, messageKey: "message", formatters: { level: (level) => ({ level }) } }, stream),
  winston: (stream: Writable, level: string) =>
    winston.createLogger({ level, transports: [new winston.transports.Stream({ stream })] }),
};

const serviceLogger = (options: any) =>
  new ServiceBroker({ nodeID: "n", ...options }).createService({ name: "posts", version: 2 })
    .logger;

describe.each(Object.entries(LIBRARIES))("%s", (library, make) => {
  function open(level = "info", options: object = {}) {
    const { entries, stream } = sink();
    const root = make(stream, level);
    return { entries, root, logger: serviceLogger({ logger: root, ...options }) };
  }

  test("gets the module as fields, and every argument", async () => {
    const { entries, logger } = open();
    logger.info("Saved", 2, { id: 1 });
    logger.warn({ order: 7 }, "Late");
    await until(() => entries.length === 2);
    const fields = { nodeID: "n", mod: "v2.posts", svc: "posts", ver: 2 };
    expect(entries).toMatchObject([
      { ...fields, level: "info", message: "Saved 2 { id: 1 }" },
      { ...fields, level: "warn", message: "Late", order: 7 },
    ]);
  });

  test("gets an error with its stack, at the nearest level it has", async () => {
    const { entries, logger } = open();
    logger.fatal("Failed.", new Error("oops"));
    const { level, message, err } = await until(() => entries[0]);
    expect(level).toBe(library === "pino" ? "fatal" : "error");
    expect(message).toMatch(/^Failed\..*oops/);
    expect(err?.stack ?? message).toContain("external.test.ts");
  });

  test("keeps to its own level, also when that changes, unless logLevel is stricter", async () => {
    const [own, strict] = [open("debug"), open("debug", { logLevel: "warn" })];
    for (const { logger } of [own, strict]) {
      for (const level of ["trace", "debug", "warn"] as const) logger[level](level);
    }
    own.root.level = "error";
    own.logger.warn("hidden");
    own.logger.error("error");
    await until(() => own.entries.length >= 3 && strict.entries.length >= 1);
    expect(own.entries.map(({ message }) => message)).toEqual(["debug", "warn", "error"]);
    expect(strict.entries.map(({ message }) => message)).toEqual(["warn"]);
  });

  test("may come from a function of the bindings", async () => {
    const { entries, stream } = sink();
    const root: any = make(stream, "info");
    serviceLogger({ logger: ({ mod }: any) => root.child({ module: mod }) }).info("Hello");
    expect(await until(() => entries[0])).toMatchObject({ module: "v2.posts", message: "Hello" });
  });
});

test("a list writes to each logger, past one that throws or rejects", async () => {
  const throwing = () => {
    throw new Error("Disk full.");
  };
  const broken = [throwing, async () => throwing()].map((info) => ({
    info,
    warn: info,
    error: info,
  }));
  const working = recordingLogger();
  const broker = new ServiceBroker({ nodeID: "n", logger: [...broken, working] });
  await broker.start();
  await broker.stop();
  expect(working.lines).toEqual(["info: Node 'n' started.", "info: Node 'n' stopped."]);
});

test("a plain logger gets line breaks escaped", () => {
  const logger = recordingLogger();
  serviceLogger({ logger }).info("a\nb");
  expect(logger.lines).toEqual(["info: a\\nb"]);
});
