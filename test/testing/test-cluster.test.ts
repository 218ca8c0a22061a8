import { createTestCluster } from "isomerjs/testing";
import { cleanUpAfterEach, deferred } from "../support";

const cleanUp = cleanUpAfterEach();

const start: typeof createTestCluster = async (...args) => {
  const cluster = await createTestCluster(...args);
  cleanUp(() => cluster.stop());
  return cluster;
};

const worker = {
  services: [{ name: "work", actions: { where: (ctx: any) => ctx.broker.nodeID } }],
};
const quick = { heartbeatInterval: 0.05, heartbeatTimeout: 0.4 };

async function answers(broker: any) {
  const nodes = await Promise.all([1, 2, 3, 4].map(() => broker.call("work.where")));
  return [...new Set(nodes)].sort();
}

test("nodes know each other at once, and exchange serialized packets", async () => {
  const { nodes } = await start({
    a: worker,
    b: worker,
    c: { stubs: { "clock.now": new Date(0) } },
  });
  expect(await answers(nodes.c)).toEqual(["a", "b"]);
  expect(await nodes.a.call("clock.now")).toBe("1970-01-01T00:00:00.000Z");
});

test("nodes may depend on each other, and their options beat the shared ones", async () => {
  const { nodes } = await start(
    { a: { services: [{ name: "api", dependencies: "work" }], requestTimeout: 2 }, b: worker },
    { requestTimeout: 1 },
  );
  expect([nodes.a.options.requestTimeout, nodes.b.options.requestTimeout]).toEqual([2, 1]);
});

test("two clusters with the same node IDs do not meet", async () => {
  const [, { nodes }] = await Promise.all([start({ a: worker }), start({ a: {}, b: {} })]);
  await expect(nodes.b.call("work.where")).rejects.toMatchObject({ code: 404 });
});

test("a node is cut off, restored and stopped", async () => {
  const cluster = await start({ a: worker, b: worker, c: {} }, quick);
  await cluster.cut("a");
  expect(await answers(cluster.nodes.c)).toEqual(["b"]);
  await cluster.idle();
  await cluster.restore("a");
  expect(await answers(cluster.nodes.c)).toEqual(["a", "b"]);
  await cluster.stopNode("b");
  expect(await answers(cluster.nodes.c)).toEqual(["a"]);
  await expect(cluster.cut("d" as never)).rejects.toThrow("Its nodes are: a, b, c");
});

test("a call that is running on a node that is cut off fails", async () => {
  const [entered, release] = [deferred(), deferred()];
  const wait = () => (entered.resolve(), release.promise);
  const cluster = await start(
    { a: { services: [{ name: "s", actions: { wait } }] }, b: {} },
    quick,
  );
  const outcome = cluster.nodes.b.call("s.wait").catch((error) => error);
  await entered.promise;
  await cluster.cut("a");
  expect(await outcome).toMatchObject({ name: "RequestRejectedError" });
  release.resolve();
});

test.each([0, 2])("idle waits for a relay of events that take %d ms each", async (delay) => {
  let last = 0;
  const relay = (name: string, next: string) => ({
    services: [
      {
        name,
        events: {
          async [name](ctx: any) {
            if (delay > 0) await new Promise((resolve) => setTimeout(resolve, delay));
            if ((last = ctx.params) < 20) void ctx.emit(next, last + 1);
          },
        },
      },
    ],
  });
  const cluster = await start({ a: relay("ping", "pong"), b: relay("pong", "ping") });
  void cluster.nodes.b.emit("ping", 1);
  await cluster.idle();
  expect([last, cluster.nodes.a.emitted.length]).toEqual([20, 10]);
});

test("a node that fails to start stops the others", async () => {
  const [up, stopped] = [deferred(), jest.fn()];
  const failing = () => up.promise.then(() => Promise.reject(new Error("No disk.")));
  const nodes = {
    a: { services: [{ name: "good", stopped }], started: () => up.resolve() },
    b: { services: [{ name: "bad", started: failing }] },
  };
  await expect(createTestCluster(nodes)).rejects.toThrow("No disk.");
  expect(stopped).toHaveBeenCalledTimes(1);
});
