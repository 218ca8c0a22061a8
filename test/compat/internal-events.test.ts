import type { ServiceBroker } from "isomerjs";
import { until } from "../support";
import { useBrokers } from "./set-up";

const { create, join, transporter } = useBrokers();

const LISTENERS: Record<string, (broker: ServiceBroker, pattern: string, hear: any) => unknown> = {
  "a service": (broker, pattern, hear) =>
    broker.createService({
      name: "watcher",
      events: { [pattern]: (ctx) => hear(ctx.params, ctx.nodeID, ctx.eventName) },
    }),
  localBus: (broker, pattern, hear) => broker.localBus.on(pattern, hear),
};

describe.each(Object.entries(LISTENERS))("%s hears", (_, listen) => {
  async function watch(pattern: string, options: object = {}, ...services: object[]) {
    const broker = create({ nodeID: "n", transporter: transporter(), ...options }, ...services);
    const heard: [string, any][] = [];
    listen(broker, pattern, (payload: unknown, _: string, name: string) =>
      heard.push([name, payload]),
    );
    await broker.start();
    const next = () => until(() => heard.shift());
    return { broker, heard, next };
  }

  test("$broker.started and $broker.stopped, once each and only of its own node", async () => {
    const { broker, heard } = await watch("$broker.*");
    await (await join("other")).stop();
    await broker.stop();
    expect(heard.map(([name]) => name)).toEqual(["$broker.started", "$broker.stopped"]);
  });

  test("$services.changed, here and elsewhere", async () => {
    const { broker, heard, next } = await watch("$services.changed");
    const other = await join("other");
    heard.length = 0;
    for (const host of [broker, other]) {
      const expected = ["$services.changed", { localService: host === broker }];
      host.createService({ name: "late" });
      expect(await next()).toEqual(expected);
      await host.destroyService("late");
      expect(await next()).toEqual(expected);
    }
    expect(heard).toEqual([]);
  });

  test("a node connect, change, leave, return and vanish", async () => {
    const heartbeats = { heartbeatInterval: 0.05, heartbeatTimeout: 0.5 };
    const { heard } = await watch("$node.*", heartbeats);
    const payloadOf = async (event: string) => {
      const [, payload] = await until(() => heard.find(([name]) => name === `$node.${event}`));
      heard.length = 0;
      return payload;
    };
    const link = transporter();
    const other = await join("other", { ...heartbeats, transporter: link });
    const node = { id: "other" };
    expect(await payloadOf("connected")).toMatchObject({ node, reconnected: false });
    other.createService({ name: "late" });
    expect(await payloadOf("updated")).toMatchObject({ node });
    await other.stop();
    expect(await payloadOf("disconnected")).toMatchObject({ node, unexpected: false });
    await other.start();
    expect(await payloadOf("connected")).toMatchObject({ node, reconnected: true });
    link.cut();
    expect(await payloadOf("disconnected")).toMatchObject({ node, unexpected: true });
  });

  test("the transporter lose and regain its connection", async () => {
    const link = transporter();
    const { heard, next } = await watch("$transporter.*", { transporter: link });
    heard.length = 0;
    link.cut();
    expect(await next()).toEqual(["$transporter.disconnected", { graceFul: false }]);
    link.restore();
    expect(await next()).toEqual(["$transporter.connected", { wasReconnect: true }]);
  });

  test("a circuit breaker open, half-open and close", async () => {
    const run = (ctx: any) => (ctx.params.fail ? Promise.reject(new Error("Down.")) : "ok");
    await join("far", {}, { name: "s", actions: { run } });
    const circuitBreaker = { enabled: true, maxFailures: 2, halfOpenTime: 10 };
    const { broker, next } = await watch("$circuit-breaker.*", { circuitBreaker });
    for (let i = 0; i < 2; i++) await broker.call("s.run", { fail: true }).catch(() => {});
    const subject = { nodeID: "far", action: "s.run" };
    expect(await next()).toMatchObject(["$circuit-breaker.opened", { ...subject, failures: 2 }]);
    expect(await next()).toEqual(["$circuit-breaker.half-opened", subject]);
    await broker.call("s.run");
    expect(await next()).toEqual(["$circuit-breaker.closed", subject]);
  });

  test("a $ event of its own node, and none of another's", async () => {
    const { broker, heard } = await watch("$mine");
    const other = await join("other");
    await Promise.all([other.emit("$mine", 1), other.broadcast("$mine", 2)]);
    await other.call("$node.list", {}, { nodeID: "n" });
    await broker.broadcast("$mine", 3);
    expect(heard).toEqual([["$mine", 3]]);
  });
});
