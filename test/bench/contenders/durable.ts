import { createRequire } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import { check, liveMemory } from "./throughput";

/** Events in a round, and how many are on their way or being handled at once. */
const COUNT = 50_000;
const WINDOW = 100;

const peers = createRequire(require.resolve("../../peers/package.json"));

interface Args {
  transporter: string;
}

type Order = ReturnType<typeof orderOf>;

/** One way to keep events. Its group exists from the start, and listens only while `listen` lasts. */
interface Queue {
  send(order: Order): Promise<unknown>;
  /** Resolves with the function that ends the listening. */
  listen(handle: (order: Order) => void): Promise<() => Promise<unknown>>;
}

const orderOf = (id: number) => ({ id, email: "customer@example.com", sku: "mug", cents: 2400 });

async function sendAll({ send }: Queue, count: number, window = WINDOW) {
  let next = 0;
  const loop = async () => {
    while (next < count) await send(orderOf(next++));
  };
  await Promise.all(Array.from({ length: window }, loop));
}

/** Resolves with the milliseconds from the first event to the last. */
async function handleAll({ listen }: Queue, count: number, onEvent?: (seen: number) => void) {
  let [seen, sum, start] = [0, 0, 0];
  let finish!: (time: number) => void;
  const finished = new Promise<number>((resolve) => (finish = resolve));
  const stop = await listen(({ id }) => {
    if (seen++ === 0) start = performance.now();
    sum += id;
    onEvent?.(seen);
    if (seen === count) finish(performance.now() - start);
  });
  const time = await finished;
  await stop();
  check(sum, (count * (count - 1)) / 2);
  return time;
}

/** A round stores a backlog, and then works it off. */
function rounds(queue: Queue, count = COUNT) {
  return async () => {
    const start = performance.now();
    await sendAll(queue, count);
    const times = [performance.now() - start, await handleAll(queue, count)];
    return times.map((time) => (count / time) * 1000);
  };
}

async function isomerQueue({ transporter: eventStore }: Args): Promise<Queue> {
  const { ServiceBroker } = require("isomerjs");
  const sender = new ServiceBroker({ logger: false, eventStore });
  await sender.start();
  const queue: Queue = {
    send: (order) => sender.emit("order.placed", order, { durable: true }),
    async listen(handle) {
      const broker = new ServiceBroker({ logger: false, eventStore });
      const handler = (ctx: { params: Order }) => handle(ctx.params);
      broker.createService({
        name: "billing",
        events: { "order.placed": { durable: true, handler } },
      });
      await broker.start();
      return () => broker.stop();
    },
  };
  await (
    await queue.listen(() => {})
  )();
  return queue;
}

export const isomer = async (args: Args) => rounds(await isomerQueue(args));

/** The `nats` package, used as its manual shows. */
export async function nats({ transporter }: Args) {
  const { connect } = require("nats");
  const connection = await connect({ servers: transporter });
  const manager = await connection.jetstreamManager();
  await manager.streams.add({ name: "ORDERS", subjects: ["order.placed"] });
  await manager.consumers.add("ORDERS", { durable_name: "billing", ack_policy: "explicit" });
  const js = connection.jetstream();
  return rounds({
    send: (order) => js.publish("order.placed", JSON.stringify(order)),
    async listen(handle) {
      const callback = (message: any) => {
        handle(message.json());
        message.ack();
      };
      const consumer = await js.consumers.get("ORDERS", "billing");
      const messages = await consumer.consume({ max_messages: WINDOW, callback });
      return () => messages.close().then(() => connection.flush());
    },
  });
}

/** `ioredis` with automatic pipelining, and one acknowledgement for each batch. */
export async function redis({ transporter }: Args) {
  const { Redis } = require("ioredis");
  const client = new Redis(transporter, { enableAutoPipelining: true });
  await client.xgroup("CREATE", "orders", "billing", "$", "MKSTREAM");
  return rounds({
    send: (order) => client.xadd("orders", "*", "body", JSON.stringify(order)),
    async listen(handle) {
      const read = ["GROUP", "billing", "one", "COUNT", WINDOW, "STREAMS", "orders", ">"];
      const reading = (async () => {
        for (let reply; (reply = await client.xreadgroup(...read));) {
          const entries: [string, string[]][] = reply[0][1];
          for (const [, fields] of entries) handle(JSON.parse(fields[1]!));
          void client.xack("orders", "billing", ...entries.map(([id]) => id));
        }
      })();
      return () => reading;
    },
  });
}

/** `@moleculer/channels` on Moleculer. */
export async function channels({ transporter }: Args) {
  const { ServiceBroker } = peers("moleculer");
  const { Middleware } = peers("@moleculer/channels");
  // Its NATS adapter ignores a URL that is given as a string.
  const adapter = transporter.startsWith("nats")
    ? { type: "NATS", options: { nats: { url: transporter } } }
    : transporter;
  const create = () => new ServiceBroker({ logger: false, middlewares: [Middleware({ adapter })] });
  const sender = create();
  await sender.start();
  const queue: Queue = {
    send: (order) => sender.sendToChannel("order.placed", order),
    async listen(handler) {
      const broker = create();
      const channel = { maxInFlight: WINDOW, handler: async (order: Order) => handler(order) };
      broker.createService({ name: "billing", channels: { "order.placed": channel } });
      await broker.start();
      return () => broker.stop();
    },
  };
  await (
    await queue.listen(() => {})
  )();
  // Fewer events make its rounds about as long as the others'.
  return rounds(queue, COUNT / 5);
}

/** The peak growth of a node's memory while it works off a backlog of a million. */
export async function backlog(args: Args) {
  const queue = await isomerQueue(args);
  await rounds(queue)();
  return async () => {
    const before = liveMemory();
    let peak = 0;
    const measure = () => void (peak = Math.max(peak, liveMemory() - before));
    await sendAll(queue, 1_000_000, 1000);
    // The last answers are still being let go of.
    await sleep(10);
    measure();
    await handleAll(queue, 1_000_000, (seen) => seen % 100_000 === 0 && measure());
    return peak;
  };
}
