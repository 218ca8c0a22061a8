import type { BrokerOptions } from "isomerjs";
import options from "../isomer.config";
import { startAsProcess, startInThisProcess } from "./storefront";
import { tour } from "./tour";

// Each tour starts with no orders.
process.env.SQLITE_FILE ||= ":memory:";

/** The node "warehouse". Once it is up, it starts the node "storefront", takes the tour and stops. */
const demo: BrokerOptions = {
  ...options,
  nodeID: "warehouse",
  logLevel: "warn",
  // Only the storefront keeps orders.
  providers: [],
  async started(broker) {
    const hasServer = broker.options.transporter !== "memory";
    const stopStorefront = hasServer ? startAsProcess() : await startInThisProcess();
    try {
      await broker.waitForServices("orders", 30_000);
      await tour(broker);
    } finally {
      await stopStorefront();
    }
    await broker.stop();
  },
};

export default demo;
