// Each transporter and discoverer, spelled as for Moleculer, between the mode and real Moleculer.
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import * as Mode from "isomerjs/moleculer";
import {
  cleanUpAfterEach,
  describeUnless,
  describeWithServers,
  startNats,
  startRedis,
  until,
} from "../support";
import { KAFKA_MISSING, startKafka } from "../support/brokers/kafka";
import { MOSQUITTO_MISSING, startMosquitto } from "../support/brokers/mosquitto";
import { RABBIT_MISSING, startRabbit } from "../support/brokers/rabbit";
import { findServer } from "../support/server-binaries";
import { startEtcd } from "../support/servers";
import { LOOPBACK_ONLY, seat, tcp } from "../transporters/tcp/support";
import { useBrokers } from "./brokers";
import { sealed, usePeers } from "./start-peer";

jest.setTimeout(60_000);

const create = useBrokers();
const startPeer = usePeers();
const afterTest = cleanUpAfterEach();

/** Calls, a stream and an event pass between two nodes of the mode and one of Moleculer. */
async function exchange({ isSealed = false, peer = {}, ...options }: any, execArgv?: string[]) {
  const heard: unknown[] = [];
  const own = (nodeID) => ({
    ...structuredClone(options),
    nodeID,
    middlewares: isSealed ? sealed() : [],
  });
  const broker = create(own("mode"), {
    name: "mode",
    actions: { echo: (ctx) => [ctx.params, ctx.meta] },
    events: { news: (ctx) => heard.push(ctx.params) },
  });
  await startPeer(broker, { ...options, isSealed, ...peer }, execArgv);
  const relay = { action: "mode.echo", params: "é" };
  expect(await broker.call("peer.relay", relay, { meta: { m: 1 } })).toEqual(["é", { m: 1 }]);
  const stream = Readable.from([Buffer.alloc(9)]);
  expect(await broker.call("peer.size", {}, { stream })).toBe(9);
  await broker.call("peer.tell", { event: "news" });
  await until(() => heard.length === 1);

  const second = create(own("second"));
  await second.start();
  await second.waitForServices("mode");
  expect(await second.call("mode.echo", 5)).toEqual([5, {}]);
  return broker;
}

/** A server that lasts for the current `describe`. */
function use<Server extends { kill(): unknown; stop?(): unknown }>(start: () => Promise<Server>) {
  const holder = {} as Server;
  beforeAll(async () => void Object.assign(holder, await start()), 180_000);
  afterAll(() => (holder.stop ? holder.stop() : holder.kill()));
  return holder;
}

describe("TCP", () => {
  test("with options", async () => {
    const urls = [(await seat("mode")).url, (await seat("peer")).url];
    await exchange({ transporter: tcp({ urls }), serializer: "Notepack" }, LOOPBACK_ONLY);
  });

  // Not started, since with no more options it would look for nodes on the local network.
  test.each([
    "tcp://127.0.0.1:6000/a,127.0.0.1:6001/b",
    { type: "TCP", options: "127.0.0.1:6000/a" },
    "TCP",
  ])("is named by %j", (transporter) => {
    expect(create({ transporter }).transit!.tx).toBeInstanceOf(Mode.Transporters.TCP);
  });
});

describeUnless(MOSQUITTO_MISSING, "MQTT", () => {
  const server = use(startMosquitto);

  test("by URL, compressed and encrypted", async () => {
    await exchange({ transporter: server.url, isSealed: true });
  });

  test("with options", async () => {
    const options = { host: "127.0.0.1", port: server.port, qos: 1, topicSeparator: "/" };
    await exchange({ transporter: { type: "MQTT", options }, serializer: "CBOR" });
  });
});

describeUnless(RABBIT_MISSING, "AMQP", () => {
  const server = use(startRabbit);

  test("by URL, compressed and encrypted", async () => {
    // With its default prefetch of 1, Moleculer never gets the second packet of a stream.
    const peer = { transporter: { type: "AMQP", options: { url: server.url, prefetch: 100 } } };
    await exchange({ transporter: server.url, isSealed: true, peer });
  });

  test("with options, and the server's balancing", async () => {
    const options = {
      url: server.url,
      prefetch: 100,
      eventTimeToLive: 5000,
      autoDeleteQueues: true,
    };
    await exchange({ transporter: { type: "AMQP", options }, disableBalancer: true });
  });
});

describeUnless(KAFKA_MISSING, "Kafka", () => {
  const server = use(startKafka);

  test("with options, compressed and encrypted", async () => {
    const options = { bootstrapBrokers: [`127.0.0.1:${server.port}`], clientId: "shop" };
    await exchange({ transporter: { type: "Kafka", options }, isSealed: true });
  });
});

describeWithServers("with NATS and Redis", () => {
  const [nats, redis] = [use(startNats), use(startRedis)];

  /** The nodes meet through a discoverer, whose readings are measured. */
  async function discover(discoverer, word) {
    // Without its usual delay, Moleculer's writes overtake each other and leave an old description.
    const peer = { transit: {} };
    const options = { transporter: nats.url, heartbeatInterval: 1, metrics: true, peer };
    const { metrics } = await exchange({ ...options, registry: { discoverer, stopDelay: 0 } });
    const [total, time] = metrics.list({ includes: `moleculer.discoverer.${word}.collect.*` });
    expect(total.values[0].value).toBeGreaterThan(0);
    expect(time.values[0].count).toBe(total.values[0].value);
  }

  test("NATS with its address as the options", async () => {
    await exchange({ transporter: { type: "NATS", options: nats.url }, serializer: "JSONExt" });
  });

  test("Redis with options", async () => {
    const options = { host: "127.0.0.1", port: String(redis.port), db: 0 };
    await exchange({ transporter: { type: "Redis", options }, serializer: "MsgPack" });
  });

  test("the Redis discoverer by URL", () => discover(redis.url, "redis"));

  test("the Redis discoverer with options", () => {
    const own = { redis: { host: "127.0.0.1", port: redis.port }, serializer: "MsgPack" };
    const usual = { fullCheck: 10, scanLength: 100, monitor: false, cleanOfflineNodesTimeout: 600 };
    return discover(
      { type: "Redis", options: { ...own, ...usual, heartbeatTimeout: "20" } },
      "redis",
    );
  });

  const binary = findServer("etcd-server");
  describeUnless("file" in binary ? undefined : binary.message, "the etcd discoverer", () => {
    const etcd = use(startEtcd);
    test("by URL", () => discover(etcd.url, "etcd"));
    test("with options", () =>
      discover({ type: "Etcd3", options: { etcd: { hosts: `127.0.0.1:${etcd.port}` } } }, "etcd"));
  });

  test("a discoverer of the user's finds a node of Moleculer, and loses it again", async () => {
    const folder = mkdtempSync(join(tmpdir(), "isomer-discoverer-"));
    const discoverer = require("./folder-discoverer.cjs")(Mode, folder);
    const broker = create(
      { nodeID: "mode", transporter: nats.url, registry: { discoverer, stopDelay: 0 } },
      { name: "mode", actions: { echo: (ctx) => ctx.params } },
    );
    afterTest(() => broker.stop().then(() => rmSync(folder, { recursive: true })));
    const peer = await startPeer(broker, { transporter: nats.url, folder });
    expect(await broker.call("peer.relay", { action: "mode.echo", params: 5 })).toBe(5);

    peer.kill("SIGSTOP");
    rmSync(join(folder, "peer.beat"));
    await until(() => !broker.registry.hasService("peer"));
    await broker.stop();
    expect(existsSync(join(folder, "mode.beat"))).toBe(false);
  });
});
