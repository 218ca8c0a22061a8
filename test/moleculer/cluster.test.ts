import { Readable } from "node:stream";
import { Errors } from "isomerjs/moleculer";
import { connect } from "nats";
import {
  cleanUpAfterEach,
  describeWithServers,
  startNats,
  startProxy,
  startRedis,
  until,
} from "../support";
import { largeService } from "../support/large-service";
import { useBrokers } from "./brokers";
import { sealed, usePeers } from "./start-peer";

const create = useBrokers();
const startPeer = usePeers();
const afterTest = cleanUpAfterEach();

describeWithServers("the mode in a cluster", () => {
  let nats, redis;
  beforeAll(async () => void ([nats, redis] = await Promise.all([startNats(), startRedis()])));
  afterAll(() => Promise.all([nats.stop(), redis.stop()]));

  test.each([
    ["plain", () => []],
    ["encrypted", sealed],
  ])(
    "the registry follows replicas with 10,000 actions: %s",
    async (_, middlewares) => {
      const on = (nodeID, ...services) =>
        create({ nodeID, transporter: nats.url, middlewares: middlewares() }, ...services);
      const [viewer, a, b] = [
        on("viewer"),
        on("a", largeService("big", 10_000)),
        on("b", largeService("big", 10_000)),
      ];
      for (const broker of [viewer, a, b]) await broker.start();
      const nodes = () =>
        String(viewer.registry.getActionEndpoints("big.action7")?.endpoints.map(({ id }) => id));
      await until(() => nodes() === "a,b");
      await a.stop();
      await until(() => nodes() === "b" && !viewer.registry.nodes.get("a")!.available);
      expect(await viewer.call("big.action7")).toBe(7);
    },
    120_000,
  );

  test("calls, is called and shares a cache with Moleculer 0.15, compressed and encrypted", async () => {
    const heard: unknown[] = [];
    const broker = create(
      { transporter: nats.url, cacher: redis.url, middlewares: sealed() },
      {
        name: "mode",
        actions: {
          echo: (ctx) => [ctx.params, ctx.meta, ctx.caller],
          fail: () => Promise.reject(new Errors.MoleculerClientError("No", 409, "NO")),
        },
        events: { "$app.news": (ctx) => heard.push(ctx.params) },
      },
    );
    await startPeer(broker, { transporter: nats.url, isSealed: true, cacher: redis.url });
    const params = "long ".repeat(1000);
    const relay = (action) => broker.call("peer.relay", { action, params }, { meta: { m: 1 } });
    expect(await relay("mode.echo")).toEqual([params, { m: 1 }, "peer"]);
    expect(await relay("mode.fail")).toEqual({ isClientError: true, code: 409 });
    expect(await broker.call("peer.size", {}, { stream: Readable.from([Buffer.alloc(9)]) })).toBe(
      9,
    );
    await broker.call("peer.tell", { event: "$app.news" });
    await until(() => heard.length === 1);

    expect(await broker.call("peer.count", { id: "x" })).toBe(1);
    await until(async () => (await broker.cacher!.get('peer.count:"x"')) === 1);
    await broker.cacher!.set('peer.count:"x"', 7);
    expect(await broker.call("peer.count", { id: "x" })).toBe(7);
  });

  test("has the handlers and streams of Moleculer 0.14 under protocol 4", async () => {
    const heard: unknown[] = [];
    const broker = create(
      { transporter: nats.url, protocol: "4" },
      {
        name: "mode",
        actions: { size: async (ctx) => Buffer.concat(await ctx.params.toArray()).length },
        events: {
          "news.*": (payload, sender, name) => heard.push([payload, sender, name]),
          "news.one"(ctx) {
            heard.push(ctx.eventName);
          },
        },
      },
    );
    await startPeer(broker, { transporter: nats.url, version: "moleculer-v14" });
    const bytes = () => Readable.from([Buffer.alloc(9)], { objectMode: false });
    expect(await broker.call("peer.size", bytes())).toBe(9);
    expect(await broker.call("peer.pass", bytes())).toBe(9);
    await broker.call("peer.tell", { event: "news.one" });
    await until(() => heard.length === 2);
    expect(heard).toEqual(expect.arrayContaining([["told", "peer", "news.one"], "news.one"]));
  });

  test.each([
    ["as it is", () => []],
    ["with compression and encryption", sealed],
  ])("uses frames, and loses nothing in an outage, %s", async (_, middlewares) => {
    const proxy = await startProxy(nats.port);
    afterTest(() => proxy.stop());
    const [calls, events] = [[] as number[], [] as number[]];
    const options = { transporter: `nats://127.0.0.1:${proxy.port}`, reconnectGrace: 20_000 };
    const worker = create(
      { ...options, nodeID: "worker", middlewares: middlewares() },
      {
        name: "s",
        actions: { run: (ctx) => (calls.push(ctx.params), ctx.params) },
        events: { e: (ctx) => events.push(ctx.params) },
      },
    );
    const caller = create({ ...options, nodeID: "caller", middlewares: middlewares() });
    await worker.start();
    await caller.start();
    await caller.waitForServices("s");
    const monitor = await connect({ servers: nats.url });
    const topics = new Set<string>();
    monitor.subscribe(`MOL-${caller.namespace}.*.worker`, {
      callback: (_, { subject }) => void topics.add(subject.split(".")[1]),
    });
    await monitor.flush();
    await caller.call("s.run", -1);
    await monitor.drain();
    expect([topics.has("FRAME"), topics.has("REQ")]).toEqual([true, false]);

    const numbers = Array.from({ length: 20 }, (_, n) => n);
    const work: Promise<unknown>[] = [];
    for (const n of numbers) {
      if (n === 5) proxy.cut();
      work.push(caller.call("s.run", n));
      void caller.emit("e", n);
      await new Promise((resolve) => setImmediate(resolve));
    }
    expect(await Promise.all(work)).toEqual(numbers);
    await until(() => events.length === numbers.length);
    expect([calls.slice(1), events]).toEqual([numbers, numbers]);
  });

  test("tells the services when the transporter or the discoverer fails", async () => {
    const proxies = await Promise.all([startProxy(nats.port), startProxy(redis.port)]);
    const [road, store] = proxies.map(({ port }) => `127.0.0.1:${port}`);
    const failed = new Set<string>();
    const note = ({ params }) => params.error.message && failed.add(params.module);
    const broker = create(
      {
        transporter: `nats://${road}`,
        heartbeatInterval: 0.2,
        registry: { discoverer: `redis://${store}`, stopDelay: 0 },
      },
      { name: "s", events: { "$transporter.error": note, "$discoverer.error": note } },
    );
    await broker.start();
    expect(failed.size).toBe(0);
    await Promise.all(proxies.map((proxy) => proxy.stop()));
    await until(() => failed.size === 2);
    expect([...failed].sort()).toEqual(["discoverer", "transporter"]);
  });

  test("lists a silent node for good under disableHeartbeatChecks", async () => {
    const discoverer = { options: { disableHeartbeatChecks: true } };
    const on = (nodeID, options) =>
      create({
        nodeID,
        transporter: nats.url,
        heartbeatInterval: 0.1,
        heartbeatTimeout: 0.3,
        ...options,
      });
    const [patient, usual] = [on("patient", { registry: { discoverer } }), on("usual", {})];
    await Promise.all([patient.start(), usual.start()]);
    const monitor = await connect({ servers: nats.url });
    afterTest(() => monitor.close());
    // A node that listens, and never speaks again.
    monitor.subscribe(`MOL-${usual.namespace}.*.silent`);
    const info = { ver: "5", sender: "silent", instanceID: "i", seq: 1, services: [] };
    monitor.publish(`MOL-${usual.namespace}.INFO`, JSON.stringify(info));
    await until(() => usual.registry.nodes.get("silent")?.available === false);
    expect(patient.registry.nodes.get("silent")!.available).toBe(true);
  });

  test("gives a call that a stopping node refuses to another node", async () => {
    const service = { name: "s", actions: { where: (ctx) => ctx.broker.nodeID } };
    const [a, b] = ["a", "b"].map((nodeID) => create({ transporter: nats.url, nodeID }, service));
    const caller = create({ transporter: nats.url, nodeID: "caller" });
    await Promise.all([a.start(), b.start(), caller.start()]);
    await until(() => caller.registry.getActionEndpoints("s.where")?.count() === 2);
    a.stopping = true;
    expect(await caller.mcall([{ action: "s.where" }, { action: "s.where" }])).toEqual(["b", "b"]);
  });
});
