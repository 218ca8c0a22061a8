import { type BrokerOptions, ServiceBroker, type ServiceSchema, Transporters } from "isomerjs";
import {
  cleanUpAfterEach,
  describeWithServers,
  recordingLogger,
  startNats,
  startRedis,
  type TestServer,
} from "./index";
import { startRawPeer } from "./raw-peer";

let namespaces = 0;

/** Gives each test of a `describe` a cluster of its own, on the server at `url` or else in memory. */
export function useNetwork(url: () => string | undefined = () => undefined) {
  const afterTest = cleanUpAfterEach();
  let namespace: string;
  beforeEach(() => void (namespace = `t${++namespaces}`));

  function transporter() {
    const address = url();
    if (address === undefined) return new Transporters.Memory({ network: namespace });
    return new Transporters[address.startsWith("nats") ? "NATS" : "Redis"](address);
  }

  /** A broker that is not started yet. */
  function create(given: string | BrokerOptions, ...services: ServiceSchema[]) {
    const logger = recordingLogger();
    const own = typeof given === "string" ? { nodeID: given } : given;
    const options = {
      namespace,
      logger,
      transporter: transporter(),
      gracefulStopTimeout: 500,
      ...own,
    };
    const broker = new ServiceBroker(options);
    for (const service of services) broker.createService(service);
    afterTest(() => broker.stop());
    return Object.assign(broker, {
      warnings: () => logger.lines.filter((line) => /^(warn|error)/.test(line)),
      transporter: options.transporter as InstanceType<typeof Transporters.Memory>,
    });
  }

  return {
    create,
    async start(options: string | BrokerOptions, ...services: ServiceSchema[]) {
      const broker = create(options, ...services);
      await broker.start();
      return broker;
    },
    /** A peer that sends whatever the test gives it. */
    async raw(nodeID = "raw") {
      const peer = await startRawPeer(transporter(), `MOL-${namespace}`, nodeID);
      afterTest(peer.vanish);
      return peer;
    },
  };
}

export type Network = ReturnType<typeof useNetwork>;

/** Runs a suite in memory, on NATS and on Redis. */
export function onEveryTransporter(suite: (network: Network, name: string) => void) {
  describe("in memory", () => suite(useNetwork(), "memory"));
  for (const [name, start] of [
    ["NATS", startNats],
    ["Redis", startRedis],
  ] as const) {
    describeWithServers(`on ${name}`, () => {
      let server: TestServer;
      beforeAll(async () => void (server = await start()));
      afterAll(() => server.stop());
      suite(
        useNetwork(() => server.url),
        name,
      );
    });
  }
}

/** Resolves once each broker has read what every other had sent. */
export async function settle(...brokers: ServiceBroker[]) {
  const ids = brokers.map(({ nodeID }) => nodeID);
  for (const broker of brokers) await broker.ping(ids, 15_000);
}
