import { fork } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { until } from "../support";
import { DURABLE, listener, onEveryServer, range } from "./stores";

const TOTAL = 10_000;
const KEYED = 200;

onEveryServer(({ start, create, server, namespace, afterTest }) => {
  test("no acknowledged event is lost while replicas and the server are killed", async () => {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-handled-"));
    const file = path.join(folder, "handled");
    afterTest(() => fs.rmSync(folder, { recursive: true }));
    const handled = () => fs.readFileSync(file, "utf8").split("\n").slice(0, -1).map(Number);
    const spawn = async () => {
      const args = [server().url, namespace(), file];
      const child = fork(require.resolve("./consumer-process.cjs"), args, { execArgv: [] });
      afterTest(() => void child.kill("SIGKILL"));
      await once(child, "message");
      return child;
    };
    const [first, second, last] = await Promise.all([spawn(), spawn(), spawn()]);
    const sender = await start({ transporter: null, eventStore: server().url });

    // Each fault comes while events are on their way.
    const faults = new Map<number, () => unknown>([
      [2500, () => first.kill("SIGKILL")],
      [5000, () => server().restart()],
      [7500, () => second.kill("SIGKILL")],
    ]);
    const acknowledged: number[] = [];
    const send = (n: number, options: object) =>
      sender.emit(n < 0 && n % 3 === 0 ? "paid" : "placed", n, { ...DURABLE, ...options }).then(
        () => acknowledged.push(n),
        (error) => expect(error.type).toBe("EVENT_STORE_UNAVAILABLE"),
      );
    let next = 0;
    const loop = async () => {
      while (acknowledged.length < TOTAL + KEYED) {
        const n = next++;
        await faults.get(n)?.();
        await send(n, n % 2 ? { id: n } : {});
      }
    };
    const keyedLoop = async () => {
      for (const n of range(KEYED)) {
        await until(() => next >= (n * TOTAL) / KEYED, 60_000);
        await send(-1 - n, { id: -1 - n, key: n % 4 });
      }
    };
    await Promise.all([...range(50).map(loop), keyedLoop()]);

    const missing = () => {
      const seen = new Set(handled());
      return acknowledged.filter((n) => !seen.has(n));
    };
    await until(() => missing().length === 0, 60_000).catch(() => {});
    expect(missing()).toEqual([]);
    expect(await sender.deadLetters.list()).toEqual([]);
    const keyed = [...new Set(handled())].filter((n) => n < 0).map((n) => -1 - n);
    for (const key of range(4)) {
      const line = keyed.filter((n) => n % 4 === key);
      expect(line).toEqual(line.toSorted((a, b) => a - b));
    }

    last.disconnect();
    expect(await once(last, "exit")).toEqual([0, null]);
  }, 150_000);

  test("a start waits for a store that is down, and stop() ends the wait", async () => {
    const options = { transporter: null, eventStore: server().url };
    const seen: unknown[] = [];
    const billing = listener("billing", "placed", ({ params }) => seen.push(params));
    await server().kill();
    const [patient, impatient] = [create(options, billing), create(options, billing)];
    const starts = [patient.start(), impatient.start().catch((error) => error)];
    await until(() => impatient.warnings().join().includes("Cannot reach"));
    await impatient.stop();
    expect(await starts[1]).toMatchObject({ type: "BROKER_STOPPED" });
    await server().restart();
    await starts[0];
    await patient.emit("placed", 1, DURABLE);
    await patient.idle();
    expect(seen).toEqual([1]);
  });
});
