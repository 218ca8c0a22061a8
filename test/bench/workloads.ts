import { DURABLE } from "./durable-workloads";
import type { Contender, Measure, Role, Workload } from "./workload";

type Args = Role["args"];

const role = (module: string, task: string, args: Args = {}): Role => ({ module, task, args });
const rate = (title: string): Measure[] => [{ title, unit: "/s" }];

/** A task of `contenders/broker.ts`, which runs the same code on either broker. */
function broker(
  name: "Isomer" | "Moleculer",
  task: string,
  args: Args = {},
  server?: string,
): Contender {
  const own = { ...args, framework: name };
  return {
    name,
    driver: role("broker", task, own),
    servers: server ? [role("broker", server, own)] : [],
  };
}

function both(task: string, args: Args, target?: number, server?: string): Contender[] {
  return [
    broker("Isomer", task, args, server),
    { ...broker("Moleculer", task, args, server), target },
  ];
}

function local(id: string, title: string, task: string, target: number, args: Args = {}): Workload {
  return { id, section: "speed", measures: rate(title), contenders: both(task, args, target) };
}

function remote(server: "nats" | "redis", title: string, target: number): Workload {
  const args = { inFlight: 100 };
  const nest = {
    name: "Nest",
    driver: role("nest", "call", args),
    servers: [role("nest", "serve")],
    target: 5,
  };
  return {
    id: server,
    section: "speed",
    server,
    measures: rate(title),
    contenders: [...both("call", args, target, "serve"), nest],
  };
}

function brokered(server: "mqtt" | "amqp" | "kafka" | "tcp", name: string): Workload[] {
  const common = { section: "speed", server } as const;
  return [
    {
      ...common,
      id: server,
      measures: rate(`${name}, 100 calls in flight`),
      contenders: both("call", { inFlight: 100 }, 2, "serve"),
    },
    {
      ...common,
      id: `${server}-single`,
      measures: rate(`${name}, one call at a time`),
      contenders: both("call", {}, 1, "serve"),
    },
  ];
}

function inMode(id: string, where: string, target: number, server?: "nats"): Workload {
  const side = (name: string): Contender => ({
    name,
    driver: role("moleculer-app", "order", { framework: name }),
    servers: server ? [role("moleculer-app", "serve", { framework: name })] : [],
  });
  const measures = rate(`A Moleculer application in Moleculer mode, ${where}`);
  const contenders = [side("Isomer"), { ...side("Moleculer"), target }];
  return { id, section: "speed", server, measures, contenders };
}

function watched(id: string, title: string, server?: "nats"): Workload {
  const contender = (name: string, isWatched: boolean): Contender => ({
    name,
    driver: role("watched", "call", { framework: "Isomer", isWatched }),
    servers: server ? [role("watched", "serve", { framework: "Isomer" })] : [],
  });
  const unwatched = { ...contender("Isomer with no console", false), target: 0.95 };
  const contenders = [contender("Isomer", true), unwatched];
  return { id, section: "speed", server, measures: rate(title), contenders };
}

const moleculerNode = role("broker", "serve", { framework: "Moleculer" });
const httpLoad = (path: string, wrap: boolean) => role("http", "load", { path, wrap });

function typical(
  id: string,
  title: string,
  target: number | undefined,
  variant: Args,
  server?: "nats",
): Workload {
  const contender = (name: string): Contender => {
    const args = { framework: name, ...variant };
    const servers = server ? [role("typical", "serve", args)] : [];
    return { name, driver: role("typical", "call", args), servers };
  };
  const contenders = [contender("Isomer"), { ...contender("Moleculer"), target }];
  return { id, section: "speed", server, measures: rate(title), contenders };
}

