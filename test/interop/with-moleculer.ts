import { describeWithServers, startNats, startRedis, type TestServer, until } from "../support";
import {
  type Agent,
  type AgentOptions,
  holds,
  type Host,
  type LocalAgent,
  sees,
  startHost,
  startLocal,
} from "./agent";
import { testRoles } from "./both-roles";
import { checkBesideLargeCatalog } from "./large-catalog";

const SETUPS = [
  ...["NATS", "Redis"].flatMap((server) =>
    ["JSON", "MsgPack", "CBOR"].map((serializer) => ({
      server,
      serializer,
      disableBalancer: false,
    })),
  ),
  { server: "NATS", serializer: "JSON", disableBalancer: true },
];

/** Tried beside Moleculer 0.15 alone. */
const NEWER_SETUPS = [
  { server: "NATS", serializer: "JSONExt", disableBalancer: false },
  { server: "Redis", serializer: "Notepack", disableBalancer: false },
];

/** The whole interop suite, against one version of Moleculer in a child process. */
export function describeInterop(library: "moleculer" | "moleculer-v14", protocol: "4" | "5") {
  const setups = protocol === "5" ? [...SETUPS, ...NEWER_SETUPS] : SETUPS;
  describeWithServers(`Isomer beside ${library}`, () => {
    const servers: Record<string, TestServer> = {};
    const clusters: { iso: LocalAgent[]; mol: Agent[] }[] = [];
    const locals: LocalAgent[] = [];
    let host: Host;

    async function startIsomer(options: AgentOptions) {
      const agent = await startLocal({ protocol, ...options });
      locals.push(agent);
      return agent;
    }

    // Moleculer takes over half a second to start, so every cluster starts at once.
    beforeAll(async () => {
      host = startHost(library);
      [servers.NATS, servers.Redis] = await Promise.all([startNats(), startRedis()]);
      const starts = setups.map(async ({ server, ...rest }, index) => {
        const common = { ...rest, transporter: servers[server]!.url, namespace: `n${index}` };
        const [iso, mol] = await Promise.all([
          Promise.all(
            [1, 2].map((n) => startIsomer({ ...common, nodeID: `iso-${n}`, serves: "iso" })),
          ),
          Promise.all(
            [1, 2].map((n) => host.start({ ...common, nodeID: `mol-${n}`, serves: "mol" })),
          ),
        ]);
        for (const viewer of [...iso, ...mol]) {
          await Promise.all([sees(viewer, "iso", iso), sees(viewer, "mol", mol)]);
        }
        clusters[index] = { iso, mol };
      });
      await Promise.all(starts);
    });

    afterAll(async () => {
      await host.kill();
      await Promise.all(locals.map((agent) => agent.stop()));
      await Promise.all(Object.values(servers).map((server) => server.stop()));
    });

    setups.forEach(({ server, serializer, disableBalancer: queued }, index) => {
      describe(`${server}, ${serializer}${queued ? ", disableBalancer" : ""}`, () => {
        const traits = {
          hasHeaders: protocol === "5",
          binary: serializer !== "JSON",
          queued,
          sendsLargeChunk: !queued && serializer === (server === "NATS" ? "JSON" : "CBOR"),
        };

        const rolesOf = (from: "iso" | "mol", service: "iso" | "mol") => () => ({
          caller: clusters[index]![from][0]!,
          callees: clusters[index]![service],
          service,
        });

        describe("Isomer calls", () => {
          const roles = rolesOf("iso", "mol");
          testRoles(roles, { ...traits, callerIsIsomer: true });
          if (protocol === "4") return;
          test("response headers", async () => {
            const onHeaders = jest.fn();
            await roles().caller.call("mol.echo", {}, { onHeaders });
            expect(onHeaders.mock.calls).toEqual([[{ etag: "e1" }]]);
          });
        });

        describe("Moleculer calls", () => {
          testRoles(rolesOf("mol", "iso"), { ...traits, callerIsIsomer: false });
        });

        test("Isomer had nothing to complain about", () => {
          const lines = clusters[index]!.iso.flatMap(({ lines }) => lines);
          const complaints = lines.filter((line) => /^(warn|error)/.test(line));
          // The suite throws, and sends bytes and dates through JSON, on purpose.
          const intended = /'iso\.fail' failed|changed value: "[\w.]+" of "(iso|mol)\.value"/;
          expect(complaints.filter((line) => !intended.test(line))).toEqual([]);
        });
      });
    });

    test(
      "Moleculer follows nodes that send digests, and is not told of one that is too large",
      () =>
        checkBesideLargeCatalog(host, (nodeID, serves) => ({
          nodeID,
          serves,
          protocol,
          transporter: servers.NATS!.url,
          namespace: "large",
        })),
      60_000,
    );

    describe.each(["NATS", "Redis"])("membership on %s", (server) => {
      const on = (namespace: string | undefined) => ({
        transporter: servers[server]!.url,
        namespace,
      });
      let mol: Agent;
      beforeAll(async () => {
        mol = await host.start({ ...on(undefined), nodeID: "mol", serves: "mol" });
      });

      test("a newcomer can call at once, and only within its namespace", async () => {
        const [inside, outside] = await Promise.all([
          startIsomer({ ...on(undefined), nodeID: "inside" }),
          startIsomer({ ...on("other"), nodeID: "outside", serves: "apart" }),
        ]);
        expect(await inside.call("mol.work")).toBe("mol");
        await mol.ping("inside");
        expect([await outside.nodesWith("mol"), await mol.nodesWith("apart")]).toEqual([[], []]);
      });

      test("a newcomer cannot take Moleculer's ID", async () => {
        await expect(startIsomer({ ...on(undefined), nodeID: "mol" })).rejects.toThrow(
          /'mol' is in use/,
        );
        expect(await mol.call("mol.work")).toBe("mol");
      });

      test("another protocol version is logged once, with the option's name", async () => {
        const other = protocol === "4" ? "5" : "4";
        const stranger = await startIsomer({
          ...on(undefined),
          nodeID: "stranger",
          protocol: other,
        });
        const warnings = () => stranger.lines.filter((line) => line.includes("'mol'"));
        const friend = await startIsomer({ ...on(undefined), nodeID: "friend" });
        for (let n = 0; n < 3; n++) mol.ping(stranger.id).catch(() => {});
        await mol.ping(friend.id);
        await until(() => warnings().length > 0);
        await stranger.ping("stranger");
        expect(warnings()).toEqual([expect.stringContaining(`protocol: "${protocol}"`)]);
        expect(await stranger.nodesWith("mol")).toEqual([]);
        await stranger.stop();
      });

      test("services that are added or removed later are noticed, both ways", async () => {
        const iso = await startIsomer({ ...on(undefined), nodeID: "changing" });
        const change = async (owner: Agent, viewer: Agent) => {
          const name = `${owner.id}-late`;
          await owner.add(name);
          await sees(viewer, name, [owner]);
          expect(await viewer.call(`${name}.hello`)).toBe(name);
          await owner.remove(name);
          await sees(viewer, name, []);
        };
        await Promise.all([change(iso, mol), change(mol, iso)]);
      });

      test("Isomer leaves without failing a call of Moleculer's", async () => {
        const nodes = await Promise.all(
          ["a", "b"].map((nodeID) => startIsomer({ ...on(undefined), nodeID, serves: "pair" })),
        );
        await sees(mol, "pair", nodes);
        const held = mol.call("pair.hold", {}, { nodeID: "a" });
        await holds(nodes[0]!);
        let isStopped = false;
        const loop = async () => {
          while (!isStopped) await mol.call("pair.work", { ms: 2 });
        };
        const loops = Promise.all(Array.from({ length: 20 }, loop));
        const stopping = nodes[0]!.stop();
        await sees(mol, "pair", [nodes[1]!]);
        await nodes[0]!.release();
        expect(await held).toBe("a");
        await stopping;
        isStopped = true;
        await loops;
      });

      test("Moleculer's retry under the same ID leaves nothing behind", async () => {
        const [iso, retrier] = await Promise.all([
          startIsomer({ ...on("retry"), nodeID: "iso", serves: "iso" }),
          host.start({
            ...on("retry"),
            nodeID: "mol",
            retryPolicy: { enabled: true, retries: 2, delay: 1 },
          }),
        ]);
        await sees(retrier, "iso", [iso]);
        await expect(retrier.call("iso.hold", {}, { timeout: 30 })).rejects.toMatchObject({
          code: 504,
        });
        await until(async () => (await iso.state()).notes.length === 3);
        await iso.broker.idle();
        await iso.stop();
        expect(iso.lines.join("\n")).not.toContain("still running");
      });

      test("Moleculer leaves, and the call that it held is rejected as retryable", async () => {
        const iso = await startIsomer({ ...on(undefined), nodeID: "witness" });
        const left = jest.fn();
        iso.broker.on("$node.disconnected", left);
        const held = iso.call("mol.hold").catch((error) => error);
        await holds(mol);
        await mol.stop();
        expect(await held).toMatchObject({ name: "RequestRejectedError", retryable: true });
        expect(left.mock.calls[0][0].node.id).toBe("mol");
        await expect(iso.call("mol.work")).rejects.toMatchObject({ code: 404 });
      });
    });
  });
}
