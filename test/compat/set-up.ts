import { createRequire } from "node:module";
import path from "node:path";
import { ServiceBroker, Transporters } from "isomerjs";
import { cleanUpAfterEach } from "../support";

/** Loads a package from test/peers. */
export const requirePeer = createRequire(path.resolve(__dirname, "../peers/package.json"));

/** Makes silent brokers that are stopped after each test. Call it once in a file. */
export function useBrokers() {
  const cleanUp = cleanUpAfterEach();
  let network = {};
  beforeEach(() => void (network = {}));

  const add = <B>(broker: any, services: any[]): B => {
    cleanUp(() => broker.stop());
    for (const service of services) broker.createService(service);
    return broker;
  };
  const create = (options: any = {}, ...services: any[]) =>
    add<ServiceBroker>(new ServiceBroker({ logger: false, ...options }), services);
  const start = async (options: any = {}, ...services: any[]) => {
    const broker = create(options, ...services);
    await broker.start();
    return broker;
  };
  const transporter = () => new Transporters.Memory({ network });
  return {
    cleanUp,
    create,
    start,
    /** A transporter on this test's own network. */
    transporter,
    /** Starts a node on this test's own network. */
    join: (nodeID: string, options: any = {}, ...services: any[]) =>
      start({ nodeID, transporter: transporter(), ...options }, ...services),
    /** Creates a real Moleculer broker. */
    moleculer(packageName: string, options: any = {}, ...services: any[]) {
      const settings = { logger: false, skipProcessEventRegistration: true, ...options };
      return add<any>(new (requirePeer(packageName).ServiceBroker)(settings), services);
    },
  };
}
