// Tasks that run unchanged on Isomer's broker and on Moleculer's. A process loads only one of them.
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { check, cpuTime, liveMemory, perCpuSecond, throughput } from "./throughput";

interface Args {
  framework: "Isomer" | "Moleculer";
  transporter?: string;
  [name: string]: any;
}

const LOCAL = { batch: 1000 };

const POLICIES = {
  requestTimeout: 10_000,
  retryPolicy: { enabled: true },
  circuitBreaker: { enabled: true },
  bulkhead: { enabled: true },
};

const add = async ({ params }: any) => params.a + params.b;

/** About 100 KB of JSON, as a database would give it. */
const ROWS = Array.from({ length: 1000 }, (_, id) => ({
  id,
  email: `buyer${id}@example.com`,
  city: "Lisbon",
  total: id * 1.25,
  isPaid: id % 2 === 0,
  day: "2024-05-17",
}));

export const MATH = {
  name: "math",
  actions: {
    add,
    addHeader: async ({ params, headers }: any) => params.a + headers.b,
    echo: async ({ params }: any) => params,
    rows: async () => ROWS,
    cpuTime,
    fail: async () => Promise.reject(new Error("Failed on purpose")),
    late: () => sleep(20),
    memory: liveMemory,
    async count({ stream, params }: any) {
      let [bytes, chunks, peak] = [0, 0, 0];
      for await (const chunk of stream) {
        bytes += chunk.length;
        if (params.sample && ++chunks % 1000 === 0) peak = Math.max(peak, liveMemory());
      }
      return { bytes, peak };
    },
  },
};

/** The options that keep a node of either framework on loopback. The one with services is dialled. */
function overTcp(urls: string, serves: boolean) {
  require("../../support/loopback-only.cjs");
  const options = { urls, host: "127.0.0.1", udpDiscovery: false };
  return { nodeID: serves ? "server" : "driver", transporter: { type: "TCP", options } };
}

/** By default Moleculer takes one request at a time, and Nagle's algorithm holds each for 40 ms. */
function overAmqp(url: string) {
  const options = { url, prefetch: 1000, socketOptions: { noDelay: true } };
  return { transporter: { type: "AMQP", options } };
}

/** A broker with default options, apart from its logger and `options`. */
export function create({ framework, transporter }: Args, services: object[] = [], options = {}) {
  const { ServiceBroker } = require(
    framework === "Isomer" ? "isomerjs" : "../../peers/node_modules/moleculer",
  );
  if (transporter?.startsWith("tcp:"))
    options = { ...options, ...overTcp(transporter, services.length > 0) };
  if (transporter?.startsWith("amqp:")) options = { ...options, ...overAmqp(transporter) };
  const broker = new ServiceBroker({ logger: false, transporter: transporter || null, ...options });
  for (const service of services) broker.createService(service);
  return broker;
}

/** A started broker that can call `math`: its own, or with a transporter another process's. */
export async function connect(args: Args, options = {}) {
  const broker = create(args, args.transporter ? [] : [MATH], options);
  await broker.start();
  await broker.waitForServices("math", 0, 10);
  return broker;
}

export async function serve(args: Args) {
  await create(args, [MATH]).start();
}

export async function call(args: Args) {
  const broker = await connect(args, args.policies && POLICIES);
  const pace = args.transporter ? { inFlight: args.inFlight } : LOCAL;
  return () => throughput((a) => broker.call("math.add", { a, b: 1 }), pace);
}

export async function callWithHeader(args: Args) {
  const broker = await connect(args);
  return () =>
    throughput((a) => broker.call("math.addHeader", { a }, { headers: { b: 1 } }), LOCAL);
}

export async function nestedCall(args: Args) {
  const actions = {
    outer: async (ctx: any) => ctx.call("chain.inner", ctx.params, { headers: { b: 1 } }),
    async inner({ params, headers, meta }: any) {
      meta.sum = params.a + headers.b;
    },
  };
  const broker = create(args, [{ name: "chain", actions }]);
  await broker.start();
  return () =>
    throughput(async (a) => {
      const meta: any = { tenant: "acme" };
      await broker.call("chain.outer", { a }, { meta });
      return meta.sum;
    }, LOCAL);
}

export async function cacheHit(args: Args) {
  let runs = 0;
  const handler = async ({ params }: any) => (runs++, { next: params.id + 1, title: "A post" });
  const posts = {
    name: "posts",
    actions: { get: { cache: { keys: ["id", "#tenant", "@full"] }, handler } },
  };
  const broker = create(args, [posts], { cacher: "memory" });
  await broker.start();
  return async () => {
    const start = performance.now();
    let count = 0;
    for (; performance.now() - start < 700; count += 1000) {
      for (let id = 0; id < 1000; id++) {
        const post = await broker.call(
          "posts.get",
          { id },
          { meta: { tenant: "acme" }, headers: { full: true } },
        );
        check(post.next, id + 1);
      }
    }
    check(runs, 1000);
    return (count / (performance.now() - start)) * 1000;
  };
}

