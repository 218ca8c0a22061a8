import { AsyncLocalStorage } from "node:async_hooks";
import { execFile } from "node:child_process";
import path from "node:path";
import { PassThrough, type Readable } from "node:stream";
import { promisify } from "node:util";
import { type Context, MoleculerRetryableError } from "isomerjs";
import { deferred, until } from "../support";
import { PLACES, startBroker, startPair } from "../support/topology";

const users = new AsyncLocalStorage<string>();
afterAll(() => users.disable());

const guard = {
  intercept(ctx: Context, next: (ctx: Context) => Promise<unknown>) {
    if (ctx.headers.user) users.enterWith(ctx.headers.user as string);
    return next(ctx);
  },
};
const as = (user?: string) => ({ headers: { user } });
const now = () => users.getStore() ?? "nobody";
const later = () => new Promise(setImmediate).then(now);
const guarded = (schema: object) => ({ name: "s", interceptors: [guard], ...schema });

const CALLERS = ["ada", undefined, "bob", undefined];
const SEEN = ["ada", "nobody", "bob", "nobody"];

describe.each(PLACES)("with a %s handler", (place) => {
  test.each([
    ["at once", {}],
    ["under a timeout", { timeout: 10_000 }],
    ["from a bulkhead's queue", { bulkhead: { enabled: true, concurrency: 1 } }],
  ])("requests that run %s see their own user alone", async (_, policy) => {
    const who = { ...policy, handler: later };
    const { caller } = await startPair(place, [guarded({ actions: { who } })]);
    const calls = CALLERS.map((user) => caller.call("s.who", {}, as(user)));
    expect(now()).toBe("nobody");
    expect(await Promise.all(calls)).toEqual(SEEN);
    expect([now(), await caller.call("s.who")]).toEqual(["nobody", "nobody"]);
  });

  test("events do too, and so does each of their handlers and listeners", async () => {
    const [first, second, listened]: string[][] = [[], [], []];
    const { caller, callee } = await startPair(place, [
      guarded({ events: { tick: async () => first!.push(await later()) } }),
      { name: "open", events: { tick: async () => second!.push(await later()) } },
    ]);
    callee.on("tick", () => users.enterWith("listener")).on("tick", () => listened!.push(now()));
    await caller.ping();
    await until(() => caller.registry.getEventList().length >= 3);
    await Promise.all(CALLERS.map((user) => caller.emit("tick", {}, as(user))));
    await until(() => first!.length + second!.length + listened!.length === 12);
    expect([first, second, listened]).toEqual([SEEN, ...Array(2).fill(Array(4).fill("nobody"))]);
  });

  test("a retry does not see what the attempt before it set", async () => {
    const seen: string[] = [];
    function flaky() {
      users.enterWith(`attempt ${seen.push(now())}`);
      if (seen.length < 3) throw new MoleculerRetryableError("Again.");
    }
    const options = { retryPolicy: { enabled: true, delay: 1 } };
    const { caller } = await startPair(place, [guarded({ actions: { flaky } })], options);
    await caller.call("s.flaky");
    expect(seen).toEqual(["nobody", "nobody", "nobody"]);
  });

  test("callers that share a cached run keep their own context", async () => {
    const handler = jest.fn(later);
    const after = { intercept: (ctx: Context, next: any) => next(ctx).then(now) };
    const schema = { interceptors: [guard, after], actions: { who: { cache: true, handler } } };
    const { caller } = await startPair(place, [guarded(schema)], { cacher: "Memory" });
    const calls = CALLERS.map((user) => caller.call("s.who", {}, as(user)));
    expect(await Promise.all(calls)).toEqual(SEEN);
    expect(handler).toHaveBeenCalledTimes(1);
  });

  test("callers whose calls time out on one timer keep their own context", async () => {
    const hang = () => new Promise(() => {});
    const { caller } = await startPair(place, [{ name: "s", actions: { hang } }]);
    const call = () => caller.call("s.hang", {}, { timeout: 5, fallbackResponse: now });
    const calls = CALLERS.map((user) => (user ? users.run(user, call) : call()));
    expect(await Promise.all(calls)).toEqual(SEEN);
  });

  test("a nested call sees its parent's user, and cannot change it", async () => {
    const outer = async (ctx: Context) => [
      await ctx.call("s.who"),
      await ctx.call("s.who", {}, as("bob")),
      now(),
    ];
    const { caller } = await startPair(place, [guarded({ actions: { outer, who: later } })]);
    expect(await caller.call("s.outer", {}, as("ada"))).toEqual(["ada", "bob", "ada"]);
  });

  test("the body of a generator runs in its handler's context", async () => {
    async function* rows(ctx: Context) {
      yield await later();
      yield await ctx.broker.ambientClient<any>("s").tenant();
    }
    const tenant = (ctx: Context) => ctx.meta.tenant;
    const { caller, callee } = await startPair(place, [guarded({ actions: { rows, tenant } })]);
    callee.ambientClient("s");
    const options = { ...as("ada"), meta: { tenant: "acme" } };
    const seen = [];
    for await (const row of await caller.call<Readable>("s.rows", {}, options)) seen.push(row);
    expect(seen).toEqual(["ada", "acme"]);
  });
});

test("the listeners of a stream from another node keep their handler's context", async () => {
  const listening = deferred<void>();
  const save = (ctx: Context) =>
    new Promise((resolve) => {
      const seen: string[] = [];
      ctx.stream!.on("data", () => seen.push(now())).on("end", () => resolve([...seen, now()]));
      setImmediate(listening.resolve);
    });
  const { caller } = await startPair("remote", [guarded({ actions: { save } })]);
  const stream = new PassThrough();
  const answer = caller.call("s.save", {}, { ...as("ada"), stream });
  await listening.promise;
  stream.end("x");
  expect(await answer).toEqual(["ada", "ada"]);
});

test("a local handler sees the stores of the code that called it", async () => {
  const broker = await startBroker([{ name: "s", actions: { who: later } }]);
  expect(await users.run("ada", () => broker.call("s.who"))).toBe("ada");
});

test("the first use of any store in a process is kept apart too", async () => {
  const program = `
    const { isolated } = require("./src/core/async-scope");
    const users = new (require("node:async_hooks").AsyncLocalStorage)();
    const read = () => users.getStore() ?? "nobody";
    isolated(read);
    const seen = isolated(() => [isolated(() => (users.enterWith("ada"), read())), read(), isolated(read)]);
    console.log(...seen, read(), isolated(read), users.run("bob", () => isolated(read)));`;
  const args = ["-r", "./test/support/register.cjs", "-e", program];
  const cwd = path.resolve(__dirname, "../..");
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd });
  expect(stdout).toBe("ada nobody nobody nobody nobody bob\n");
});
