import { type BrokerOptions, ServiceBroker, type ServiceSchema } from "isomerjs";
import {
  cleanUpAfterEach,
  describeOnEachNats,
  describeWithServers,
  recordingLogger,
  type TestServer,
} from "../support";
import { startJetStream, startLastingRedis } from "../support/lasting-servers";

let namespaces = 0;
let nodes = 0;

/** Gives each test a namespace of its own, on the server that `server` gives or else in memory. */
export function useStore(server: () => TestServer | undefined = () => undefined) {
  const afterTest = cleanUpAfterEach();
  let namespace: string;
  beforeEach(() => void (namespace = `d${++namespaces}`));

  /** A broker that is not started yet. */
  function create(options: BrokerOptions, ...services: (ServiceSchema | (new () => object))[]) {
    const logger = recordingLogger();
    const broker = new ServiceBroker({
      namespace,
      nodeID: `n${++nodes}`,
      logger,
      transporter: server()?.url ?? "memory",
      ...options,
    });
    for (const service of services) broker.createService(service);
    afterTest(() => broker.stop());
    return Object.assign(broker, {
      lines: () => logger.lines,
      warnings: () => logger.lines.filter((line) => /^(warn|error)/.test(line)),
    });
  }

  return {
    create,
    async start(...args: Parameters<typeof create>) {
      const broker = create(...args);
      await broker.start();
      return broker;
    },
    afterTest,
    namespace: () => namespace,
    server: () => server()!,
  };
}

export type Store = ReturnType<typeof useStore>;

/** Runs a suite on JetStream, old and new, and on Redis. */
export function onEveryServer(suite: (store: Store, kind: "NATS" | "Redis") => void) {
  const on = (kind: "NATS" | "Redis", start: () => Promise<TestServer>) => {
    let server: TestServer;
    beforeAll(async () => void (server = await start()));
    afterAll(() => server.stop());
    suite(
      useStore(() => server),
      kind,
    );
  };
  describeOnEachNats("JetStream", (version) => on("NATS", () => startJetStream(version)));
  describeWithServers("Redis Streams", () => on("Redis", startLastingRedis));
}

/** Runs a suite in memory too. */
export function onEveryStore(suite: (store: Store, kind: "memory" | "NATS" | "Redis") => void) {
  describe("memory", () => suite(useStore(), "memory"));
  onEveryServer(suite);
}

/** A service with one durable handler. */
export function listener(
  name: string,
  pattern: string,
  handler: (ctx: any) => unknown,
  fields: object = {},
): ServiceSchema {
  return { name, events: { [pattern]: { durable: true, handler, ...fields } } };
}

export const DURABLE = { durable: true };

export const range = (length: number) => Array.from({ length }, (_, index) => index);