export async function emit(args: Args) {
  const { patterns = 0 } = args;
  let [sent, heard] = [0, 0];
  const handler = async (ctx: any) => void (heard += ctx.params.amount);
  const names = Array.from({ length: patterns || 1 }, (_, n) => `topic${n}.created`);
  const events = Object.fromEntries(
    names.map((name) => [patterns ? name.replace("created", "*") : name, handler]),
  );
  const broker = create(args, [{ name: "audit", events }]);
  await broker.start();
  return async () => {
    const start = performance.now();
    const before = sent;
    while (performance.now() - start < 700) {
      for (let n = 0; n < 200; n++) await broker.emit(names[sent++ % names.length], { amount: 1 });
    }
    check(heard, sent);
    return ((sent - before) / (performance.now() - start)) * 1000;
  };
}

const CHUNK = Buffer.alloc(65_536, "Some text. ");

/** A stream of `count` chunks of 64 KB. */
export function bytes(count: number, chunkAt = (_left: number) => CHUNK) {
  return new Readable({
    read() {
      this.push(count > 0 ? chunkAt(count--) : null);
    },
  });
}

export async function stream(args: Args) {
  const broker = await connect(args);
  const upload = async () =>
    (await broker.call("math.count", {}, { stream: bytes(128) })).bytes / (128 * 65_536);
  return async () => ((await throughput(upload)) * 128 * 65_536) / 1e6;
}

export async function payload(args: Args) {
  const broker = await connect(args);
  const rows = Array.from({ length: args.kilobytes * 10 }, (_, id) => ({
    id,
    text: "x".repeat(80),
  }));
  const echo = async () => (await broker.call("math.echo", rows)).length / rows.length;
  return async () =>
    ((await throughput(echo, { inFlight: 20 })) * JSON.stringify(rows).length) / 1e6;
}

export async function rows(args: Args) {
  const broker = await connect(args);
  const read = async () => (await broker.call("math.rows")).length / ROWS.length;
  return () => perCpuSecond(read, { inFlight: 20 }, () => broker.call("math.cpuTime"));
}

export async function firstAnswer(args: Args) {
  const broker = create(args);
  return async () => {
    const start = performance.now();
    await broker.start();
    await broker.waitForServices("math", 0, 1);
    check(await broker.call("math.add", { a: 1, b: 1 }), 2);
    const elapsed = performance.now() - start;
    await broker.stop();
    return elapsed;
  };
}

export async function manyActions(args: Args) {
  const actions = Object.fromEntries(Array.from({ length: 10 }, (_, n) => [`a${n}`, add]));
  const services = Array.from({ length: args.actions / 10 }, (_, n) => ({
    name: `s${n}`,
    actions,
  }));
  const names = services.flatMap(({ name }) =>
    Object.keys(actions).map((action) => `${name}.${action}`),
  );
  return async () => {
    const start = performance.now();
    const broker = create(args, services);
    await broker.start();
    const elapsed = performance.now() - start;
    const perSecond = await throughput(
      (a) => broker.call(names[a % names.length], { a, b: 1 }),
      LOCAL,
    );
    await broker.stop();
    return [elapsed, perSecond];
  };
}

export async function join(args: Args) {
  const delivered = async () => {
    const response = await fetch(`http://127.0.0.1:${args.monitorPort}/varz`);
    return ((await response.json()) as { out_msgs: number }).out_msgs;
  };
  const names = Array.from({ length: args.nodes }, (_, n) => `s${n}`);
  process.setMaxListeners(0);
  // Loads the libraries, so that they count neither as time nor as heap.
  const first = create(args);
  await first.start();
  await first.stop();
  return async () => {
    const [packets, memory, start] = [await delivered(), liveMemory(), performance.now()];
    const brokers = names.map((name) =>
      create(args, [{ name, actions: { add } }], { nodeID: name }),
    );
    await Promise.all(brokers.map((broker) => broker.start()));
    await Promise.all(brokers.map((broker) => broker.waitForServices(names, 0, 10)));
    const result = [
      performance.now() - start,
      (await delivered()) - packets,
      liveMemory() - memory,
    ];
    check(await brokers[0].call(`${names.at(-1)}.add`, { a: 1, b: 1 }), 2);
    return result;
  };
}
