import path from "node:path";
import { buildSync } from "esbuild";
import { type Context, Errors, MoleculerClientError, ServiceBroker } from "isomerjs";
import { recordingLogger, until } from "../support";
import { aborted, failureOf, PLACES, startNode, startPair } from "../support/topology";

async function thrownAcross(thrown: unknown, options = {}): Promise<any> {
  const fail = () => Promise.reject(thrown);
  const { caller } = await startPair("remote", [{ name: "s", actions: { fail } }], options);
  return failureOf(caller.call("s.fail"));
}

describe.each(["JSON", "MsgPack"])("across nodes, with %s", (serializer) => {
  const options = { serializer, strict: true };

  test("an error keeps its causes", async () => {
    const refused = Object.assign(new Error("Refused"), { code: "ECONNREFUSED", port: 5432 });
    const all = new AggregateError([refused, "text", { at: new Date(0), id: 1n }], "All failed");
    const error = await thrownAcross(new TypeError("No database", { cause: all }), options);
    expect(error).toBeInstanceOf(TypeError);
    expect(error.cause).toBeInstanceOf(AggregateError);
    expect(error.cause.errors).toMatchObject([
      { message: "Refused", code: "ECONNREFUSED", port: 5432, stack: refused.stack },
      "text",
      { at: "1970-01-01T00:00:00.000Z", id: "1" },
    ]);
  });

  test("a plain object keeps its fields", async () => {
    const fields = { reason: "no credit", balance: { cents: 5 } };
    const error = await thrownAcross({ ...fields, code: 402 }, options);
    expect(error).toMatchObject({ ...fields, code: 402, data: fields });
  });
});

test("a class of the user's keeps its base and its plain fields, but no object", async () => {
  class OutOfStock extends MoleculerClientError {
    sku = "tea";
    request = { headers: { authorization: "secret" } };
  }
  const error = await thrownAcross(new OutOfStock("None left."));
  expect(error).toBeInstanceOf(MoleculerClientError);
  expect([error.name, error.sku, error.request]).toEqual(["OutOfStock", "tea", undefined]);
});

test("causes that are endless, circular, huge or unreadable are cut, and the error arrives", async () => {
  let chain = new Error("0");
  for (let level = 1; level < 100; level++) chain = new Error(String(level), { cause: chain });
  const loop: any = new Error("Loop");
  loop.cause = loop;
  const wide = new AggregateError(Array(10_000).fill(new Error("x".repeat(1e6))), "Wide");
  const unreadable = Object.defineProperty(new Error("Odd"), "cause", { get: () => loop.a.b });
  const fail = (ctx: any) => Promise.reject([chain, loop, wide, unreadable][ctx.params.at]);
  const { caller } = await startPair("remote", [{ name: "s", actions: { fail } }]);
  const errors: any[] = await Promise.all(
    [0, 1, 2, 3].map((at) => failureOf(caller.call("s.fail", { at }))),
  );
  const depthOf = (error: any): number => (error.cause ? 1 + depthOf(error.cause) : 0);
  expect(errors.map(({ message }) => message)).toEqual(["99", "Loop", "Wide", "Odd"]);
  expect(errors.map(depthOf)).toEqual([8, 0, 0, 0]);
  expect(errors[2].errors[0].message).toHaveLength(4097);
  expect(errors[2].errors.length).toBeLessThanOrEqual(20);
});

test("errors keep their names in a minified bundle", () => {
  const entryPoints = [path.resolve(__dirname, "../../src/core/errors.ts")];
  const bundle = buildSync({
    entryPoints,
    bundle: true,
    minify: true,
    write: false,
    format: "cjs",
  });
  const module = { exports: {} as any };
  new Function("module", bundle.outputFiles[0]!.text)(module);
  const names = Object.values<any>(module.exports.Errors).map((Class) => new Class().name);
  expect(names).toEqual(Object.keys(Errors));
});

const errorsIn = ({ lines }: { lines: string[] }) => lines.filter((it) => it.startsWith("error"));

describe.each(PLACES)("the log, with a %s handler", (place) => {
  async function run(inner: (ctx: Context) => unknown, options = {}) {
    const logger = recordingLogger();
    const actions = { inner, outer: (ctx: Context) => ctx.call("s.inner") };
    const events = { tick: (ctx: Context) => ctx.call("s.inner") };
    const pair = await startPair(place, [{ name: "s", actions, events }], { logger: () => logger });
    await failureOf(pair.caller.call("s.outer", {}, options));
    await pair.callee.idle();
    return { ...pair, logger };
  }

  test("has an unexpected error once, with its stack, its cause and the request ID", async () => {
    const config = { headers: { authorization: "secret" } };
    const cause = Object.assign(new Error("Deeper"), { config });
    const fail = () => Promise.reject(new TypeError("Oops", { cause }));
    const { logger, caller } = await run(fail, { requestID: "r%s1" });
    expect(errorsIn(logger)).toEqual([
      expect.stringMatching(/'s.inner' failed in request r%s1\..*TypeError: Oops\n +at .*Deeper/s),
    ]);
    expect(logger.lines.join()).not.toContain("secret");

    await caller.emit("tick");
    await until(() => errorsIn(logger).length === 3);
    expect(errorsIn(logger).map((line) => line.includes("Oops"))).toEqual([true, true, false]);
  });

  test.each<[string, (ctx: Context) => unknown, object]>([
    ["a client error", () => Promise.reject(new MoleculerClientError("No.")), {}],
    ["an HTTP refusal", () => Promise.reject({ status: 403, expose: true }), {}],
    ["a missing action", (ctx) => ctx.call("no.such"), {}],
    ["a timeout", (ctx) => aborted(ctx.signal).then((it) => Promise.reject(it)), { timeout: 20 }],
  ])("is quiet about %s", async (_, inner, options) => {
    expect(errorsIn((await run(inner, options)).logger)).toEqual([]);
  });
});

test("of three nodes, only the one where an error arose logs it", async () => {
  const logs = [recordingLogger(), recordingLogger(), recordingLogger()];
  const on = (at: number) => ({ logger: () => logs[at]! });
  await startNode("c", [{ name: "c", actions: { run: (ctx: any) => ctx.params.a.b } }], on(2));
  await startNode("b", [{ name: "b", actions: { run: (ctx) => ctx.call("c.run") } }], on(1));
  await failureOf((await startNode("a", [], on(0))).call("b.run"));
  expect(logs.map((log) => errorsIn(log).length)).toEqual([0, 0, 1]);
});

test("broker.options shows the policies' defaults, and makes the same broker again", () => {
  const { options } = new ServiceBroker({ logger: false, retryPolicy: { retries: 1 } });
  expect(options).toMatchObject({
    retryPolicy: { enabled: false, retries: 1, delay: 100, maxDelay: 2000, factor: 2 },
    circuitBreaker: { threshold: 0.5, halfOpenTime: 10_000 },
    bulkhead: { concurrency: 3, maxQueueSize: 10 },
  });
  expect(new ServiceBroker(options).options).toEqual(options);
});
