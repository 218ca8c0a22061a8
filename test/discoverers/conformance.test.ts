import { inspect } from "node:util";
import { Etcd3 } from "etcd3";
import { Redis } from "ioredis";
import { ServiceBroker } from "isomerjs";
import { createDiscovery } from "../../src/discoverers";
import { type Host, sees, startHost, startLocal } from "../interop/agent";
import {
  cleanUpAfterEach,
  describeUnless,
  describeWithServers,
  freePort,
  makeCertificate,
  recordingLogger,
  startNats,
  startRedis,
  type TestServer,
  until,
} from "../support";
import { largeService } from "../support/large-service";
import { findServer } from "../support/server-binaries";
import { startEtcd } from "../support/servers";

interface Kind {
  start(): Promise<TestServer>;
  keys(server: TestServer): Promise<string[]>;
  /** The keys of node `a` in the namespace `n`, the beat's first. */
  layout: [RegExp, string];
  scheme: string;
  /** A server that demands TLS and the password `right-secret`. */
  startGuarded(certificate: ReturnType<typeof makeCertificate>): Promise<TestServer>;
  option(server: TestServer, password: string, ca: string): object;
  /** The same, with the address and the right password in a URL. */
  optionWithUrl(server: TestServer, ca: string): object;
  /** The error for a description of 2 MB, if that is over the store's limit. */
  tooLarge?: RegExp;
}

const afterTest = cleanUpAfterEach();
const TIMES = { heartbeatInterval: 0.2, heartbeatTimeout: 3 };

function conformance(kind: Kind) {
  let store: TestServer, nats: TestServer, host: Host;
  beforeAll(async () => {
    host = startHost("moleculer");
    [store, nats] = await Promise.all([kind.start(), startNats()]);
  });
  afterAll(() => Promise.all([host.kill(), store.stop(), nats.stop()]));

  const on = (
    namespace: string,
    nodeID: string,
    serves?: string,
    discoverer: unknown = store.url,
  ) => ({ ...TIMES, namespace, nodeID, serves, transporter: nats.url, registry: { discoverer } });
  async function start(...args: Parameters<typeof on>) {
    const node = await startLocal(on(...args));
    afterTest(() => node.stop());
    return node;
  }
  const keysOf = async (text: string) =>
    (await kind.keys(store)).filter((key) => key.includes(text)).sort();

  test("keeps Moleculer's keys, and deletes them on leaving", async () => {
    const a = await start("n", "a", "s");
    await until(async () => (await keysOf("-n")).length === 2);
    expect(await keysOf("-n")).toEqual([expect.stringMatching(kind.layout[0]), kind.layout[1]]);
    await a.stop();
    await until(async () => (await keysOf("-n")).length === 0, 2000);
  });

  test("Isomer and Moleculer find each other, follow changes and see each other leave", async () => {
    const early = await start("m", "early", "iso");
    const slower = { heartbeatInterval: 1, heartbeatTimeout: 10 };
    const mol = await host.start({ ...on("m", "mol", "mol"), ...slower });
    await sees(early, "mol", [mol]);
    const late = await start("m", "late", "iso");
    await Promise.all([sees(late, "mol", [mol]), sees(mol, "iso", [early, late])]);
    expect(await late.call("mol.work")).toBe("mol");
    expect(await mol.call("iso.work", {}, { nodeID: "early" })).toBe("early");
    await Promise.all([mol.add("more"), early.add("extra")]);
    await Promise.all([sees(late, "more", [mol]), sees(mol, "extra", [early])]);
    await early.stop();
    await sees(mol, "iso", [late]);
    await mol.stop();
    await sees(late, "mol", []);
  });

  test("a node with 10,000 actions keeps its beat, whether or not the store takes its description", async () => {
    const big = await start("big", "big");
    await big.broker.replaceService(largeService("huge", 10_000));
    const late = await start("big", "late");
    await sees(late, "huge", [big]);
    expect(await late.call("huge.action9999")).toBe(9999);
    const isRefused = kind.tooLarge !== undefined;
    if (isRefused)
      await until(() => /Moleculer nodes cannot find.*--max-request-bytes/.test(big.lines.join()));
    await until(async () => (await keysOf("-big")).length === (isRefused ? 3 : 4));
  }, 60_000);

  test("names stay text", async () => {
    const [namespace, id] = ["[x]?\\", "b|1/2"];
    await Promise.all([start(namespace, "a"), start(namespace, id, "s")]);
    const discoverer = createDiscovery(store.url).discoverer!;
    afterTest(() => discoverer.close());
    const idsIn = async (namespace: string) =>
      (await discoverer.beats({ namespace } as never)).map(({ nodeID }) => nodeID).sort();
    await until(async () => String(await idsIn(namespace)) === `a,${id}`);
    expect(await discoverer.info({ namespace } as never, id)).toMatchObject({ sender: id });
    expect(await idsIn("?????")).toEqual([]);
  });

  test("a frozen node's lease runs out, and it is dropped until it is back", async () => {
    const other = startHost("isomerjs");
    afterTest(() => other.kill());
    const [a, b] = [await start("f", "a"), await other.start(on("f", "ice", "s"))];
    await sees(a, "s", [b]);
    other.pause();
    await until(async () => (await keysOf("ice")).length === 0);
    await sees(a, "s", []);
    other.resume();
    await sees(a, "s", [b]);
    await until(async () => (await keysOf("ice")).length === 2);
    await b.stop();
    expect(await other.letGo()).toBe(0);
  });

  test("a store that is away for longer than the timeout, and comes back empty, costs no node", async () => {
    const [a, b] = [await start("r", "a"), await start("r", "b", "s")];
    await sees(a, "s", [b]);
    await store.kill();
    const end = performance.now() + 1200 * TIMES.heartbeatTimeout;
    await until(() => performance.now() > end);
    await store.restart();
    await until(async () => (await keysOf("-r")).length === 4);
    expect(await a.call("s.work")).toBe("b");
    expect(a.lines.join("\n")).toMatch(/discoverer cannot use/);
    expect([a.lines, b.lines].join("\n")).not.toMatch(/is gone/);
  });

  test("a start waits for the store, until the broker is stopped", async () => {
    const logger = recordingLogger();
    const registry = { discoverer: `${kind.scheme}://127.0.0.1:${await freePort()}` };
    const broker = new ServiceBroker({ transporter: "memory", logger, registry });
    const starting = broker.start().then(
      () => "started",
      () => "stopped",
    );
    await until(() => logger.lines.some((line) => /discoverer cannot use/.test(line)));
    await broker.stop();
    expect(await starting).toBe("stopped");
  });

  if (kind.tooLarge) {
    test("a description over the store's limit fails the start", async () => {
      const broker = new ServiceBroker({
        transporter: { type: "memory", options: { maxPayload: 8e6 } },
        logger: false,
        metadata: { text: "x".repeat(2e6) },
        registry: { discoverer: store.url },
      });
      afterTest(() => broker.stop());
      await expect(broker.start()).rejects.toThrow(kind.tooLarge);
    });
  }

  test("TLS and a password work, wrong ones fail the start, and neither is shown", async () => {
    const [ours, theirs] = [makeCertificate(), makeCertificate()];
    const server = await kind.startGuarded(ours);
    afterTest(() => server.stop().then(ours.remove).then(theirs.remove));
    const join = (id: string, password: string, ca: string) =>
      start("t", id, "s", kind.option(server, password, ca));
    const a = await join("a", "right-secret", ours.ca);
    const d = await start("t", "d", "s", kind.optionWithUrl(server, ours.ca));
    await sees(a, "s", [a, d]);
    const errors = [
      await join("b", "wrong-secret", ours.ca).catch((error) => error),
      await join("c", "right-secret", theirs.ca).catch((error) => error),
    ];
    expect(errors.map(String)).toEqual([
      expect.stringMatching(/WRONGPASS|authentication failed/),
      expect.stringMatching(/certificate/),
    ]);
    expect(inspect([errors, a.lines], { depth: 9 })).not.toMatch(/-secret/);
  });
}