const SPEED: Workload[] = [
  typical("typical", "Typical request, local", 1.5, {}),
  typical("typical-context", "The same with `ctx.call` for the injected client", undefined, {
    withContext: true,
  }),
  typical("typical-observed", "Typical request, local, with metrics and tracing", 2, {
    observed: true,
  }),
  typical("typical-nats", "Typical request over NATS, 100 in flight", 2, {}, "nats"),
  typical(
    "typical-nats-observed",
    "The same over NATS with metrics and tracing",
    2,
    { observed: true },
    "nats",
  ),
  {
    id: "rows",
    section: "speed",
    server: "nats",
    measures: rate("A 100 KB result of 1,000 rows over NATS"),
    contenders: both("rows", {}, 1, "serve"),
  },
  local("local", "Local call", "call", 2),
  {
    id: "decorated",
    section: "speed",
    measures: rate("Local call to a class, with `@Params` and `@Header`"),
    contenders: [
      { name: "Isomer", driver: role("classes", "decorated") },
      {
        ...broker("Isomer", "callWithHeader"),
        name: "Isomer's plain schema, reading the header",
        target: 0.8,
      },
      { ...broker("Isomer", "call"), name: "Isomer's local call above", target: 0.8 },
    ],
  },
  local("nested", "Nested local call with a header, and meta that comes back", "nestedCall", 1),
  local("policies", "Local call with timeout, retry, breaker and bulkhead", "call", 4, {
    policies: true,
  }),
  local("cache", "Memory cache hit, keyed by a param, meta and a header", "cacheHit", 1.5),
  local("emit", "Local emit", "emit", 3),
  {
    id: "dto",
    section: "speed",
    measures: rate("Call with a four-field DTO"),
    contenders: [
      { name: "Isomer", driver: role("classes", "validated") },
      { name: "plainToInstance + validateSync", driver: role("classes", "libraries"), target: 10 },
    ],
  },
  watched("watched", "Local call while a console watches"),
  watched("watched-nats", "NATS, 100 calls in flight while a console watches", "nats"),
  remote("nats", "NATS, 100 calls in flight", 2.5),
  remote("redis", "Redis, 100 calls in flight", 4),
  ...brokered("mqtt", "Mosquitto"),
  ...brokered("amqp", "RabbitMQ"),
  ...brokered("kafka", "Kafka"),
  ...brokered("tcp", "TCP"),
  inMode("mode", "locally", 1),
  inMode("mode-nats", "over NATS", 1.5, "nats"),
  {
    id: "nats-single",
    section: "speed",
    server: "nats",
    measures: rate("NATS, one call at a time"),
    contenders: both("call", {}, 1, "serve"),
  },
  {
    id: "nats-mixed",
    section: "speed",
    server: "nats",
    measures: rate("NATS, calling a Moleculer node, 100 in flight"),
    contenders: both("call", { inFlight: 100 }, 1).map((each) => ({
      ...each,
      servers: [moleculerNode],
    })),
  },
  {
    id: "stream",
    section: "speed",
    server: "nats",
    measures: [{ title: "Byte stream over NATS", unit: "MB/s" }],
    contenders: both("stream", {}, 12, "serve"),
  },
  {
    id: "start",
    section: "speed",
    server: "nats",
    cold: true,
    measures: [{ title: "From `start()` to a first remote answer", unit: "ms" }],
    contenders: both("firstAnswer", {}, 5, "serve"),
  },
  {
    id: "sidecar",
    section: "speed",
    server: "nats",
    measures: rate("HTTP to an action behind NATS, 50 connections"),
    contenders: [
      {
        name: "Isomer",
        servers: [role("broker", "serve", { framework: "Isomer" }), role("http", "sidecar")],
        driver: httpLoad("/v1/call/math.add", true),
      },
      {
        name: "moleculer-web",
        servers: [moleculerNode, role("http", "moleculerWeb")],
        driver: httpLoad("/api/math/add", false),
        target: 1.5,
      },
    ],
  },
  {
    id: "sidecar-out",
    section: "speed",
    server: "nats",
    measures: rate("Over NATS to a program behind HTTP, 50 in flight"),
    contenders: [
      {
        ...broker("Isomer", "call", { inFlight: 50 }),
        servers: [role("http", "sidecar"), role("http", "registeredProgram")],
      },
      {
        ...broker("Moleculer", "call", { inFlight: 50 }),
        servers: [role("http", "program"), role("http", "moleculerProxy")],
      },
    ],
  },
];

