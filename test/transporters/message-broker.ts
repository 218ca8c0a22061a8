import { Readable } from "node:stream";
import { type BrokerOptions, ServiceBroker, type ServiceSchema } from "isomerjs";
import * as Mode from "isomerjs/moleculer";
import { type Agent, holds, type Host, type LocalAgent, sees } from "../interop/agent";
import { startHost, startLocal } from "../interop/agent";
import { testRoles } from "../interop/both-roles";
import { expectNoHarm, startNodes } from "../outages/load";
import { recordingLogger, until } from "../support";
import { afterTest } from "./nodes";

type Option = BrokerOptions["transporter"];

/** Milliseconds for a server that has a virtual machine to start, on a busy machine. */
export const SLOW = 180_000;

/** Starts a broker for the current test. */
export async function startBroker(options: BrokerOptions, ...services: ServiceSchema[]) {
  const logger = recordingLogger();
  const broker = new ServiceBroker({ logger, gracefulStopTimeout: 2000, ...options });
  for (const service of services) broker.createService(service);
  afterTest(() => broker.stop());
  await broker.start();
  const complaints = () => logger.lines.filter((line) => /^(warn|error)/.test(line));
  return Object.assign(broker, { complaints });
}

/** Two nodes of each framework in one cluster, calling each other. */
export function besideMoleculer(
  name: string,
  transporter: (isMoleculer: boolean) => Option,
  queued = false,
) {
  describe(`beside Moleculer, ${name}`, () => {
    let host: Host, iso: LocalAgent[], mol: Agent[];
    const common = (isMoleculer = false): any => ({
      transporter: transporter(isMoleculer),
      namespace: queued ? "queued" : "mixed",
      disableBalancer: queued,
    });
    beforeAll(async () => {
      host = startHost("moleculer");
      const start = <T>(how: (options: any) => Promise<T>, serves: string) =>
        Promise.all(
          [1, 2].map((n) => how({ ...common(serves === "mol"), nodeID: `${serves}-${n}`, serves })),
        );
      mol = await start((options) => host.start(options), "mol");
      iso = await start(startLocal, "iso");
      for (const viewer of [...iso, ...mol])
        await Promise.all([sees(viewer, "iso", iso), sees(viewer, "mol", mol)]);
    }, SLOW);
    afterAll(() => Promise.all([host.kill(), ...iso.map((agent) => agent.stop())]));

    const traits = { hasHeaders: true, binary: false, queued, sendsLargeChunk: false };
    describe("Isomer calls", () => {
      const roles = () => ({ caller: iso[0]!, callees: mol, service: "mol" });
      testRoles(roles, { ...traits, callerIsIsomer: true });
    });
    describe("Moleculer calls", () => {
      const roles = () => ({ caller: mol[0]!, callees: iso, service: "iso" });
      testRoles(roles, { ...traits, callerIsIsomer: false, lacksQueueWildcards: queued });
    });

    test("Isomer had nothing to complain about", () => {
      const lines = iso.flatMap(({ lines }) => lines);
      // The suite throws, and sends bytes through JSON, on purpose.
      const unintended = /^(warn|error)(?!.*('iso\.fail' failed|changed value))/;
      expect(lines.filter((line) => unintended.test(line))).toEqual([]);
    });

    if (queued) return;
    test("a newcomer cannot take Moleculer's ID", async () => {
      await expect(startBroker({ ...common(), nodeID: "mol-1" })).rejects.toThrow(/is in use/);
      expect(await iso[0]!.call("mol.work", {}, { nodeID: "mol-1" })).toBe("mol-1");
    });

    test(
      "each side notices the other leave, and can take over its ID",
      async () => {
        const held = iso[0]!.call("mol.hold", {}, { nodeID: "mol-2" }).catch((error) => error);
        await holds(mol[1]!);
        await Promise.all([mol[1]!.stop(), iso[1]!.stop()]);
        expect(await held).toMatchObject({ name: "RequestRejectedError", retryable: true });
        await Promise.all([sees(iso[0]!, "mol", [mol[0]!]), sees(mol[0]!, "iso", [iso[0]!])]);
        const heirs = await Promise.all([
          startLocal({ ...common(), nodeID: "mol-2", serves: "heir" }),
          host.start({ ...common(true), nodeID: "iso-2", serves: "heir" }),
        ]);
        iso.push(heirs[0]);
        await sees(iso[0]!, "heir", heirs);
        for (const { id } of heirs)
          expect(await iso[0]!.call("heir.work", {}, { nodeID: id })).toBe(id);
      },
      SLOW,
    );
  });
}

