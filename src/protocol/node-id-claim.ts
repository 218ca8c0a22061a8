import { randomUUID } from "node:crypto";
import { BrokerOptionsError } from "../core/errors";
import type { Wire } from "./wire";

/** Milliseconds to wait when something listens on the ID's topic but does not answer. */
const PATIENCE = 1000;

/** The receipt of the ping that looks for another holder of the ID. */
export const CLAIM_RECEIPT = "0.0";

/**
 * Finds out whether a live node has this node's ID, by pinging that ID under a borrowed name. It
 * must come before any packet under the real ID: a Moleculer node exits on seeing its own in an INFO.
 */
export class NodeIDClaim {
  private settle: ((taken: boolean) => void) | undefined = undefined;

  constructor(private readonly wire: Wire) {}

  /** Rejects if the ID is taken. */
  async verify(): Promise<void> {
    const { wire } = this;
    const alias = `$claim-${randomUUID()}`;
    let timer: NodeJS.Timeout | undefined;
    const verdict = new Promise<boolean>((resolve) => {
      this.settle = resolve;
      timer = setTimeout(resolve, PATIENCE, false);
    });
    const unsubscribe = wire.transporter.subscribe(wire.topic("PONG", alias), () =>
      this.settle?.(true),
    );
    try {
      await wire.transporter.flush();
      const ping = wire.seal("PING", { id: alias, time: Date.now() }, alias);
      wire.publish(wire.topic("PING", wire.nodeID), ping, CLAIM_RECEIPT);
      if (await verdict) {
        throw new BrokerOptionsError(
          `The node ID '${wire.nodeID}' is in use by another live node. Give each node its own 'nodeID', or leave the option out.`,
        );
      }
    } finally {
      clearTimeout(timer);
      unsubscribe().catch(() => {});
    }
  }

  /** Ends the wait: nobody listens under the ID, or the node is stopping. */
  release(): void {
    this.settle?.(false);
  }
}
