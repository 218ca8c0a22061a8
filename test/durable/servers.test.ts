import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { connect } from "nats";
import {
  askRedis,
  describeOnEachNats,
  describeWithServers,
  makeCertificate,
  startNats,
  startRedis,
  startSentinelGroup,
  type TestServer,
  until,
} from "../support";
import { startJetStream } from "../support/lasting-servers";
import { DURABLE, listener, useStore } from "./stores";

const { start, create, afterTest, namespace } = useStore();
const billing = (seen: unknown[] = []) =>
  listener("billing", "placed", ({ params }) => seen.push(params));
const storeAt = (eventStore: any) => ({ transporter: null, eventStore });

async function serve(starting: Promise<TestServer>) {
  const server = await starting;
  afterTest(() => server.stop());
  return server;
}

/** The server comes back with nothing. The group must say so, and go on. */
async function survivesLoss(server: TestServer, wipe: () => void = () => {}) {
  const seen: unknown[] = [];
  const broker = await start(storeAt(server.url), billing(seen));
  await broker.emit("placed", 1, { ...DURABLE, key: "k" });
  await broker.idle();
  await server.kill();
  wipe();
  await server.restart();
  await broker.emit("placed", 2, { ...DURABLE, id: 2, key: "k" });
  await until(() => seen.length === 2 && /has lost the backlog/.test(broker.warnings().join()));
  expect(seen).toEqual([1, 2]);
}

/** The store takes the transporter's TLS settings, or those of its own. */
async function worksOverTls(type: string, startServer: (tls: any) => Promise<TestServer>) {
  const certificate = makeCertificate();
  afterTest(certificate.remove);
  const { url } = await serve(startServer({ tls: certificate }));
  const trusting = { type, options: { url, tls: { ca: certificate.ca } } };
  const seen: unknown[] = [];
  const broker = await start({ transporter: trusting as any }, billing(seen));
  await (await start(storeAt(trusting))).emit("placed", 1, { ...DURABLE, key: 1 });
  await broker.idle();
  expect(seen).toEqual([1]);
  const doubting = storeAt({ type, options: { url, tls: true } });
  await expect(start(doubting, billing())).rejects.toThrow(/event store.*self.signed/);
}

describeOnEachNats("a NATS server", (version) => {
  test("with JetStream off fails the start with the fix, and serves a node that needs none", async () => {
    const { url: transporter } = await serve(startNats(version));
    await expect(start({ transporter }, billing())).rejects.toThrow(/JetStream.*is off.* -js/);
    const plain = await start({ transporter });
    await expect(plain.emit("placed", 1, DURABLE)).rejects.toThrow(/-js/);
    expect([await plain.durable.groups(), await plain.deadLetters.list()]).toEqual([[], []]);
  });

  test("that withholds a permission fails the start, and the listed ones are enough", async () => {
    const [api, ack, own] = ["$JS.API.>", "$JS.ACK.>", `isomer.1.${namespace()}.>`];
    const user = (name: string, publish: string[], subscribe = "_INBOX.>") =>
      JSON.stringify({ user: name, password: "p", permissions: { publish, subscribe } });
    const users = [
      user("enough", [api, ack, own]),
      user("noapi", [ack, own]),
      user("noack", [api, own]),
      user("noown", [api, ack]),
      user("noinbox", [api, ack, own], "other"),
    ];
    const config = `authorization { users: [${users.join()}] }`;
    const { port } = await serve(startJetStream({ ...version, config }));
    const as = (name: string) => storeAt(`nats://${name}:p@127.0.0.1:${port}`);
    for (const name of ["noapi", "noack", "noown", "noinbox"]) {
      await expect(start(as(name), billing())).rejects.toThrow(/Violation.*must be allowed to/);
    }
    await expect(start(as("nobody"), billing())).rejects.toThrow(/event store.*credentials/);
    const seen: unknown[] = [];
    const broker = await start(as("enough"), billing(seen));
    await broker.emit("placed", 1, { ...DURABLE, key: 1 });
    await broker.idle();
    expect([seen, broker.warnings()]).toEqual([[1], []]);
  });

  test("gets a connection only on first use, and a stream with its own limits gets a warning", async () => {
    const { url } = await serve(startJetStream(version));
    const broker = await start(storeAt(url));
    expect(broker.lines().join()).not.toContain("Connected");
    await broker.emit("placed", 1, DURABLE);
    expect(broker.lines().join()).toContain("Connected");
    const connection = await connect({ servers: url });
    const { streams } = await connection.jetstreamManager();
    await streams.update(`ISOMER_1_${namespace()}_EVENTS`, { max_age: 3600e9 });
    await connection.close();
    expect((await start(storeAt(url), billing())).warnings().join()).toMatch(/Remove its max_age/);
  });

  test("is reached over TLS, if its certificate is trusted", () =>
    worksOverTls("NATS", (tls) => startJetStream({ ...version, ...tls })));

  test("that is full, or too few for 'replicas', refuses with the fix", async () => {
    const config = "jetstream { max_file_store: 100000 }";
    const { url } = await serve(startJetStream({ ...version, config }));
    const greedy = storeAt({ type: url, replicas: 3 });
    await expect(start(greedy, billing())).rejects.toThrow(/Lower 'eventStore.replicas'/);
    const broker = await start(storeAt(url));
    const fill = async () => {
      for (let left = 20; left > 0; left--) await broker.emit("placed", "x".repeat(2e4), DURABLE);
    };
    await expect(fill()).rejects.toThrow(/Give JetStream more storage/);
  });

  test("that has lost its data is reported and used again", async () => {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-store-"));
    const wipe = () => fs.rmSync(folder, { recursive: true, force: true });
    afterTest(wipe);
    await survivesLoss(await serve(startNats({ ...version, args: ["-js", "-sd", folder] })), wipe);
  });
});

