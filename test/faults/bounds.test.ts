import {
  type Agent,
  digestOf,
  expectedOf,
  holds,
  type Host,
  type LocalAgent,
  noted,
  sees,
  startHost,
  startLocal,
} from "../interop/agent";
import { describeWithServers, startNats, startRedis, type TestServer, until } from "../support";
import { SERVERS } from "./rig";

const MB = 1024 * 1024;

describeWithServers("nothing grows without bound", () => {
  let hosts: Host[];
  beforeAll(() => void (hosts = [startHost("isomerjs"), startHost("moleculer")]));
  afterAll(() => Promise.all(hosts.map((host) => host.kill())));

  describe.each(SERVERS)("on %s", (product) => {
    let server: TestServer, here: LocalAgent, there: Agent;

    beforeAll(async () => {
      server = await (product === "NATS" ? startNats() : startRedis());
      const transporter = server.url;
      there = await hosts[0]!.start({ transporter, nodeID: "there", serves: "there" });
      here = await startLocal({ transporter, nodeID: "here", serves: "here" });
      await sees(there, "here", [here]);
    });
    beforeEach(() => there.reset());
    afterAll(async () => {
      await Promise.all([here.stop(), there.stop()]);
      await server.stop();
    });

    /** The bytes taken from an agent's source, once ten round trips in a row have added none. */
    async function settledBytes(agent: Agent) {
      let [last, quiet] = [-1, 0];
      await until(async () => {
        await here.ping("there");
        const { bytes } = (await agent.state()).source;
        [last, quiet] = [bytes, bytes === last ? quiet + 1 : 0];
        return quiet >= 10;
      });
      return last;
    }

    test("a stalled reader of a response holds the source within 8 MB, then gets it all", async () => {
      const source = { bytes: 26 * MB };
      const stream = await here.call("there.produce", source);
      expect(await settledBytes(there)).toBeLessThan(8 * MB);
      expect(await digestOf(stream)).toEqual(await expectedOf(source));
    });

    test("a stalled handler holds the caller's source within 8 MB, then gets it all", async () => {
      const source = { bytes: 26 * MB };
      const answer = here.upload("there.dawdle", source);
      await holds(there);
      expect(await settledBytes(here)).toBeLessThan(8 * MB);
      await there.release();
      expect(await answer).toEqual(await expectedOf(source));
    });

    test("a reader that gives up closes the source", async () => {
      const stream = await here.call("there.produce", { bytes: 2 ** 40 });
      stream.destroy();
      await until(async () => (await there.state()).source.closed);
    });

    test("buffering from Moleculer, which cannot be slowed, ends at 64 MB with an error", async () => {
      const common = { transporter: server.url, namespace: "flood", serializer: "CBOR" };
      const mol = await hosts[1]!.start({ ...common, nodeID: "mol", serves: "mol" });
      const iso = await startLocal({ ...common, nodeID: "iso" });
      try {
        // The pause keeps the server from dropping a listener that shares its cores.
        const stream = await iso.call("mol.produce", { bytes: 70 * MB, chunk: MB, pause: 10 });
        const error = await until(() => stream.errored);
        expect(error).toMatchObject({
          type: "STREAM_BROKEN",
          message: expect.stringMatching(/67108864 bytes/),
        });
        await iso.broker.idle();
        expect(await iso.call("mol.work")).toBe("mol");
      } finally {
        await Promise.all([iso.stop(), mol.stop()]);
      }
    });

    test("cancelling a call aborts the remote handler, and what that called in turn", async () => {
      const controller = new AbortController();
      const answer = here.call(
        "there.relay",
        { action: "here.hold" },
        { signal: controller.signal },
      );
      await holds(here);
      controller.abort();
      await expect(answer).rejects.toMatchObject({ name: "RequestCancelledError", code: 499 });
      expect(await noted(there, "relayFailed")).toBe("RequestCancelledError");
      expect(await noted(here, "aborted")).toBe("RequestCancelledError");
    });

    test("pending calls are bounded, on the caller and on the callee", async () => {
      const small = await startLocal({
        transporter: server.url,
        nodeID: "small",
        serves: "small",
        maxPendingCalls: 5,
      });
      try {
        await sees(there, "small", [small]);
        for (const [caller, callee] of [
          [small, there],
          [there, small],
        ] as const) {
          const held = Array.from({ length: 5 }, () => caller.call(`${callee.id}.hold`));
          await holds(callee, 5);
          await expect(caller.call(`${callee.id}.work`)).rejects.toMatchObject({
            name: "QueueIsFullError",
            message: expect.stringContaining("maxPendingCalls"),
          });
          await callee.release();
          await Promise.all(held);
          expect(await caller.call(`${callee.id}.work`)).toBe(callee.id);
        }
      } finally {
        await small.stop();
      }
    });
  });
});
