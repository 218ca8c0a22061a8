import { randomUUID } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { holds, noted, sees } from "../interop/agent";
import { cleanUpAfterEach, describeWithServers, until } from "../support";
import { startLoad } from "./load";
import { SERVERS, useRig } from "./rig";

// Every wait here ends after 15 s, so nothing that passes can have needed the 30 s heartbeat timeout.
describeWithServers("a replica goes away", () => {
  describe.each([
    ...SERVERS.map((product) => [product, {}] as const),
    ["NATS", { disableBalancer: true }] as const,
  ])("on %s with the options %j", (product, common) => {
    const startRig = useRig(product);
    const afterTest = cleanUpAfterEach();

    async function startPair(callOptions?: object) {
      const rig = await startRig();
      const replica = (nodeID: string) => rig.child({ ...common, nodeID, serves: "jobs" });
      const [a, b, caller] = await Promise.all([
        replica("a"),
        replica("b"),
        rig.local({ ...common, nodeID: "caller" }),
      ]);
      await sees(caller, "jobs", [a, b]);
      const load = startLoad(caller, "jobs.work", callOptions);
      afterTest(load.abandon);
      await load.servedBy(a, b);
      return { a, b, caller, load, replica };
    }

    test("a rolling restart loses no call or event, and each process ends by itself", async () => {
      const { a, b, caller, load, replica } = await startPair();
      let [sent, heard] = [0, 0];
      const emitter = setInterval(() => void caller.emit("jobs.news", sent++), 2);
      afterTest(() => clearInterval(emitter));
      const retire = async (node: typeof a) => {
        await node.stop();
        const { notes } = await node.state();
        heard += notes.length;
        expect(await node.host.letGo()).toBe(0);
      };

      await retire(a);
      const sameID = await replica("a");
      await load.servedBy(sameID, b);
      await retire(b);
      const newID = await replica("c");
      await load.servedBy(sameID, newID);
      clearInterval(emitter);
      expect(await load.finish()).toEqual([]);
      await Promise.all([retire(sameID), retire(newID)]);
      expect(heard).toBe(sent);
    });

    test("after kill -9, every call with retries on succeeds", async () => {
      const { a, b, caller, load } = await startPair({ retries: 3 });
      await a.host.kill();
      await sees(caller, "jobs", [b]);
      await load.servedBy(b);
      expect(await load.finish()).toEqual([]);
    });
  });

  describe.each(SERVERS)("on %s", (product) => {
    const startRig = useRig(product);

    test.each(["isomerjs", "moleculer"] as const)(
      "kill -9 of %s: a held call fails with no further traffic, and an undelivered one moves on",
      async (library) => {
        const rig = await startRig();
        const [doomed, spare, waiting, unaware] = await Promise.all([
          rig.child({ nodeID: "doomed", serves: "jobs" }, library),
          rig.local({ nodeID: "spare", serves: "jobs" }),
          rig.local({ nodeID: "waiting" }),
          rig.local({ nodeID: "unaware" }),
        ]);
        for (const caller of [waiting, unaware]) await sees(caller, "jobs", [doomed, spare]);
        const held = waiting.call("jobs.hold", {}, { nodeID: "doomed" }).catch((error) => error);
        await holds(doomed);
        await doomed.host.kill();
        await sees(waiting, "jobs", [spare]);
        expect(await held).toMatchObject({ name: "RequestRejectedError", retryable: true });

        expect(await unaware.nodesWith("jobs")).toEqual(["doomed", "spare"]);
        const answers = await Promise.all([1, 2, 3, 4].map(() => unaware.call("jobs.work")));
        expect(answers).toEqual(["spare", "spare", "spare", "spare"]);
        expect((await spare.state()).runs).toBe(4);
      },
    );

    test("a caller that was too busy to hear a node leave loses no call to it", async () => {
      const rig = await startRig();
      const [leaver, spare, caller] = await Promise.all([
        rig.child({ nodeID: "leaver", serves: "jobs" }),
        rig.local({ nodeID: "spare", serves: "jobs" }),
        rig.local({ nodeID: "caller" }),
      ]);
      await sees(caller, "jobs", [leaver, spare]);
      // This process reads nothing until the node has run out of patience and left.
      const marker = path.join(os.tmpdir(), `isomer-left-${randomUUID()}`);
      const left = leaver.stopAndMark(marker);
      for (let n = 0; n < 1500 && !fs.existsSync(marker); n++) void caller.stall(10);
      fs.rmSync(marker);
      const answers = await Promise.all([1, 2, 3, 4].map(() => caller.call("jobs.work")));
      expect(answers).toEqual(["spare", "spare", "spare", "spare"]);
      await left;
    });

    test("kill -9 gives an error to the surviving end of each stream", async () => {
      const rig = await startRig();
      const [doomed, survivor] = await Promise.all([
        rig.child({ nodeID: "doomed", serves: "there" }),
        rig.local({ nodeID: "survivor", serves: "here", reconnectGrace: 1000 }),
      ]);
      await Promise.all([sees(survivor, "there", [doomed]), sees(doomed, "here", [survivor])]);
      const stalling = { bytes: 1000, then: "stall" };
      const upload = survivor.upload("there.digest", stalling).catch((error) => error);
      const download = survivor.download("there.produce", stalling).catch((error) => error);
      doomed.upload("here.digest", stalling).catch(() => {});
      await Promise.all([noted(doomed, "reading"), noted(survivor, "reading")]);
      await doomed.host.kill();
      expect(await noted(survivor, "streamFailed")).toMatch(/gone/);
      for (const error of [await upload, await download]) {
        expect(error).toMatchObject({ name: "RequestRejectedError", retryable: true });
      }
      await until(async () => (await survivor.state()).source.closed);
      await survivor.broker.idle();
    });

    test("a node that stalls past the heartbeat timeout is found again, and blames nobody", async () => {
      const rig = await startRig();
      const beats = { heartbeatInterval: 0.1, heartbeatTimeout: 1 };
      const staller = await rig.child({ ...beats, nodeID: "staller", serves: "jobs" });
      const peer = await rig.local({ ...beats, nodeID: "peer", serves: "other" });
      await Promise.all([sees(peer, "jobs", [staller]), sees(staller, "other", [peer])]);
      const outgoing = staller.call("other.hold");
      await holds(peer);
      const stalled = staller.stall(2000);
      await sees(peer, "jobs", []);
      await stalled;
      await sees(peer, "jobs", [staller]);
      expect(await peer.call("jobs.work")).toBe("staller");
      await peer.release();
      expect(await outgoing).toBe("peer");
    });
  });
});
