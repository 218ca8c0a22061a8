import { setTimeout as sleep } from "node:timers/promises";
import { sees } from "../interop/agent";
import { cleanUpAfterEach, describeWithServers, until } from "../support";
import { startLoad } from "./load";
import { useRig } from "./rig";

jest.setTimeout(120_000);

describeWithServers("overload", () => {
  const startRig = useRig("NATS");
  const afterTest = cleanUpAfterEach();

  test("a callee that blocks, at three times its capacity, spends its time on calls that it can answer", async () => {
    const rig = await startRig();
    const callee = await rig.child({ nodeID: "callee", serves: "jobs" });
    const caller = await rig.local({ nodeID: "caller" });
    await sees(caller, "jobs", [callee]);
    const call = () => caller.call("jobs.block", { ms: 50 }, { timeout: 1000 });
    const calls: Promise<unknown>[] = [];
    for (const start = performance.now(); calls.length < 240; await sleep(10)) {
      while (calls.length < Math.min(240, (performance.now() - start) * 0.06)) {
        calls.push(call().catch((error) => error));
      }
    }
    const outcomes = await Promise.all(calls);
    const answered = outcomes.filter((outcome) => outcome === "callee").length;
    // It could run 80 in the 4 s of the load. Had it started them all, it would have 8 s left to do.
    expect(answered).toBeGreaterThanOrEqual(56);
    expect((await callee.state()).runs * 0.7).toBeLessThanOrEqual(answered);
    expect(outcomes.filter((outcome: any) => outcome !== "callee" && !outcome.retryable)).toEqual(
      [],
    );
    expect(await call()).toBe("callee");
  });

  test("a call that is cancelled while its callee is blocked is not started", async () => {
    const rig = await startRig();
    const callee = await rig.child({ nodeID: "callee", serves: "jobs" });
    const caller = await rig.local({ nodeID: "caller" });
    await caller.call("jobs.work");
    const blocking = caller.call("jobs.block", { ms: 1500 });
    await new Promise(setImmediate);
    const signal = AbortSignal.timeout(100);
    await expect(caller.call("jobs.work", {}, { signal })).rejects.toMatchObject({ code: 499 });
    await blocking;
    await caller.call("jobs.work");
    expect((await callee.state()).runs).toBe(3);
  });

  test("a frozen replica is avoided, and used again when it answers", async () => {
    const rig = await startRig();
    const [frozen, a, b, caller] = await Promise.all([
      rig.child({ nodeID: "frozen", serves: "jobs" }),
      rig.local({ nodeID: "a", serves: "jobs" }),
      rig.local({ nodeID: "b", serves: "jobs" }),
      rig.local({ nodeID: "caller" }),
    ]);
    await sees(caller, "jobs", [frozen, a, b]);
    frozen.host.pause();
    const round = () =>
      Promise.all([1, 2, 3, 4, 5, 6].map(() => caller.call("jobs.work", {}, { timeout: 300 })));
    await until(round);
    for (let more = 0; more < 10; more++) expect(await round()).not.toContain("frozen");
    frozen.host.resume();
    const load = startLoad(caller, "jobs.work");
    afterTest(load.abandon);
    await load.servedBy(frozen, a, b);
    expect(await load.finish()).toEqual([]);
  });

  test("400 MB of events that nobody awaits kill neither a slow listener nor their sender", async () => {
    const rig = await startRig();
    const heap = ["--max-old-space-size=256"];
    const listener = await rig.child({ nodeID: "listener", serves: "jobs" }, "isomerjs", heap);
    const sender = await rig.child({ nodeID: "sender" }, "isomerjs", heap);
    await sees(sender, "jobs", [listener]);
    await sender.flood("jobs-slow", 40_000, 10_000);
    const stuck = await sender.floodState();
    expect(stuck.refusal).toMatchObject({ type: "QUEUE_FULL", retryable: true });
    expect(stuck.refusal.message).toMatch(/queue for node 'listener' is full/);
    // Calls pass the events that wait.
    expect(await until(() => sender.call("jobs.work"))).toBe("listener");
    expect((await sender.floodState()).sent + stuck.refused).toBeLessThan(40_000);

    await listener.openGate();
    const { sent } = await until(async () => {
      const state = await sender.floodState();
      return state.sent + state.refused === 40_000 && state;
    }, 60_000);
    await until(async () => (await listener.state()).slow.count === sent, 60_000);
    expect((await listener.state()).slow.isInOrder).toBe(true);
  });
});
