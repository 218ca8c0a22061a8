import { type BrokerOptions, ServiceBroker, type ServiceSource, Transporters } from "isomerjs";

/** Where the handlers run, as seen from the caller. */
export const PLACES = ["local", "remote"] as const;

const running: ServiceBroker[] = [];
let network = {};

afterEach(async () => {
  await Promise.all(running.splice(0).map((broker) => broker.stop()));
  network = {};
});

/** A quiet broker with these services, which is stopped after the test. */
export function createBroker(services: ServiceSource[] = [], options: BrokerOptions = {}) {
  const broker = new ServiceBroker({ logger: false, gracefulStopTimeout: 50, ...options });
  running.push(broker);
  for (const service of services) broker.createService(service);
  return broker;
}

/** Starts a broker with no transporter. */
export async function startBroker(services: ServiceSource[] = [], options: BrokerOptions = {}) {
  const broker = createBroker(services, options);
  await broker.start();
  return broker;
}

/** Starts a node on the test's own memory network, and waits until it and the others know each other. */
export async function startNode(
  nodeID: string,
  services: ServiceSource[] = [],
  options: BrokerOptions = {},
) {
  const transporter = new Transporters.Memory({ network });
  const broker = await startBroker(services, { nodeID, transporter, ...options });
  await transporter.flush();
  await broker.ping();
  return broker;
}

/** A caller and a callee with the same options: one broker, or two joined by a transporter. */
export async function startPair(
  place: (typeof PLACES)[number],
  services: ServiceSource[],
  options: BrokerOptions = {},
) {
  if (place === "local") {
    const broker = await startBroker(services, { nodeID: "callee", ...options });
    return { caller: broker, callee: broker };
  }
  const callee = await startNode("callee", services, options);
  const caller = await startNode("caller", [], options);
  await caller.waitForServices(callee.services.map(({ fullName }) => fullName));
  return { caller, callee };
}

/** The error that a promise rejects with. */
export function failureOf(promise: Promise<unknown>): Promise<Error & Record<string, unknown>> {
  return promise.then(
    (result) => Promise.reject(new Error(`Expected a failure, but got ${JSON.stringify(result)}`)),
    (error) => error,
  );
}

/** Resolves with the reason once the signal aborts. */
export function aborted(signal: AbortSignal): Promise<Error> {
  if (signal.aborted) return Promise.resolve(signal.reason);
  return new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)));
}

/** A logger option that collects the lines of every level. */
export function collectLogs() {
  const lines: string[] = [];
  const write = (...args: unknown[]) => void lines.push(args.map(String).join(" "));
  return {
    lines,
    logger: () => ({
      fatal: write,
      error: write,
      warn: write,
      info: write,
      debug() {},
      trace() {},
    }),
  };
}
