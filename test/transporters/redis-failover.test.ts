import {
  askRedis,
  describeWithServers,
  makeCertificate,
  startRedis,
  startRedisCluster,
  startRedisSentinel,
  startSentinelGroup,
  type TestServer,
  until,
} from "../support";
import {
  afterTest,
  createNode,
  expectWorking,
  join,
  logged,
  type Node,
  proxyFor,
  returned,
  serve,
  serveGroup,
} from "./nodes";

const redis = (options: object) => ({ type: "Redis", options });

async function isOn(node: Node, server: TestServer) {
  return String(await askRedis(server, "INFO")).includes(`run_id:${node.transporter.site}`);
}

async function reportsNobody(node: Node) {
  const before = node.undelivered.length;
  node.transporter.publish("nobody", "", "1");
  await node.transporter.flush();
  return node.undelivered.length > before;
}

/** A primary, and a sentinel that knows of no replica. */
async function watched(config = "", tls?: ReturnType<typeof makeCertificate>) {
  const primary = await serve(startRedis, { tls });
  const monitor = `sentinel monitor main 127.0.0.1 ${primary.port} 1\n`;
  const sentinel = await serve(startRedisSentinel, { tls, config: monitor + config });
  return { primary, sentinel };
}

const at = (...servers: { port: number }[]) => ({
  name: "main",
  sentinels: servers.map(({ port }) => ({ host: "127.0.0.1", port })),
});

describeWithServers("Redis Sentinel", () => {
  test("a failover is followed while the old primary lives, through a sentinel that was only named", async () => {
    const group = await serveGroup(startSentinelGroup({ downAfter: 10_000 }));
    const given = group.sentinels[2]!;
    const node = await join(redis(at(given)));
    const heard = await node.listen("t");
    await given.kill();
    group.sentinels.pop();
    await group.failOver();
    await returned(node);
    await until(() => isOn(node, group.replica));
    // A sentinel closes the connections of a server that it promotes, so there may be a second pair.
    expect(node.changes.slice(0, 2)).toEqual(["disconnected", "reconnected"]);
    expect(node.unsettled[0]).toMatch(/a sentinel reports/);
    await until(async () => (await askRedis(group.replica, "PUBLISH", "t", "1"), heard.length > 0));
    await until(() => reportsNobody(node));
  });

  test("a sentinel that is behind is outvoted by the one with the newest epoch", async () => {
    const [behind, ahead] = [await watched(), await watched("sentinel config-epoch main 1")];
    // Both must answer in time, which a loaded machine may not manage; it heals when they have.
    const node = await join(redis(at(behind.sentinel, ahead.sentinel)));
    await until(() => isOn(node, ahead.primary));
  });

  test("the second sentinel is used if the first is silent, and no socket is left", async () => {
    const { sentinel } = await watched();
    const { proxy } = await proxyFor(sentinel);
    proxy.treat = () => "ignore";
    const node = await join(redis(at(proxy, sentinel)));
    await expectWorking(node);
    await node.transporter.disconnect();
    await until(() => proxy.accepted > 0 && proxy.sockets.size === 0);
    await until(async () => /connected_clients:1\r/.test(String(await askRedis(sentinel, "INFO"))));
  });

  test("tls covers the sentinels and the primary, and never gives way to plain text", async () => {
    const certificate = makeCertificate();
    afterTest(certificate.remove);
    const { sentinel } = await watched("", certificate);
    await expectWorking(await join(redis({ ...at(sentinel), tls: { ca: certificate.ca } })));
    await expect(join(redis({ ...at(sentinel), tls: true }))).rejects.toThrow(/self.signed/);

    const plain = await watched();
    const options = { tls: true, sentinelTLS: false, password: "secret", connectTimeout: 500 };
    const node = createNode(redis({ ...at(plain.sentinel), ...options }));
    node.connect().catch((error) => node.lines.push(`warn: ${error.message}`));
    await logged(node, /^warn/);
    expect(await askRedis(plain.primary, "INFO", "commandstats")).not.toContain("cmdstat_auth");
    expect(node.lines.join()).not.toContain("Connected");
  });

  test("mistakes are named", async () => {
    const { sentinel } = await watched();
    await expect(join(sentinel.url)).rejects.toThrow(/This is a sentinel. Name it in the option/);
    const node = createNode(redis({ ...at(sentinel), name: "other" }));
    node.connect().catch(() => {});
    await logged(node, /no primary is called 'other'/);

    const locked = at((await watched("requirepass p")).sentinel);
    await expect(join(redis(locked))).rejects.toThrow(/NOAUTH.*sentinel 127/);
    await expectWorking(await join(redis({ ...locked, sentinelPassword: "p" })));
  });
});

describeWithServers("Redis replicas", () => {
  test("a demoted primary is left for the new one, and neither's count is believed", async () => {
    const { primary, replica } = await serveGroup(startSentinelGroup({ sentinels: 0 }));
    const [node, idle] = await Promise.all([join(primary.url), join(primary.url)]);
    expect(await reportsNobody(node)).toBe(true);
    await askRedis(primary, "FAILOVER");
    expect(await reportsNobody(node).catch(() => false)).toBe(false);
    await until(async () => (await isOn(node, replica)) && isOn(idle, replica));
    await returned(node, idle);
    expect(await reportsNobody(node)).toBe(false);
    expect(idle.unsettled).not.toEqual([]);

    await primary.kill();
    idle.changes.length = 0;
    await askRedis(replica, "CLIENT", "KILL", "TYPE", "normal");
    await returned(idle);
    await expectWorking(idle);
  });

  test("a node that must stay on a replica works there, and believes no count", async () => {
    const { primary, replica } = await serveGroup(startSentinelGroup({ sentinels: 0 }));
    const stranger = await serve(startRedis);
    const natMap = { [`127.0.0.1:${primary.port}`]: { host: "127.0.0.1", port: stranger.port } };
    for (const options of [{ followPrimary: false }, { natMap }]) {
      const node = await join(redis({ url: replica.url, ...options }));
      await expectWorking(node);
      expect([await isOn(node, replica), await reportsNobody(node)]).toEqual([true, false]);
      await logged(node, /^warn.*is a replica/);
    }
  });

  test("the nodes of a Redis Cluster carry messages, and their counts are not believed", async () => {
    const { servers } = await serveGroup(startRedisCluster());
    const [a, b] = await Promise.all([join(servers[0]!.url), join(servers[1]!.url)]);
    const heard = await b.listen("t");
    a.transporter.publish("t", "1", "1");
    await a.transporter.flush();
    await until(() => heard.length === 1);
    expect(a.undelivered).toEqual([]);
    await expect(join(`${servers[0]!.url}/1`)).rejects.toThrow(/SELECT is not allowed/);
  });
});
