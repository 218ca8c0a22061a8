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
  /** True once a node that passed this check at the same time has won the ID. */
  isLost = false;
  private settle: ((taken: boolean | undefined) => void) | undefined = undefined;

  constructor(private readonly wire: Wire) {}

  /** Rejects if the ID is taken. */
  async verify(): Promise<void> {
    const { wire } = this;
    this.isLost = false;
    const alias = `$claim-${randomUUID()}`;
    let timer: NodeJS.Timeout | undefined;
    const verdict = new Promise<boolean | undefined>((resolve) => (this.settle = resolve));
    const unsubscribe = wire.transporter.subscribe(wire.topic("PONG", alias), () =>
      this.settle?.(true),
    );
    try {
      await wire.transporter.flush();
      const ping = wire.seal("PING", { id: alias, time: Date.now() }, alias);
      wire.publish(wire.topic("PING", wire.nodeID), ping, CLAIM_RECEIPT);
      const settle = this.settle!;
      // After a stall the timer runs first, with the verdict still unread.
      timer = setTimeout(() => {
        wire.transporter.flush().then(
          () => settle(undefined),
          () => settle(false),
        );
      }, PATIENCE);
      const taken = await verdict;
      if (taken === true) throw this.refusal();
      if (taken === undefined) {
        wire.logger.warn(
          `The server did not report the node ID '${wire.nodeID}' as free, and no node answered under it. If a wildcard subscriber, such as a monitor, listens on '${wire.topic("PING", wire.nodeID)}', dead nodes are noticed only by their heartbeats.`,
        );
      }
    } finally {
      clearTimeout(timer);
      unsubscribe().catch(() => {});
    }
  }

  /** The error for a taken ID. */
  refusal(): Error {
    return new BrokerOptionsError(
      `The node ID '${this.wire.nodeID}' is in use by another live node. Give each node its own 'nodeID', or leave the option out.`,
    );
  }

  /** Ends the wait: nobody listens under the ID, or no answer can come any more. */
  release(): void {
    this.settle?.(false);
  }
}
