import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { connect } from "nats";
import { describeOnEachNats, startNatsCluster, until } from "../support";
import { DURABLE, listener, range, useStore } from "./stores";

const TOTAL = 3000;
const KEYS = 4;

describeOnEachNats("a JetStream cluster", (version) => {
  const { start, afterTest, namespace } = useStore();

  async function startCluster() {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-store-"));
    afterTest(() => fs.rmSync(folder, { recursive: true, force: true }));
    const config = (index: number) => `jetstream { store_dir: "${folder}/${index}" }`;
    const cluster = await startNatsCluster({ ...version, config });
    afterTest(() => cluster.stop());
    return cluster;
  }

  async function eventStream(url: string) {
    const connection = await connect({ servers: url.split(",") });
    try {
      const { streams } = await connection.jetstreamManager();
      return await streams.info(`ISOMER_1_${namespace()}_EVENTS`);
    } finally {
      await connection.close();
    }
  }

  test("loses no event, no order and no schedule when the stream's leader is killed", async () => {
    const { url, servers } = await startCluster();
    const options = {
      transporter: null,
      eventStore: { type: url, replicas: 3, claimTimeout: 2000 },
    };
    const seen = new Set<number>();
    const ticks: number[] = [];
    const billing = {
      ...listener("billing", "placed", ({ params }) => seen.add(params)),
      schedules: { sweep: { cron: "* * * * * *", handler: (ctx) => ticks.push(ctx.params.tick) } },
    };
    // The servers have yet to elect a leader.
    const [sender] = await Promise.all([start(options, billing), start(options, billing)]);
    const { config, cluster } = await eventStream(url);
    expect(config.num_replicas).toBe(3);
    const greedy = { ...options, namespace: "more", eventStore: { type: url, replicas: 5 } };
    await expect(start(greedy, billing)).rejects.toThrow(/Lower 'eventStore.replicas'/);
    const leader = servers[Number(cluster!.leader!.slice(1))]!;

    /** An emit with an ID may be repeated until the cluster has a leader again. */
    const send = (n: number, key?: number) =>
      until(
        () =>
          sender.emit("placed", n, { ...DURABLE, id: n, key }).then(
            () => true,
            (error) => void expect(error.type).toBe("EVENT_STORE_UNAVAILABLE"),
          ),
        60_000,
      );
    let next = 0;
    let killedAt = Infinity;
    const loop = async () => {
      while (next < TOTAL) {
        const n = next++;
        if (n === TOTAL / 2) await leader.kill().then(() => (killedAt = Date.now()));
        await send(n);
      }
    };
    const keyedLoop = async () => {
      for (const n of range(100)) {
        await until(() => next >= (n * TOTAL) / 100, 60_000);
        await send(TOTAL + n, n % KEYS);
      }
    };
    await Promise.all([...range(20).map(loop), keyedLoop()]);
    await until(() => seen.size === TOTAL + 100 && ticks.at(-1)! > killedAt, 90_000);

    for (const key of range(KEYS)) {
      const line = [...seen].filter((n) => n >= TOTAL && n % KEYS === key);
      expect(line).toEqual(line.toSorted((a, b) => a - b));
    }
    expect(ticks).toEqual([...new Set(ticks)]);
    expect(await sender.deadLetters.list()).toEqual([]);
    expect(sender.warnings().join()).not.toContain("has lost the backlog");
    expect((await eventStream(url)).state.messages).toBe(TOTAL + 100);
  }, 180_000);
});
