import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { MoleculerRetryableError, type ServiceSchema } from "isomerjs";
import { deferred, until } from "../support";
import { onEveryTransporter, settle, useNetwork } from "../support/networks";

const whoami: ServiceSchema = { name: "jobs", actions: { who: (ctx) => ctx.broker.nodeID } };

onEveryTransporter((network) => {
  describe.each([false, true])("with disableBalancer: %s", (disableBalancer) => {
    async function startListeners(count: number) {
      const heard: string[] = [];
      const listener = (name: string, ...patterns: string[]): ServiceSchema => ({
        name,
        events: Object.fromEntries(
          patterns.map((pattern) => [
            pattern,
            (ctx: any) => void heard.push(`${name} ${pattern} ${ctx.broker.nodeID}`),
          ]),
        ),
      });
      const services = [
        listener("exact", "user.created"),
        listener("star", "user.*"),
        listener("deep", "**"),
        listener("many", "user.created", "*.created", "us*.**"),
        listener("other", "user.removed", "*"),
      ];
      const nodes = await Promise.all(
        Array.from({ length: count }, (_, n) =>
          network.start({ nodeID: `n${n}`, disableBalancer }, ...services),
        ),
      );
      const sender = await network.start({ nodeID: "sender", disableBalancer });
      await settle(sender, ...nodes);
      const after = async (sending: Promise<void>) => {
        heard.length = 0;
        await sending;
        await settle(sender, ...nodes);
        return heard.sort();
      };
      return { sender, nodes, after };
    }
    const HANDLERS = [
      "deep **",
      "exact user.created",
      "many *.created",
      "many us*.**",
      "many user.created",
      "star user.*",
    ];

    test("an emit runs each handler once, whether it listens by name, * or **", async () => {
      const { sender, after } = await startListeners(2);
      const heard = await after(sender.emit("user.created"));
      expect(heard.map((line) => line.slice(0, -3))).toEqual(HANDLERS);
    });

    test("a broadcast reaches every instance, the sender's too", async () => {
      const { sender, nodes, after } = await startListeners(2);
      const everywhere = HANDLERS.flatMap((handler) => [`${handler} n0`, `${handler} n1`]);
      expect(await after(sender.broadcast("user.created"))).toEqual(everywhere);
      expect(
        await after(Promise.resolve().then(() => nodes[0]!.broadcast("user.created"))),
      ).toEqual(everywhere);
    });
  });

  test("a node restarts under the same ID before its peers noticed", async () => {
    const caller = await network.start("caller");
    const old = await network.raw("worker");
    old.announce(["raw.old"]);
    await caller.waitForServices("raw");
    const pending = caller.call("raw.old").catch((error) => error);
    await old.next("REQ");
    old.announce(["raw.new"], { instanceID: "two" });
    expect(await pending).toMatchObject({
      retryable: true,
      message: expect.stringContaining("restarted"),
    });
    await expect(caller.call("raw.old", {}, { timeout: 20 })).rejects.toMatchObject({ code: 404 });

    await old.vanish();
    await network.start("worker", whoami);
    await caller.waitForServices("jobs");
    expect(await caller.call("jobs.who")).toBe("worker");
    expect(caller.registry.hasService("raw")).toBe(false);
  });

  test("a second live node cannot take an ID, and the first keeps serving", async () => {
    const first = await network.start("worker", whoami);
    const caller = await network.start("caller");
    await expect(network.start("worker", { name: "other" })).rejects.toThrow(/'worker' is in use/);
    await settle(caller, first);
    expect(await caller.call("jobs.who")).toBe("worker");
    expect(caller.registry.hasService("other")).toBe(false);
  });

  test("of nodes that start under one ID at the same instant, one gets it", async () => {
    const caller = await network.start("caller");
    const twins = [1, 2, 3].map(() => network.create("worker", whoami));
    const outcomes = await Promise.allSettled(twins.map((twin) => twin.start()));
    expect(outcomes.filter(({ status }) => status === "rejected")).toMatchObject(
      Array(2).fill({ reason: { message: expect.stringContaining("'worker' is in use") } }),
    );
    await settle(
      caller,
      twins.find(({ started }) => started)!,
    );
    expect(await caller.call("jobs.who")).toBe("worker");
  });

  test("a node that restarts under its ID can send a stream from its started hook", async () => {
    await network.start("store", { name: "files", actions: { save: (ctx) => text(ctx.stream!) } });
    const saved: string[] = [];
    async function started(this: any) {
      const stream = new PassThrough();
      const answer = this.broker.call("files.save", {}, { stream });
      setImmediate(() => this.broker.ping("store").then(() => stream.end("seed")));
      saved.push(await answer);
    }
    await (await network.start("worker", { name: "seeder", started })).stop();
    await network.start("worker", { name: "seeder", started });
    expect(saved).toEqual(["seed", "seed"]);
  });

  test("A on node 1 needs B on node 2, which needs C on node 1", async () => {
    const started = function (this: any) {
      return this.broker.call("jobs.who");
    };
    const one = network.create("one", { name: "a", dependencies: ["b"] }, whoami);
    const two = network.create("two", { name: "b", dependencies: ["jobs"], started });
    await Promise.all([one.start(), two.start()]);
    expect([one.started, two.started]).toEqual([true, true]);
  });

  test.each([
    ["circular", /circular/i],
    ["bigint", /BigInt/],
    ["huge", /too large/],
  ])("a %s value gets a prompt error that says so, in either direction", async (kind, message) => {
    const circular: any = {};
    circular.self = circular;
    const value = { circular, bigint: 1n, huge: "x".repeat(5 * 1024 * 1024) }[kind];
    await network.start("worker", whoami, {
      name: "bad",
      actions: {
        result: () => value,
        meta: (ctx) => void (ctx.meta.value = value),
        error: () => Promise.reject(new MoleculerRetryableError("Own message", 503, "OWN", value)),
      },
      events: { "bad.news": () => {} },
    });
    const caller = await network.start("caller");
    await caller.waitForServices(["bad", "jobs"]);
    await expect(caller.call("bad.result")).rejects.toThrow(message);
    await expect(caller.call("bad.meta")).rejects.toThrow(message);
    await expect(caller.call("bad.error")).rejects.toMatchObject({
      type: "OWN",
      message: expect.stringMatching(message),
    });
    await expect(caller.call("jobs.who", { value })).rejects.toThrow(message);
    await expect(caller.emit("bad.news", { value })).rejects.toThrow(message);
    expect(await caller.call("jobs.who")).toBe("worker");
  });

  test("an error of a custom class keeps its fields", async () => {
    class PaymentError extends MoleculerRetryableError {}
    const fail = () => Promise.reject(new PaymentError("Declined", 402, "DECLINED", { card: [4] }));
    await network.start("worker", { name: "pay", actions: { fail } });
    const caller = await network.start("caller");
    await expect(caller.call("pay.fail")).rejects.toMatchObject({
      name: "PaymentError",
      message: "Declined",
      code: 402,
      type: "DECLINED",
      data: { card: [4] },
      retryable: true,
      nodeID: "worker",
    });
  });
});

