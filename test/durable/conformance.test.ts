import { setTimeout as sleep } from "node:timers/promises";
import { type Context, MoleculerClientError, type ServiceBroker } from "isomerjs";
import { deferred, until } from "../support";
import { DURABLE, listener, onEveryStore, range } from "./stores";

const sorted = (numbers: number[]) => numbers.toSorted((a, b) => a - b);

const emitAll = (broker: ServiceBroker, event: string, payloads: unknown[], options = {}) =>
  Promise.all(payloads.map((payload) => broker.emit(event, payload, { ...DURABLE, ...options })));

const lettersOf = (broker: ServiceBroker, count: number) =>
  until(async () => {
    const letters = await broker.deadLetters.list();
    return letters.length === count && letters;
  });

function fail(): never {
  throw new Error("no bank");
}

onEveryStore(({ start }) => {
  describe("delivery", () => {
    test("each group gets every event once, and its replicas share the work", async () => {
      const seen: Record<string, number[]> = { a: [], b: [], mail: [] };
      const both = deferred();
      const replica = (id: string) =>
        listener("billing", "order.placed", ({ params }) => {
          seen[id]!.push(params);
          if (seen.a!.length > 0 && seen.b!.length > 0) both.resolve();
          return both.promise;
        });
      const a = await start({}, replica("a"));
      const mail = listener("mail", "order.placed", ({ params }) => seen.mail!.push(params));
      const b = await start({}, replica("b"), mail);
      await emitAll(a, "order.placed", range(300));
      await Promise.all([a.idle(), b.idle()]);
      expect(sorted([...seen.a!, ...seen.b!])).toEqual(range(300));
      expect(sorted(seen.mail!)).toEqual(range(300));
      expect([...a.warnings(), ...b.warnings()]).toEqual([]);
    });

    test("a group gets what it missed; a new one gets the history only if it asks", async () => {
      const seen: Record<string, number[]> = { old: [], late: [], all: [] };
      const group = (name: string, fields = {}) =>
        listener(name, "order.*", ({ params }) => seen[name]!.push(params), fields);
      const first = await start({}, group("old"));
      await emitAll(first, "order.placed", [0]);
      await first.idle();
      await first.stop();
      const sender = await start({});
      await emitAll(sender, "order.paid", range(601).slice(1));
      expect(await sender.durable.groups()).toEqual([
        { group: "old", event: "order.*", lag: 600, deadLetters: 0, dropped: 0 },
      ]);
      const next = await start({}, group("old"), group("late"), group("all", { from: "start" }));
      await emitAll(sender, "order.placed", [601]);
      await next.idle();
      expect([sorted(seen.old!), seen.late, sorted(seen.all!)]).toEqual([
        range(602),
        [601],
        range(602),
      ]);
    });

    test("patterns match as they do for plain events", async () => {
      const names = ["a", "a.b", "a.b.c", "a.bc", "ab.c", "a-b", "ä.ö", "a%b", "x.(y)"];
      const patterns = ["**", "a.*", "a.**", "a?b", "*.c", "a.b*", "?.?", "a%b", "x.(y)", "**.c"];
      const heard = { durable: [] as string[], plain: [] as string[] };
      const services = patterns.flatMap((pattern, at) =>
        (["durable", "plain"] as const).map((kind) =>
          listener(
            kind + at,
            pattern,
            ({ eventName }) => eventName[0] === "$" || heard[kind].push(`${pattern} ${eventName}`),
            { durable: kind === "durable" },
          ),
        ),
      );
      const broker = await start({}, ...services);
      for (const name of names) await broker.emit(name, 1, DURABLE);
      await broker.idle();
      expect(heard.durable).toContain("?.? ä.ö");
      expect(heard.durable.sort()).toEqual(heard.plain.sort());
    });

    test("an ID is stored once for each event name, within the window", async () => {
      const seen: string[] = [];
      const log = listener("log", "*", ({ id, params }) => seen.push(`${id} ${params}`));
      const broker = await start({}, log);
      await emitAll(broker, "placed", [1, 2], { id: "o 1\r\n" });
      await emitAll(broker, "placed", [3], { id: "o 1\r\n" });
      await emitAll(broker, "paid", [4], { id: "o 1\r\n" });
      await broker.idle();
      expect(seen).toEqual(["o 1\r\n 1", "o 1\r\n 4"]);

      const brief = { namespace: `${broker.namespace}.x`, eventStore: { duplicateWindow: 100 } };
      const other = await start(brief, log);
      await until(() => emitAll(other, "placed", [5], { id: 7 }).then(() => seen.length >= 4));
      expect(seen.slice(2, 4)).toEqual(["7 5", "7 5"]);
    });

    test("meta, headers, the chain, the trace and bytes travel with it", async () => {
      const got = deferred<Context>();
      const shared = { tracing: true, serializer: "MsgPack" };
      await start(shared, listener("billing", "placed", got.resolve));
      let sending!: Context;
      const options = { ...DURABLE, headers: { via: "web" } };
      const place = (ctx: Context) =>
        (sending = ctx).emit("placed", Buffer.from([0, 255]), options);
      const sender = await start(shared, { name: "orders", actions: { place } });
      await sender.call("orders.place", {}, { meta: { user: 5 }, requestID: "r1" });
      const ctx = await got.promise;
      expect(ctx).toMatchObject({ requestID: "r1", caller: "orders", level: 2, attempt: 1 });
      expect(ctx).toMatchObject({ nodeID: sender.nodeID, parentID: sending.id });
      expect([...(ctx.params as Buffer)]).toEqual([0, 255]);
      expect([ctx.meta, ctx.headers.via]).toEqual([{ user: 5 }, "web"]);
      expect(ctx.span!.traceID).toBe(sending.span!.traceID);
    });

    test("'groups' narrows it, and plain listeners hear it once beside durable ones", async () => {
      const seen: string[] = [];
      const note = (who: string) => (ctx: Context) => void seen.push(`${who} ${ctx.params}`);
      const mixed = listener("mixed", "placed", note("durable"));
      mixed.events!["place*"] = note("plain");
      const broker = await start({}, mixed, listener("mail", "placed", note("mail")));
      const sender = await start({});
      await sender.waitForServices("mixed");
      await emitAll(sender, "placed", [1, 1], { id: 1 });
      await emitAll(sender, "placed", [2], { groups: "mail" });
      await sender.ping(broker.nodeID);
      await broker.idle();
      expect(seen.sort()).toEqual(["durable 1", "mail 1", "mail 2", "plain 1"]);
    });

    test("an event that is too large is refused, and the largest can be a dead letter", async () => {
      const refuse = () => Promise.reject(new MoleculerClientError("\u0001".repeat(50_000)));
      const broker = await start({}, listener("billing", "big", refuse));
      const error = await broker.emit("big", "x".repeat(5e6), DURABLE).catch((e) => e);
      expect(error.type).toBe("PAYLOAD_TOO_LARGE");
      const payload = "x".repeat(error.data.maxPayload - 200);
      await broker.emit("big", payload, DURABLE);
      expect((await lettersOf(broker, 1))[0]!.params === payload).toBe(true);
    });
  });

  describe("failures", () => {
    test("spent retries make a dead letter of one group, and a replay reaches only that", async () => {
      const attempts: number[] = [];
      const mailed: unknown[] = [];
      let isDown = true;
      const bill = ({ attempt }: Context) => void (attempts.push(attempt), isDown && fail());
      const broker = await start(
        {},
        listener("billing", "placed", bill, { retryPolicy: { retries: 2, delay: 5 } }),
        listener("mail", "placed", ({ params }) => mailed.push(params)),
      );
      await emitAll(broker, "placed", [{ n: 1 }], { id: "o1", meta: { m: 1 }, headers: { h: 2 } });
      await broker.idle();
      const operator = await start({});
      const [letter] = await operator.deadLetters.list();
      expect(letter).toMatchObject({
        ...{ event: "placed", eventID: "o1", group: "billing", attempts: 3 },
        ...{ params: { n: 1 }, meta: { m: 1 }, headers: { h: 2 }, error: { message: "no bank" } },
      });
      expect((await operator.durable.groups()).map((each) => each.deadLetters)).toEqual([1, 0]);

      isDown = false;
      await operator.deadLetters.replay(letter!.id);
      await broker.idle();
      expect([attempts, mailed]).toEqual([[1, 2, 3, 1], [{ n: 1 }]]);
      expect(await operator.deadLetters.list()).toEqual([]);
      for (const id of [letter!.id, "nonsense"]) {
        await expect(operator.deadLetters.replay(id)).rejects.toMatchObject({ code: 404 });
        expect(await operator.deadLetters.remove(id)).toBe(false);
      }
    });

    test("invalid and unreadable events are dead letters at once, in pages", async () => {
      const handler = jest.fn();
      const params = { n: "number" };
      const broker = await start({}, listener("billing", "*", handler, { params }));
      for (const n of range(4)) await emitAll(broker, "invalid", [{ n: `#${n}` }]);
      await lettersOf(broker, 4);
      const serializer = { serialize: () => Buffer.from("?"), deserialize: () => ({}) };
      const { transporter } = broker.options;
      const isMemory = transporter === "memory";
      const foreign = await start({
        serializer,
        ...(!isMemory && { transporter: null, eventStore: transporter as string }),
      });
      await emitAll(foreign, "unreadable", [{ n: 1 }]);
      const all = await lettersOf(broker, 5);
      expect(all.map(({ attempts, error }) => `${attempts} ${error.type}`)).toEqual([
        ...range(4).map(() => "1 VALIDATION_ERROR"),
        "1 UNREADABLE_EVENT",
      ]);
      expect(handler).not.toHaveBeenCalled();

      const { deadLetters } = broker;
      expect(await deadLetters.remove(all[2]!.id)).toBe(true);
      expect(await deadLetters.list({ limit: 2, after: all[0]!.id })).toEqual([all[1], all[3]]);
      expect(await deadLetters.list({ event: "unreadable" })).toEqual([all[4]]);
      expect(await deadLetters.list({ group: "mail" })).toEqual([]);
    });

    test("a delayed retry holds up no other event, and survives a restart", async () => {
      const seen: string[] = [];
      let failedAt = 0;
      const bill = ({ params, attempt }: Context) => {
        seen.push(`${params} ${attempt}`);
        if (seen.length > 1) return;
        failedAt = Date.now();
        fail();
      };
      const billing = listener("billing", "placed", bill, {
        retryPolicy: { delay: 1200 },
        bulkhead: { enabled: true, concurrency: 1 },
      });
      const first = await start({}, billing);
      await emitAll(first, "placed", ["a", "b"]);
      await until(() => seen.length >= 2);
      await first.stop();
      await (await start({}, billing)).idle();
      expect(seen).toEqual(["a 1", "b 1", "a 2"]);
      expect(Date.now() - failedAt).toBeGreaterThanOrEqual(590);
    });

    test("a timeout aborts the signal and counts as a failure", async () => {
      const signals: AbortSignal[] = [];
      const hang = ({ signal }: Context) => new Promise(() => signals.push(signal));
      const fields = { timeout: 20, retryPolicy: { retries: 1, delay: 0 } };
      const broker = await start(
        { gracefulStopTimeout: 0 },
        listener("billing", "placed", hang, fields),
      );
      await emitAll(broker, "placed", [1]);
      const [letter] = await lettersOf(broker, 1);
      expect(letter).toMatchObject({ attempts: 2, error: { type: "REQUEST_TIMEOUT" } });
      expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
    });

    test("a bulkhead limits the runs at a time, and refuses nothing", async () => {
      let [running, most, done] = [0, 0, 0];
      const bill = async () => {
        most = Math.max(most, ++running);
        await until(() => most === 3);
        await sleep(1);
        running--;
        done++;
      };
      const bulkhead = { enabled: true, concurrency: 3, maxQueueSize: 0 };
      const broker = await start({}, listener("billing", "placed", bill, { bulkhead }));
      await emitAll(broker, "placed", range(30));
      await Promise.all(range(10).map((key) => emitAll(broker, "placed", [key], { key })));
      await broker.idle();
      expect([most, done, broker.warnings()]).toEqual([3, 40, []]);
    });

    test.each([undefined, "k"])(
      "a long handler keeps its claim, and stop() hands it back (key: %s)",
      async (key) => {
        const runs: Context[] = [];
        const bill = (ctx: Context) => runs.push(ctx) === 1 && new Promise(() => {});
        const options = { eventStore: { claimTimeout: 1200 }, gracefulStopTimeout: 0 };
        const first = await start(options, listener("billing", "placed", bill));
        await emitAll(first, "placed", [1], { key });
        await until(() => runs.length === 1);
        const second = await start(options, listener("billing", "placed", bill));
        // Only time shows that nothing happens.
        if (first.options.transporter !== "memory") await sleep(1700);
        expect(runs).toHaveLength(1);
        await first.stop();
        expect(runs[0]!.signal.aborted).toBe(true);
        await second.idle();
        expect(runs.map(({ broker }) => broker)).toEqual([first, second]);
      },
    );

    test("stop() finishes what runs, and the next replica repeats none of it", async () => {
      const seen: number[] = [];
      const billing = listener("billing", "placed", async ({ params }) => {
        await sleep(5);
        seen.push(params);
      });
      const first = await start({}, billing);
      const sent = emitAll(first, "placed", range(400));
      await until(() => seen.length > 0);
      await Promise.all([first.stop(), sent]);
      await (await start({}, billing)).idle();
      expect(sorted(seen)).toEqual(range(400));
    });
  });

  describe("ordering keys", () => {
    test("keep each key's order across replicas, event names and retries", async () => {
      const seen: number[][] = range(5).map(() => []);
      const running = new Set<number>();
      let overlaps = 0;
      const handler = async ({ params: { key, n }, attempt }: any) => {
        if (running.has(key)) overlaps++;
        running.add(key);
        await sleep((key * n) % 3);
        running.delete(key);
        if (n % 7 === 3 && attempt === 1) fail();
        seen[key]!.push(n);
      };
      const fields = { retryPolicy: { delay: 10 }, bulkhead: { enabled: true, concurrency: 4 } };
      const a = await start({}, listener("ledger", "entry.*", handler, fields));
      await start({}, listener("ledger", "entry.*", handler, fields));
      await Promise.all(
        range(100).map((at) => {
          const [key, n] = [at % 5, Math.floor(at / 5)];
          return a.emit(n % 2 ? "entry.in" : "entry.out", { key, n }, { ...DURABLE, key });
        }),
      );
      await a.idle();
      expect([seen, overlaps]).toEqual([range(5).map(() => range(20)), 0]);
    });

    test("a key that awaits a retry holds up only itself, and a dead letter frees it", async () => {
      const seen: string[] = [];
      const handler = ({ params }: any) => (params === "stuck" ? fail() : seen.push(params));
      const fields = {
        retryPolicy: { delay: 5, maxDelay: 5, retries: 1e6, check: () => !seen.includes("other") },
        bulkhead: { enabled: true, concurrency: 1 },
      };
      const broker = await start({}, listener("ledger", "entry", handler, fields));
      await emitAll(broker, "entry", ["stuck", "second", "third"], { key: "a" });
      await emitAll(broker, "entry", ["other"], { key: "b" });
      await broker.idle();
      expect(seen).toEqual(["other", "second", "third"]);
      expect((await lettersOf(broker, 1))[0]!.params).toBe("stuck");
    });

    const ledger = (handler: (ctx: any) => unknown, names: string[], fields: object = {}) => ({
      name: "ledger",
      events: Object.fromEntries(names.map((name) => [name, { ...DURABLE, handler, ...fields }])),
    });

    test.each(["now", "start"])(
      "keep a key's order across a group's handlers and replicas, from %s",
      async (from) => {
        const names = ["placed", "paid", "sent.*"];
        const seen: number[][] = range(4).map(() => []);
        const handler = async ({ params: { key, n }, attempt }: any) => {
          await sleep((key + n) % 4);
          if (n % 5 === 1 && attempt === 1) fail();
          seen[key]!.push(n);
        };
        const service = ledger(handler, names, { from, retryPolicy: { delay: 10 } });
        const replicas = () => Promise.all([start({}, service), start({}, service)]);
        const early = from === "now" ? await replicas() : undefined;
        const sender = await start({});
        await Promise.all(
          range(60).map((at) => {
            const [key, n] = [at % 4, Math.floor(at / 4)];
            const name = ["placed", "paid", "sent.out"][(n * n + n * key + (n >> 2)) % 3]!;
            return sender.emit(name, { key, n }, { ...DURABLE, key });
          }),
        );
        const [replica] = early ?? (await replicas());
        await replica.idle();
        expect([seen, replica.warnings().join()]).toEqual([
          range(4).map(() => range(15)),
          expect.not.stringContaining("no order"),
        ]);
      },
    );

    test("a handler that is far behind holds up only the keys in its backlog", async () => {
      const seen: string[] = [];
      const gate = deferred();
      const handler = async ({ eventName, params }: any) => {
        if (eventName === "placed") await gate.promise;
        if (params !== "filler") seen.push(params);
      };
      const broker = await start({}, ledger(handler, ["placed", "paid"]));
      await emitAll(broker, "placed", Array(2500).fill("filler"));
      await emitAll(broker, "placed", ["a placed"], { key: "a" });
      await emitAll(broker, "paid", ["a paid"], { key: "a" });
      await emitAll(broker, "paid", ["b paid"], { key: "b" });
      await until(() => seen.includes("b paid"));
      gate.resolve();
      await broker.idle();
      expect(seen).toEqual(["b paid", "a placed", "a paid"]);
    });

    test("a key waits neither for a handler that is gone, nor for a dropped event", async () => {
      const seen: string[] = [];
      const handler = ({ params }: any) => (params === "stuck" ? fail() : seen.push(params));
      await (await start({}, ledger(handler, ["old", "paid"]))).stop();
      const retryPolicy = { delay: 1e6, maxDelay: 1e6 };
      const options = { eventStore: { maxEvents: 3, claimTimeout: 200 } };
      const broker = await start(options, ledger(handler, ["placed", "paid"], { retryPolicy }));
      await emitAll(broker, "old", ["old"], { key: "a" });
      await emitAll(broker, "paid", ["first"], { key: "a" });
      await until(() => seen.length === 1);
      await emitAll(broker, "placed", ["stuck"], { key: "a" });
      await emitAll(broker, "paid", ["second"], { key: "a" });
      await emitAll(broker, "paid", ["other"], { key: "b" });
      await until(() => seen.includes("other"));
      await emitAll(broker, "unheard", [0]);
      await until(() => seen.length === 3);
      expect(seen).toEqual(["first", "other", "second"]);
    });
  });

  describe("retention", () => {
    test.each([
      ["maxEvents", { maxEvents: 3, claimTimeout: 200 }, [7, 8, 9]],
      ["maxAge", { maxAge: 200 }, []],
    ])(
      "what %s drops unhandled is logged, counted and told to its group",
      async (_, eventStore, kept) => {
        const seen: number[] = [];
        const billing = listener("billing", "placed", ({ params }) => seen.push(params));
        const patient = { eventStore: { claimTimeout: 200 } };
        await (await start(patient, billing, listener("mail", "other", fail))).stop();
        const early = await start(patient);
        await emitAll(early, "placed", range(10), { key: "k" });
        await early.stop();

        const watcher = await start({ eventStore, metrics: true }, listener("audit", "x", fail));
        const count = 10 - kept.length;
        await until(async () => (await watcher.durable.groups())[1]!.dropped === count);
        expect(watcher.warnings().join()).toMatch(/dropped before the group 'billing'.*maxEvents/);
        expect(watcher.warnings().join()).not.toMatch(/'mail'|'audit'/);
        const metrics = (await watcher.metrics!.text()).replace(/,node_id[^}]*/g, "");
        expect(metrics).toContain(
          `isomer_durable_dropped{group="billing",event="placed"} ${count}`,
        );
        expect(metrics).toContain(`_lag{group="billing",event="placed"} ${kept.length}`);
        await watcher.stop();

        const back = await start({}, billing);
        await emitAll(back, "placed", [10], { key: "k" });
        await back.idle();
        expect(seen).toEqual([...kept, 10]);
        expect(back.warnings()).toEqual([expect.stringContaining(`${count} durable events`)]);
      },
    );

    test("a group that is gone can be removed, and one that runs cannot", async () => {
      const seen: unknown[] = [];
      const billing = listener("billing", "placed", ({ params }) => seen.push(params));
      const first = await start({}, billing);
      await expect(first.durable.removeGroup("billing", "placed")).rejects.toThrow(/still listens/);
      await first.stop();
      const operator = await start({});
      await emitAll(operator, "placed", [1], { key: 1 });
      expect(await operator.durable.removeGroup("billing", "placed")).toBe(true);
      expect(await operator.durable.removeGroup("billing", "placed")).toBe(false);
      expect(await operator.durable.groups()).toEqual([]);
      const next = await start({}, billing);
      await emitAll(operator, "placed", [2], { key: 1 });
      await next.idle();
      expect(seen).toEqual([2]);
    });
  });

  test("a schedule runs once for each tick, however many replicas there are", async () => {
    const ticks: number[] = [];
    const handler = ({ params }: any) => void ticks.push(params.tick);
    const service = { name: "billing", schedules: { sweep: { cron: "* * * * * *", handler } } };
    const replicas = await Promise.all(range(3).map(() => start({}, service)));
    const watcher = await start({});
    await until(() => ticks.length >= 2);
    const [listing] = await watcher.durable.schedules();
    expect(listing).toMatchObject({ name: "billing.sweep", cron: "* * * * * *", timezone: "UTC" });
    expect(listing!.nodes.sort()).toEqual(replicas.map(({ nodeID }) => nodeID).sort());
    expect(listing!.lastRun).toBeGreaterThanOrEqual(ticks[1]!);
    expect(listing!.nextRun).toBeGreaterThan(ticks[1]!);
    await Promise.all(replicas.map((each) => each.stop()));
    expect(ticks).toEqual([...new Set(ticks)]);
  });

  test("listing an empty namespace finds nothing", async () => {
    const { durable, deadLetters } = await start({});
    const lists = [durable.groups(), durable.schedules(), deadLetters.list()];
    expect(await Promise.all(lists)).toEqual([[], [], []]);
  });
});
