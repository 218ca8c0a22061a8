import {
  type Agent,
  holds,
  type Host,
  type LocalAgent,
  sees,
  startHost,
  startLocal,
} from "../../interop/agent";
import { testRoles } from "../../interop/both-roles";
import { checkBesideLargeCatalog } from "../../interop/large-catalog";
import { startProxy, until } from "../../support";
import { LOOPBACK_ONLY, seat, tcp } from "./support";

const hosts: Host[] = [];
const locals: LocalAgent[] = [];
const newHost = () => hosts[hosts.push(startHost("moleculer", LOOPBACK_ONLY)) - 1]!;
const startIsomer: typeof startLocal = async (options) =>
  locals[locals.push(await startLocal(options)) - 1]!;
afterAll(() => Promise.all([...hosts.map((h) => h.kill()), ...locals.map((l) => l.stop())]));

describe("four nodes that know only an Isomer node's address", () => {
  const nodes: Record<"iso" | "mol", Agent[]> = { iso: [], mol: [] };
  beforeAll(async () => {
    const transporter = tcp({ urls: (await seat("iso-1")).url });
    const host = newHost();
    const pair = (serves: string, start: Host["start"]) =>
      Promise.all([1, 2].map((n) => start({ transporter, serves, nodeID: `${serves}-${n}` })));
    [nodes.iso, nodes.mol] = await Promise.all([pair("iso", startIsomer), pair("mol", host.start)]);
    for (const viewer of [...nodes.iso, ...nodes.mol]) {
      await Promise.all([sees(viewer, "iso", nodes.iso), sees(viewer, "mol", nodes.mol)]);
    }
  });

  describe.each([
    ["iso", "mol"],
    ["mol", "iso"],
  ] as const)("%s calls %s", (from, service) => {
    const traits = { hasHeaders: true, binary: false, queued: false, sendsLargeChunk: false };
    testRoles(() => ({ caller: nodes[from][0]!, callees: nodes[service], service }), {
      ...traits,
      callerIsIsomer: from === "iso",
    });
  });

  test("each side sees the other's services change, and its nodes leave", async () => {
    const [iso, mol] = [nodes.iso[0]!, nodes.mol[0]!];
    await Promise.all([iso.add("one"), mol.add("two")]);
    await Promise.all([sees(mol, "one", [iso]), sees(iso, "two", [mol])]);
    await Promise.all([nodes.iso[1]!.stop(), nodes.mol[1]!.stop()]);
    await Promise.all([sees(mol, "iso", [iso]), sees(iso, "mol", [mol])]);
  });
});

test("Moleculer follows nodes that send digests, and is not told of one that is too large", async () => {
  const transporter = tcp({ urls: (await seat("small")).url });
  await checkBesideLargeCatalog(newHost(), (nodeID, serves) => ({ nodeID, serves, transporter }));
}, 60_000);

test("with Moleculer as the seed and MsgPack: a cut, a restart on each side, and a kill", async () => {
  const { port } = await seat("mol");
  const proxy = await startProxy(port);
  const shared = { serializer: "MsgPack" };
  const own = { ...shared, nodeID: "mol", serves: "mol", transporter: tcp({ port }) };
  const transporter = tcp({ urls: `127.0.0.1:${proxy.port}/mol` });
  const [host, next] = [newHost(), newHost()];
  let mol = await host.start(own);
  const join = () => startIsomer({ ...shared, nodeID: "iso", serves: "iso", transporter });
  await (await join()).stop();
  const iso = await join();
  const meet = () => until(async () => (await iso.call("mol.work")) && mol.call("iso.work"));
  await meet();

  // Neither side may wait for ever for what the cut has swallowed.
  proxy.drop("up");
  const runs = (await iso.state()).runs;
  const lost = [iso.call("mol.work"), mol.call("iso.work")].map((call) =>
    call.catch((e) => e.name),
  );
  await until(async () => (await iso.state()).runs > runs);
  proxy.cut();
  expect(await Promise.all(lost)).toEqual(["RequestRejectedError", "RequestRejectedError"]);
  await meet();

  const held = iso.call("mol.hold").catch((error) => error.name);
  await holds(mol);
  await host.kill();
  expect(await held).toBe("RequestRejectedError");
  await sees(iso, "mol", []);
  mol = await next.start(own);
  await meet();
  await proxy.stop();
}, 60_000);