describe("starting and stopping", () => {
  const network = useNetwork();

  test("a service is announced only once it has started", async () => {
    const peer = await network.start("peer");
    const gate = deferred();
    const node = network.create("node", whoami, { name: "slow", started: () => gate.promise });
    const starting = node.start();
    await peer.waitForServices("jobs");
    expect(peer.registry.hasService("slow")).toBe(false);
    gate.resolve();
    await starting;
    expect(peer.registry.hasService("slow")).toBe(true);
  });

  test.each([1, 2])("start() outlasts an outage that begins at its flush %d", async (nth) => {
    const peer = await network.start("peer");
    const node = network.create("node", whoami);
    const { transporter } = node;
    const flush = transporter.flush.bind(transporter);
    transporter.flush = () => {
      if (--nth === 0) {
        transporter.cut();
        setImmediate(() => transporter.restore());
      }
      return flush();
    };
    await node.start();
    expect(await peer.call("jobs.who")).toBe("node");
  });

  test("a node that hears of a twin while it is still subscribing gives way", async () => {
    const node = network.create("node", whoami);
    const raw = await network.raw();
    const flush = node.transporter.flush.bind(node.transporter);
    node.transporter.flush = () => {
      raw.send("DISCOVER", { sender: "node", instanceID: "0" });
      return flush();
    };
    await expect(node.start()).rejects.toThrow(/'node' is in use/);
  });

  test("a start that fails takes back what it announced, and frees the ID", async () => {
    const peer = await network.start("peer");
    const started = () =>
      peer.waitForServices("jobs").then(() => Promise.reject(new Error("no database")));
    await expect(network.start("node", whoami, { name: "broken", started })).rejects.toThrow(
      "no database",
    );
    await until(() => !peer.registry.hasService("jobs"));
    await network.start("node", whoami);
    expect(await peer.call("jobs.who")).toBe("node");
  });

  test("stop() withdraws, serves what is on its way, waits for handlers, then runs the hooks", async () => {
    const order: string[] = [];
    const [call, event] = [deferred(), deferred()];
    const stopped = (name: string) => () => void order.push(name);
    const node = await network.start(
      { nodeID: "node", gracefulStopTimeout: 15_000 },
      {
        name: "first",
        actions: { hold: () => call.promise.then(stopped("call")) },
        events: { news: () => event.promise.then(stopped("event")) },
        stopped: stopped("first"),
      },
      { name: "second", dependencies: ["first"], stopped: stopped("second") },
    );
    const peer = await network.start("peer");
    const [stopping, held] = [node.stop(), peer.call("first.hold"), peer.emit("news")];
    await until(() => !peer.registry.hasService("first"));
    call.resolve();
    await held;
    await settle(peer, node);
    event.resolve();
    await stopping;
    expect(order).toEqual(["call", "event", "second", "first"]);
  });

  test("past gracefulStopTimeout, a running call is aborted and its caller may retry", async () => {
    const signal = deferred<AbortSignal>();
    const hang = (ctx: any) => new Promise(() => signal.resolve(ctx.signal));
    const node = await network.start(
      { nodeID: "node", gracefulStopTimeout: 20 },
      { name: "s", actions: { hang } },
    );
    const held = (await network.start("peer")).call("s.hang").catch((error) => error);
    await signal.promise;
    await node.stop();
    expect(await held).toMatchObject({ name: "RequestRejectedError", retryable: true });
    expect((await signal.promise).aborted).toBe(true);
  });

  test("with no grace, an answer that was lost in an outage too short to be seen is not awaited for ever", async () => {
    const [entered, gate] = [deferred(), deferred()];
    const hold = () => (entered.resolve(), gate.promise);
    const node = await network.start(
      { nodeID: "node", reconnectGrace: 0 },
      {
        name: "s",
        actions: { hold, outlast: () => outlast.promise },
      },
    );
    const outlast = deferred<string>();
    const peer = await network.start("peer");
    const [outlasting, lost] = [
      peer.call("s.outlast"),
      peer.call("s.hold").catch((error) => error),
    ];
    await entered.promise;
    node.transporter.cut();
    gate.resolve();
    await new Promise(setImmediate);
    node.transporter.restore();
    expect(await lost).toMatchObject({
      retryable: true,
      message: expect.stringContaining("was lost"),
    });
    outlast.resolve("done");
    expect(await outlasting).toBe("done");
  });

  test("an eviction made during an outage reaches the other nodes afterwards", async () => {
    const writer = await network.start({ nodeID: "writer", cacher: "memory" });
    const reader = await network.start({ nodeID: "reader", cacher: "memory" });
    await reader.cacher!.set("posts.get:1", "stale");
    writer.transporter.cut();
    await writer.evict("posts.*");
    writer.transporter.restore();
    await settle(writer, reader);
    expect(await reader.cacher!.get("posts.get:1")).toBeNull();
  });

  test("a listener on every topic, which hides dead nodes, is warned of", async () => {
    const node = network.create("node");
    const monitor = await network.start("monitor");
    monitor.transporter.subscribe(">", () => {});
    await node.start();
    expect([monitor.warnings(), node.warnings()]).toEqual([
      [],
      [expect.stringContaining("wildcard")],
    ]);
  });

  test("with disableBalancer, a call that a newcomer took outlives the node that it replaces", async () => {
    const gate = deferred<string>();
    const taken: string[] = [];
    const service: ServiceSchema = {
      name: "s",
      actions: {
        hold: (ctx) => (
          taken.push(ctx.broker.nodeID),
          ctx.broker.nodeID === "new" ? gate.promise : "done"
        ),
      },
    };
    const old = await network.start({ nodeID: "old", disableBalancer: true }, service);
    const caller = await network.start({ nodeID: "caller", disableBalancer: true });
    const newcomer = await network.start({ nodeID: "new", disableBalancer: true });
    // The calls leave when the newcomer is in the queue group, and its INFO is still on its way.
    const calls: Promise<unknown>[] = [];
    const subscribe = newcomer.transporter.subscribe.bind(newcomer.transporter);
    newcomer.transporter.subscribe = (...args) => {
      const unsubscribe = subscribe(...args);
      if (args[2] === "s.hold") calls.push(caller.call("s.hold"), caller.call("s.hold"));
      return unsubscribe;
    };
    newcomer.createService(service);
    await until(() => taken.includes("new"));
    const outcomes = Promise.all(calls);
    await old.stop();
    const later = caller.call("s.hold");
    // Probes show that the caller has looked over its calls a few times.
    const idle = await network.raw();
    idle.announce(["raw.idle"]);
    await caller.waitForServices("raw");
    caller.call("raw.idle", {}, { nodeID: "raw" }).catch(() => {});
    await until(() => idle.packets("PING").length >= 2);
    gate.resolve("done");
    expect([...(await outcomes), await later]).toEqual(["done", "done", "done"]);
    idle.send("DISCONNECT", {});
  });
});
