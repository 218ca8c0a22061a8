import { setTimeout as sleep } from "node:timers/promises";
import { describeOnEachNats, startNats, startNatsCluster, until } from "../support";
import { outagesOfOneServer } from "./any-server";
import { type Defer, expectNoHarm, scenario, startNodes } from "./load";

describeOnEachNats("under load", (version) => {
  /** Three servers, with the caller on the first and a worker on each of the others. */
  async function spread(defer: Defer, clusterOptions = {}, brokerOptions = {}) {
    const cluster = await startNatsCluster({ ...version, ...clusterOptions });
    defer(() => cluster.stop());
    const urls = cluster.servers.map(({ url }) => url);
    return { cluster, nodes: await startNodes(defer, urls, brokerOptions) };
  }

  outagesOfOneServer(() => startNats(version));

  scenario("three servers restart in turn, in lame duck mode", async (defer) => {
    const { cluster, nodes } = await spread(defer);
    await expectNoHarm(nodes, async () => {
      for (const server of cluster.servers) {
        await server.lameDuck();
        await server.restart();
        await cluster.whole();
      }
    });
    expect(nodes.lines.filter((line) => line.includes("Lost the connection"))).toEqual([]);
  });

  for (const [at, whose] of ["the caller's", "a worker's"].entries()) {
    scenario(`one of three servers is killed: ${whose}`, async (defer) => {
      const { cluster, nodes } = await spread(defer);
      await expectNoHarm(nodes, () => cluster.servers[at]!.kill());
    });
  }

  for (const advertise of [true, false]) {
    const title = `the route between two servers is cut for 2 s${advertise ? "" : ", unannounced"}`;
    scenario(title, async (defer) => {
      const { cluster, nodes } = await spread(
        defer,
        { proxied: true, advertise },
        { cacher: "memory" },
      );
      const { caller, a } = nodes;
      await caller.cacher!.set("posts.get:1", "old");
      await expectNoHarm(nodes, async () => {
        cluster.cutRoute(0, 1);
        await sleep(200);
        a.createService({ name: "late", actions: { hello: () => "hello" } });
        const evicting = a.call("work.evict");
        await sleep(1800);
        cluster.mendRoute(0, 1);
        await Promise.all([evicting, cluster.whole()]);
      });
      await caller.waitForServices("late", 15_000);
      await until(async () => (await caller.cacher!.get("posts.get:1")) !== "old");
    });
  }
});