function growth(
  id: string,
  sizes: number[],
  build: (size: number, text: string) => Omit<Workload, "id" | "section">,
): Workload[] {
  return sizes.map((size) => ({
    id: `${id}-${size}`,
    section: "growth",
    ...build(size, size.toLocaleString("en")),
  }));
}

/** A row of `SPEED` again, with a slower round trip. */
function delayed(id: string): Workload {
  const { server, measures, contenders } = SPEED.find((each) => each.id === id)!;
  return {
    id: `${id}-delayed`,
    section: "growth",
    server,
    delay: 1,
    measures: measures.map((each) => ({ ...each, title: `${each.title}, 1 ms further away` })),
    contenders: contenders.slice(0, 2).map((each) => ({ ...each, target: undefined })),
  };
}

const GROWTH: Workload[] = [
  ...["nats", "redis", "stream"].map(delayed),
  ...growth("nodes", [10, 100], (nodes, text) => ({
    server: "nats",
    cold: true,
    measures: [
      { title: `${text} nodes: time until all know all`, unit: "ms" },
      { title: `${text} nodes: packets delivered`, unit: "packets" },
      { title: `${text} nodes: heap of all`, unit: "MB" },
    ],
    contenders: both("join", { nodes }),
  })),
  ...growth("actions", [100, 1000], (actions, text) => ({
    measures: [
      { title: `${text} actions: register and start`, unit: "ms" },
      { title: `${text} actions: local calls to each in turn`, unit: "/s" },
    ],
    contenders: both("manyActions", { actions }),
  })),
  ...growth("wildcards", [100, 1000], (patterns, text) => ({
    measures: rate(`${text} wildcard subscriptions: emits`),
    contenders: both("emit", { patterns }),
  })),
  ...growth("in-flight", [1000, 10_000], (inFlight, text) => ({
    server: "nats",
    measures: rate(`${text} calls in flight over NATS`),
    contenders: both("call", { inFlight }, undefined, "serve"),
  })),
  ...growth("payload", [1, 100], (kilobytes, text) => ({
    server: "nats",
    measures: [{ title: `${text} KB echoed over NATS, 20 in flight`, unit: "MB/s" }],
    contenders: both("payload", { kilobytes }, undefined, "serve"),
  })),
];

function fault(
  id: string,
  server: "nats" | "redis",
  task: string,
  measures: Measure[],
  rounds?: number,
): Workload {
  const servers = task === "failover" ? [] : [role("broker", "serve", { framework: "Isomer" })];
  return {
    id,
    section: "faults",
    server,
    cold: true,
    rounds,
    measures,
    contenders: [{ name: "Isomer", servers, driver: role("faults", task) }],
  };
}

const FAULTS: Workload[] = [
  fault("failover-nats", "nats", "failover", [
    { title: "Slowest call after `kill -9` of one of two replicas, NATS", unit: "ms", limit: 1000 },
  ]),
  fault("failover-redis", "redis", "failover", [
    { title: "The same on Redis", unit: "ms", limit: 1000 },
  ]),
  fault(
    "heap-calls",
    "nats",
    "mixedCalls",
    [
      {
        title: "Caller's heap growth over 1,000,000 calls, timeouts and failures",
        unit: "MB",
        limit: 2,
      },
      { title: "Callee's heap growth over the same", unit: "MB", limit: 2 },
    ],
    1,
  ),
  fault(
    "heap-stream",
    "nats",
    "longStream",
    [
      {
        title: "Sender's peak growth of heap and buffers over a 1 GB stream",
        unit: "MB",
        limit: 16,
      },
      { title: "Receiver's peak growth over the same", unit: "MB", limit: 16 },
    ],
    1,
  ),
];

/** Everything that the benchmark runs, in order. */
export const WORKLOADS = [...SPEED, ...GROWTH, ...FAULTS, ...DURABLE];
