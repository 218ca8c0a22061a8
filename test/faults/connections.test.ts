import { holds, sees } from "../interop/agent";
import { cleanUpAfterEach, describeWithServers, recordingLogger, until } from "../support";
import { ServiceBroker } from "isomerjs";
import { startLoad } from "./load";
import { SERVERS, useRig } from "./rig";

describeWithServers("a connection breaks", () => {
  describe.each(SERVERS)("on %s", (product) => {
    const startRig = useRig(product);
    const afterTest = cleanUpAfterEach();

    test("after a server restart no call hangs, and new ones reach Isomer and Moleculer", async () => {
      const rig = await startRig();
      const [iso, mol, caller] = await Promise.all([
        rig.child({ nodeID: "iso", serves: "jobs" }),
        rig.child({ nodeID: "mol", serves: "jobs", heartbeatInterval: 60 }, "moleculer"),
        rig.local({ nodeID: "caller" }),
      ]);
      await sees(caller, "jobs", [iso, mol]);
      const load = startLoad(caller, "jobs.work");
      afterTest(load.abandon);
      await load.servedBy(iso, mol);
      await rig.server.restart();
      await load.servedBy(iso, mol);
      const failures = await load.finish();
      expect(failures.length).toBeGreaterThan(0);
      expect(failures.filter((error) => !error.retryable)).toEqual([]);
      await caller.emit("jobs.order.paid", 1, { groups: ["audit"] });
      await until(async () => (await iso.state()).notes.length + (await mol.state()).notes.length);
    });

    test("a callee that lost its connection comes back, and a lost answer is not awaited for ever", async () => {
      const rig = await startRig();
      const detour = await rig.detour();
      const callee = await rig.child({ nodeID: "callee", serves: "jobs", transporter: detour.url });
      const caller = await rig.local({ nodeID: "caller" });
      const held = caller.call("jobs.hold").catch((error) => error);
      await holds(callee);
      detour.block();
      await callee.release();
      await sees(caller, "jobs", []);
      expect(await held).toMatchObject({ name: "RequestRejectedError", retryable: true });
      detour.unblock();
      await sees(caller, "jobs", [callee]);
      expect(await caller.call("jobs.work")).toBe("callee");
    });

    test("Moleculer does not wait for ever for an answer that Isomer could not send", async () => {
      const rig = await startRig();
      const detour = await rig.detour();
      const callee = await rig.local({ nodeID: "callee", serves: "jobs", transporter: detour.url });
      const caller = await rig.child({ nodeID: "caller" }, "moleculer");
      await Promise.all([sees(caller, "jobs", [callee]), sees(callee, "$node", [callee, caller])]);
      const held = caller.call("jobs.hold").catch((error) => error);
      await holds(callee);
      detour.block();
      await until(() => !callee.broker.connected);
      await callee.release();
      detour.unblock();
      expect(await held).toMatchObject({ name: "RequestRejectedError", retryable: true });
      await sees(caller, "jobs", [callee]);
      expect(await caller.call("jobs.work")).toBe("callee");
    });

    test("callers ride out connections that break again and again, on either side", async () => {
      const rig = await startRig();
      const detours = [await rig.detour(), await rig.detour()];
      const callee = await rig.local({
        nodeID: "callee",
        serves: "jobs",
        transporter: detours[0]!.url,
      });
      const caller = await rig.local({ nodeID: "caller", transporter: detours[1]!.url });
      const load = startLoad(caller, "jobs.work", { retries: 8 });
      afterTest(load.abandon);
      for (const side of [0, 1, 0, 1]) {
        await load.servedBy(callee);
        detours[side]!.cut();
      }
      await load.servedBy(callee);
      expect(await load.finish()).toEqual([]);
    });

    test("past the grace, a caller without a connection fails promptly, and works once it is back", async () => {
      const rig = await startRig();
      const detour = await rig.detour();
      const callee = await rig.local({ nodeID: "callee", serves: "jobs" });
      const caller = await rig.local({
        nodeID: "caller",
        transporter: detour.url,
        reconnectGrace: 300,
      });
      const held = caller.call("jobs.hold").catch((error) => error);
      await holds(callee);
      detour.block();
      expect(await held).toMatchObject({ name: "RequestRejectedError", retryable: true });
      const refusal = { name: "BrokerDisconnectedError", retryable: true };
      await expect(caller.call("jobs.work")).rejects.toMatchObject(refusal);
      await expect(caller.emit("jobs.order.paid")).rejects.toMatchObject(refusal);
      await callee.release();
      detour.unblock();
      await until(() => caller.broker.connected);
      expect(await caller.call("jobs.work")).toBe("callee");
    });

    test("wrong credentials reject start() with the reason, and the password is never shown", async () => {
      const { server } = await startRig({ user: "app", password: "right-secret" });
      const logger = recordingLogger();
      const transporter = server.url.replace("right-secret", "wrong-secret");
      const broker = new ServiceBroker({ transporter, logger });
      const error = await broker.start().catch((error) => error);
      expect(error.message).toMatch(/Authorization|WRONGPASS/i);
      expect(broker.state).toBe("stopped");
      expect(`${error.stack}${logger.lines}`).not.toContain("secret");
    });

    test("an unreachable server is logged by address, and start() waits for it", async () => {
      const rig = await startRig({ user: "app", password: "right-secret" });
      const detour = await rig.detour();
      detour.block();
      const logger = recordingLogger();
      const broker = new ServiceBroker({ transporter: detour.url, logger });
      afterTest(() => broker.stop());
      const started = broker.start();
      await until(() => logger.lines.some((line) => line.includes(new URL(detour.url).host)));
      detour.unblock();
      await started;
      expect(logger.lines.join()).not.toContain("secret");
    });

    test("the process ends by itself after stop(), with the server down and work open", async () => {
      const rig = await startRig();
      const peer = await rig.local({ nodeID: "peer", serves: "jobs", gracefulStopTimeout: 0 });
      const node = await rig.child({ nodeID: "node", reconnectGrace: 1000 });
      const open = Promise.allSettled([
        node.call("jobs.hold", {}, { timeout: 60_000 }),
        node.upload("jobs.dawdle", { bytes: 10, then: "stall" }),
      ]);
      await holds(peer, 2);
      await rig.server.kill();
      await node.stop();
      expect((await open).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
      expect(await node.host.letGo()).toBe(0);
    });
  });
});