describeWithServers("Redis", () =>
  conformance({
    start: startRedis,
    async keys({ url }) {
      const client = new Redis(url);
      return client.keys("*").finally(() => client.disconnect());
    },
    layout: [/^MOL-n-DSCVR-BEAT:a\|\w{8}\|\d+$/, "MOL-n-DSCVR-INFO:a"],
    scheme: "redis",
    startGuarded: (tls) => startRedis({ tls, password: "right-secret" }),
    option: ({ port }, password, ca) => ({
      type: "Redis",
      options: { redis: { host: "127.0.0.1", port, password, tls: { ca } } },
    }),
    optionWithUrl: ({ port }, ca) => ({
      type: `redis://:right-secret@127.0.0.1:${port}`,
      options: { redis: { tls: { ca } } },
    }),
  }),
);

const etcd = findServer("etcd-server");
describeUnless("file" in etcd ? undefined : etcd.message, "etcd", () =>
  describeWithServers("beside NATS", () =>
    conformance({
      start: startEtcd,
      async keys({ port }) {
        const client = new Etcd3({ hosts: `127.0.0.1:${port}` });
        return client
          .getAll()
          .keys()
          .finally(() => client.close());
      },
      layout: [/^moleculer-n\/discovery\/beats\/a\/\w{8}\/\d+$/, "moleculer-n/discovery/info/a"],
      scheme: "etcd3",
      async startGuarded(tls) {
        const server = await startEtcd({ tls });
        const client = new Etcd3(etcdOptions(server, tls.ca));
        await (await client.user("root").create("right-secret")).addRole("root");
        await client.auth.authEnable();
        client.close();
        return server;
      },
      option: (server, password, ca) => ({
        type: "Etcd3",
        options: { etcd: { ...etcdOptions(server, ca), auth: { username: "root", password } } },
      }),
      optionWithUrl: ({ port }, rootCertificate) => ({
        type: `etcd3://root:right-secret@127.0.0.1:${port}`,
        options: { etcd: { credentials: { rootCertificate } } },
      }),
      tooLarge: /over the server's limit/,
    }),
  ),
);

function etcdOptions({ port }: TestServer, ca: string) {
  return { hosts: `https://127.0.0.1:${port}`, credentials: { rootCertificate: Buffer.from(ca) } };
}

test.each([
  ["consul://me:secret@host", /^The discoverer 'consul' is not supported/],
  ["etcd3://me:secret@host", /^The address of etcd is malformed/],
  [{ type: "Redis", options: { reddis: "secret" } }, /Did you mean 'redis'/],
  [{ type: "Redis", options: { heartbeatInterval: 0 } }, /works by heartbeats/],
  [{ type: "Redis", options: { cluster: { nodes: [] } } }, /cannot use a Redis Cluster/],
])("refuses %j", (discoverer, message) => {
  const create = () => new ServiceBroker({ transporter: "memory", registry: { discoverer } });
  expect(create).toThrow(message);
  expect(create).not.toThrow(/secret/);
});
