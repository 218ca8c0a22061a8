import { setTimeout as sleep } from "node:timers/promises";
import { kill, launch } from "../harness";
import { bytes, connect } from "./broker";
import { check, liveMemory } from "./throughput";

interface Args {
  transporter: string;
}

const isomer = (args: Args) => ({ ...args, framework: "Isomer" as const });

/** The slowest call of 20 callers in a loop, with retries on, around the death of a replica. */
export async function failover(args: Args) {
  const replica = { module: "broker", task: "serve", args: isomer(args) };
  const [victim] = await Promise.all([launch(replica), launch(replica)]);
  const broker = await connect(isomer(args), { retryPolicy: { enabled: true } });
  return async () => {
    let [slowest, running] = [0, true];
    const loops = Array.from({ length: 20 }, async () => {
      while (running) {
        const start = performance.now();
        check(await broker.call("math.add", { a: 1, b: 1 }), 2);
        slowest = Math.max(slowest, performance.now() - start);
      }
    });
    await sleep(300);
    await kill(victim);
    await sleep(300);
    running = false;
    await Promise.all(loops);
    return slowest;
  };
}

/** Of every ten calls, one fails and one times out. */
export async function mixedCalls(args: Args) {
  const broker = await connect(isomer(args));
  const errorOf = (outcome: Promise<unknown>) =>
    outcome.then(
      () => "none",
      (error) => error.name,
    );
  const run = async (calls: number) => {
    const loop = async () => {
      while (calls > 0) {
        const kind = calls-- % 10;
        if (kind === 0) check(await errorOf(broker.call("math.fail")), "Error");
        else if (kind === 1)
          check(await errorOf(broker.call("math.late", {}, { timeout: 2 })), "RequestTimeoutError");
        else check(await broker.call("math.add", { a: kind, b: 1 }, { timeout: 60_000 }), kind + 1);
      }
    };
    await Promise.all(Array.from({ length: 200 }, loop));
    await sleep(100);
    return [liveMemory(), await broker.call("math.memory")];
  };
  return async () => {
    const before = await run(50_000);
    return (await run(1_000_000)).map((after, side) => after - before[side]);
  };
}

export async function longStream(args: Args) {
  const broker = await connect(isomer(args));
  return async () => {
    const before = [liveMemory(), await broker.call("math.memory")];
    let peak = 0;
    // Each chunk is new, so that one which is held on to counts.
    const stream = bytes(16_384, (left) => {
      if (left % 1000 === 0) peak = Math.max(peak, liveMemory());
      return Buffer.alloc(65_536);
    });
    const received = await broker.call("math.count", { sample: true }, { stream });
    check(received.bytes, 2 ** 30);
    return [peak - before[0], received.peak - before[1]];
  };
}
