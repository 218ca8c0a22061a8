import {
  askRedis,
  describeWithServers,
  startRedis,
  startRedisCluster,
  startSentinelGroup,
  type TestServer,
  until,
} from "../support";
import { outagesOfOneServer } from "./any-server";
import { type Defer, expectNoHarm, scenario, startNodes } from "./load";

async function serveGroup(defer: Defer, options: Parameters<typeof startSentinelGroup>[0]) {
  const group = await startSentinelGroup(options);
  defer(() => group.stop());
  return { ...group, transporter: { type: "Redis", options: group.options } };
}

/** Resolves once all three nodes listen on this server. */
const allOn = (server: TestServer) =>
  until(async () => {
    const clients = String(await askRedis(server, "CLIENT", "LIST", "TYPE", "pubsub"));
    return clients.split("\n").filter((line) => line && !line.includes("sentinel-")).length === 3;
  }, 30_000);

describeWithServers("under load, on Redis", () => {
  outagesOfOneServer(startRedis);

  scenario("SENTINEL FAILOVER", async (defer) => {
    const group = await serveGroup(defer, { downAfter: 10_000 });
    await expectNoHarm(await startNodes(defer, [group.transporter]), async () => {
      await group.failOver();
      await allOn(group.replica);
    });
  });

  scenario("Sentinel's primary is killed", async (defer) => {
    // Several sentinels may split their votes, and the next election comes after the grace.
    const group = await serveGroup(defer, { sentinels: 1 });
    await expectNoHarm(await startNodes(defer, [group.transporter]), async () => {
      await group.primary.kill();
      await allOn(group.replica);
    });
  });

  for (const sentinels of [0, 1]) {
    const title = `FAILOVER demotes the primary${sentinels ? " behind a sentinel's back" : ""}`;
    scenario(title, async (defer) => {
      const group = await serveGroup(defer, { sentinels, downAfter: 10_000 });
      const nodes = await startNodes(defer, [sentinels ? group.transporter : group.primary.url]);
      await expectNoHarm(nodes, async () => {
        await askRedis(group.primary, "FAILOVER");
        await allOn(group.replica);
      });
    });
  }

  scenario("each URL points at another node of a Redis Cluster", async (defer) => {
    const cluster = await startRedisCluster();
    defer(() => cluster.stop());
    const urls = cluster.servers.map(({ url }) => url);
    await expectNoHarm(await startNodes(defer, urls), () =>
      askRedis(cluster.servers[1]!, "CLIENT", "KILL", "TYPE", "pubsub"),
    );
  });
});