/** What a cluster of Isomer nodes must do on any server. It ends with a restart of the server. */
export function amongIsomerNodes(
  server: () => { url: string; restart(): Promise<void> },
  traits: { noticesKillWithin: number; options?: BrokerOptions },
) {
  describe("among Isomer nodes", () => {
    const on = (namespace: string, nodeID: string) => ({
      transporter: server().url,
      namespace,
      nodeID,
    });

    test(
      "names with the server's special characters stay text",
      async () => {
        const ids = ["a/#", "a/+", "a/b", `é${"/x".repeat(250)}`];
        const service = { name: "n#+", actions: { "who/+": (ctx: any) => ctx.broker.nodeID } };
        const nodes = await Promise.all(ids.map((id) => startBroker(on("x/+#", id), service)));
        const outsider = await startBroker(on("x/y#", "a/b"));
        for (const nodeID of ids) {
          const call = () => nodes[0]!.call("n#+.who/+", {}, { nodeID });
          expect(await until(call)).toBe(nodeID);
        }
        await expect(outsider.call("n#+.who/+")).rejects.toMatchObject({ code: 404 });
        expect(nodes.flatMap((node) => node.complaints())).toEqual([]);
      },
      SLOW,
    );

    test(
      "a node that stops under load fails no call, and a slow reader holds a stream back",
      async () => {
        let produced = 0;
        function* chunks() {
          for (; produced < 300; produced++) yield Buffer.alloc(65_536);
        }
        const actions = {
          run: () => 1,
          read: () => Readable.from(chunks(), { objectMode: false }),
        };
        const [caller, leaving] = await Promise.all([
          startBroker(on("drain", "caller")),
          startBroker(on("drain", "a"), { name: "work", actions }, { name: "a" }),
          startBroker(on("drain", "b"), { name: "work", actions }, { name: "b" }),
        ]);
        await caller.waitForServices(["a", "b"], 15_000);
        let isStopped = false;
        const loops = Array.from({ length: 20 }, async () => {
          while (!isStopped) await caller.call("work.run");
        });
        await Promise.all([leaving.stop().then(() => (isStopped = true)), ...loops]);

        const stream = await caller.call<Readable>("work.read");
        for (let n = 0; n < 5; n++) await caller.ping("b", 15_000);
        expect(produced).toBeLessThan(300);
        let bytes = 0;
        for await (const chunk of stream) bytes += chunk.length;
        expect(bytes).toBe(300 * 65_536);
      },
      SLOW,
    );

    test(
      "Moleculer mode reaches it by URL, and by a subclass of its own",
      async () => {
        const { url } = server();
        const name = { m: "MQTT", a: "AMQP", k: "Kafka" }[url[0]!] as "MQTT";
        class Own extends Mode.Transporters[name] {}
        const [a, b] = [url, new Own(url)].map((transporter, at) => {
          const nodeID = `mode-${at}`;
          const broker = new Mode.ServiceBroker({
            transporter,
            nodeID,
            namespace: "mode",
            logger: false,
          });
          broker.createService({ name: nodeID, actions: { who: () => nodeID } });
          afterTest(() => broker.stop());
          return broker;
        });
        await Promise.all([a!.start(), b!.start()]);
        expect(await until(() => a!.call("mode-1.who"))).toBe("mode-1");
        expect(await until(() => b!.call("mode-0.who"))).toBe("mode-0");
      },
      SLOW,
    );

    test(
      "a killed node is noticed, and the call that it held is rejected",
      async () => {
        const host = startHost("isomerjs");
        afterTest(() => host.kill());
        const { options, noticesKillWithin } = traits;
        const [victim, caller] = await Promise.all([
          host.start({ ...on("kill", "victim"), ...options, serves: "victim" } as any),
          startBroker({ ...on("kill", "caller"), ...options }),
        ]);
        await caller.waitForServices("victim", 15_000);
        const held = caller.call("victim.hold").catch((error) => error);
        await holds(victim);
        await host.kill();
        const start = performance.now();
        expect(await held).toMatchObject({ name: "RequestRejectedError", retryable: true });
        expect(performance.now() - start).toBeLessThan(noticesKillWithin);
      },
      SLOW,
    );

    test(
      "a restart of the server under load loses nothing",
      async () => {
        const options = { namespace: "restart", reconnectGrace: SLOW };
        const nodes = await startNodes(afterTest, [server().url], options);
        await expectNoHarm(nodes, () => server().restart());
      },
      SLOW,
    );
  });
}