describeWithServers("a Redis server", () => {
  test("that may evict or lose events gets warnings, and a full one refuses with the fix", async () => {
    const server = await serve(startRedis({ args: ["--maxmemory-policy", "allkeys-lru"] }));
    const broker = await start(storeAt(server.url), billing());
    expect(broker.warnings()).toEqual([
      expect.stringMatching(/allkeys-lru.*Set it to 'noeviction'/),
      expect.stringMatching(/Set 'appendonly yes'/),
    ]);
    await askRedis(server, "CONFIG", "SET", "maxmemory-policy", "noeviction", "maxmemory", "1");
    await expect(broker.emit("placed", 1, DURABLE)).rejects.toThrow(/OOM.*Raise its 'maxmemory'/);
  });

  test("that withholds a permission fails the start, and the listed ones are enough", async () => {
    const server = await serve(startRedis());
    const as = async (name: string, rules: string) => {
      await askRedis(server, "ACL", "SETUSER", name, "on", ">p", ...rules.split(" "));
      return storeAt(`redis://${name}:p@127.0.0.1:${server.port}`);
    };
    const error = await start(await as("a", "~* &* +@all -@scripting"), billing()).catch((e) => e);
    const [, rules] = /the rules '(.*)'/.exec(error.message)!;
    for (const [name, fewer] of [
      ["b", "~other:* &* +@all"],
      ["c", "~* &* +@all -xadd"],
      ["d", "~* &* +@all -xreadgroup"],
    ])
      await expect(start(await as(name!, fewer!), billing())).rejects.toThrow(/Redis denied/);
    const seen: unknown[] = [];
    const broker = await start(await as("e", rules!), billing(seen));
    await broker.emit("placed", 1, { ...DURABLE, id: 1, key: 1 });
    await broker.idle();
    expect([seen, broker.warnings()]).toEqual([[1], [expect.stringContaining("appendonly")]]);
  });

  test("that has lost its data is reported and used again", async () => {
    await survivesLoss(await serve(startRedis()));
  });

  test("is reached over TLS, if its certificate is trusted", () =>
    worksOverTls("Redis", startRedis));

  test("is followed through a Sentinel failover", async () => {
    const group = await startSentinelGroup({ sentinels: 1 });
    afterTest(() => group.stop());
    const seen: unknown[] = [];
    const broker = await start(storeAt({ type: "Redis", options: group.options }), billing(seen));
    await group.failOver();
    await until(() => broker.lines().filter((line) => line.includes("Connected")).length > 1);
    await broker.emit("placed", 1, { ...DURABLE, id: 1 });
    await broker.idle();
    expect(seen).toEqual([1]);
    expect(await askRedis(group.replica, "XLEN", `{isomer:1:${namespace()}}:events`)).toBe(1);
  });

  test("keeps the events of a node whose transporter has no store", async () => {
    const { Memory } = require("isomerjs").Transporters;
    const transporter = () => Object.assign(new Memory(), { eventStore: undefined });
    await expect(create({ transporter: transporter() }, billing()).start()).rejects.toThrow(
      /transporter has none. Set the option 'eventStore'/,
    );
    const { url } = await serve(startRedis());
    const seen: unknown[] = [];
    const broker = await start({ transporter: transporter(), eventStore: url }, billing(seen));
    await broker.emit("placed", 1, DURABLE);
    await broker.idle();
    expect(seen).toEqual([1]);

    const isolated = await start({ transporter: url, eventStore: "memory" }, billing());
    expect(isolated.warnings().join()).toMatch(/other nodes miss its durable events/);
  });
});
