import { describeOnEachNats, startNats, startNatsCluster, until } from "../support";
import { expectWorking, join, logged, proxyFor, returned, serve, serveGroup } from "./nodes";

describeOnEachNats("servers that change", (version) => {
  test("a cut route is reported on both sides, and a cluster is one site", async () => {
    const cluster = await serveGroup(startNatsCluster({ ...version, proxied: true }));
    const [a, b] = await Promise.all([0, 1].map((at) => join(cluster.servers[at]!.url)));
    expect(a!.transporter.site).toBe(b!.transporter.site);
    cluster.cutRoute(0, 1);
    await until(() => a!.unsettled.length > 0 && b!.unsettled.length > 0);
    expect([a!.changes, b!.changes]).toEqual([[], []]);
  });

  test("each server of a cluster that hides its members is a site", async () => {
    const { servers } = await serveGroup(startNatsCluster({ ...version, advertise: false }));
    const nodes = await Promise.all([0, 0, 1].map((at) => join(servers[at]!.url)));
    const [a, b, c] = nodes.map(({ transporter }) => transporter.site);
    expect([a === b, a === c]).toEqual([true, false]);
  });

  test("a node leaves a lame duck at the warning, and hears nothing twice", async () => {
    const { servers } = await serveGroup(startNatsCluster(version));
    const [node, other] = await Promise.all([0, 1].map((at) => join(servers[at]!.url)));
    const heard = await node!.listen("t");
    const ended = servers[0]!.lameDuck();
    let count = 0;
    await until(() => other!.send("t", String(count++)).then(() => node!.changes.length === 2));
    await until(() => other!.send("t", `after ${count++}`).then(() => /after/.test(heard.join())));
    await ended;
    expect(node!.changes).toEqual(["disconnected", "reconnected"]);
    expect(node!.lines.filter((line) => line.startsWith("warn"))).toEqual([]);
    expect(new Set(heard).size).toBe(heard.length);
    expect([node!.unsettled.length > 0, other!.unsettled.length > 0]).toEqual([true, true]);
  });

  test("a node stays with a lame duck while there is no other server", async () => {
    const config = 'lame_duck_grace_period: "25s"\nlame_duck_duration: "30s"';
    const server = await serve(startNats, { ...version, config });
    const { proxy, url } = await proxyFor(server);
    const node = await join(url);
    void server.lameDuck();
    await logged(node, /Leaving NATS.*lame duck/);
    await until(() => proxy.accepted > 3);
    await expectWorking(node);
    expect(node.changes).toEqual([]);
    await server.restart();
    await returned(node);
    await expectWorking(node);
  });
});
