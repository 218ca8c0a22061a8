import { type BrokerOptions, ServiceBroker, type ServiceSchema } from "isomerjs";

type Source = ServiceSchema | (new (...args: never[]) => object);

const brokers: ServiceBroker[] = [];

afterEach(() => Promise.all(brokers.splice(0).map((broker) => broker.stop())));

/** A quiet broker that is stopped after the test. */
export function createBroker(options: BrokerOptions = {}) {
  const broker = new ServiceBroker({ logger: false, nodeID: `n${brokers.length}`, ...options });
  brokers.push(broker);
  return broker;
}

/** A started broker with these services. */
export async function serve(sources: Source | Source[], options?: BrokerOptions) {
  const broker = createBroker(options);
  for (const source of [sources].flat()) broker.createService(source);
  await broker.start();
  return broker;
}

/** A broker that reaches these services on another node. */
export async function serveRemotely(sources: Source | Source[], options?: BrokerOptions) {
  const server = await serve(sources, { ...options, transporter: "memory" });
  const caller = await serve([], { transporter: "memory" });
  await caller.waitForServices(server.services.map(({ fullName }) => fullName));
  return caller;
}

/** For `describe.each`: the same tests in one broker and across two. */
export const BOTH_WAYS = [
  ["in one broker", serve],
  ["across nodes", serveRemotely],
] as const;
