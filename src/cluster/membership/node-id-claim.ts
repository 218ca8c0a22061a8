import { randomUUID } from "node:crypto";
import { BrokerOptionsError } from "../../core/errors";
import type { Announcer } from "./announcer";
import { readsCatalogs } from "../../wire/catalog";
import type { Description, Introduction } from "../../wire/packets";
import type { Connection } from "../connection";
import type { Peer } from "../peer";

/** Milliseconds to wait when something listens on the ID's topic but does not answer. */
const TIMEOUT = 1000;

/** The receipt of the ping that looks for another holder of the ID. */
export const CLAIM_RECEIPT = "0.0";

/** `silent`: the ping was delivered to something that did not answer. */
type Verdict = "taken" | "released" | "silent";

/**
 * Finds out whether a live node has this node's ID, by pinging that ID under a borrowed name. It
 * must come before any packet under the real ID: a Moleculer node exits on seeing its own in an INFO.
 */
export class NodeIDClaim {
  /** True once a node that passed this check at the same time has won the ID. */
  private isLost = false;
  private settle: ((verdict: Verdict) => void) | undefined = undefined;

  constructor(
    private readonly connection: Connection,
    private readonly announcer: Announcer,
    private readonly onLost: () => void,
  ) {}

  /** Rejects if the ID is taken. */
  async verify(): Promise<void> {
    const { connection } = this;
    this.isLost = false;
    // Every server allows these characters in a topic.
    const alias = `_claim-${randomUUID()}`;
    let timer: NodeJS.Timeout | undefined;
    const settled = new Promise<Verdict>((resolve) => (this.settle = resolve));
    const unsubscribe = connection.transporter.subscribe(connection.topic("PONG", alias), () =>
      this.settle?.("taken"),
    );
    try {
      await connection.transporter.flush();
      const ping = connection.encode("PING", { id: alias, time: Date.now() }, alias);
      connection.publish(connection.topic("PING", connection.nodeID), ping, CLAIM_RECEIPT);
      const settle = this.settle!;
      // After a stall the timer runs first, with the verdict still unread.
      timer = setTimeout(() => {
        connection.transporter.flush().then(
          () => settle("silent"),
          () => settle("released"),
        );
      }, TIMEOUT);
      const verdict = await settled;
      if (verdict === "taken") throw this.refusal();
      if (verdict === "silent" && connection.transporter.reportsUndelivered !== false) {
        connection.logger.warn(
          `The server did not report the node ID '${connection.nodeID}' as free, and no node answered under it. If a wildcard subscriber, such as a monitor, listens on '${connection.topic("PING", connection.nodeID)}', dead nodes are noticed only by their heartbeats.`,
        );
      }
    } finally {
      clearTimeout(timer);
      unsubscribe().catch(() => {});
    }
  }

  /** Throws if a node that started at the same time has won the ID. */
  throwIfLost(): void {
    if (this.isLost) throw this.refusal();
  }

  /** Ends the wait: nobody listens under the ID, or no answer can come any more. */
  release(): void {
    this.settle?.("released");
  }

  /** A DISCOVER came under this node's ID: its own, or a twin's. */
  onOwnDiscover(said: Introduction, self: Peer): void {
    const { instanceID } = said;
    // Moleculer sends no `instanceID`, and would exit on an INFO under its own ID.
    if (typeof instanceID !== "string" || instanceID === this.connection.instanceID) return;
    this.onTwin(instanceID < this.connection.instanceID);
    self.readsCatalogs = readsCatalogs(said);
    this.announcer.send(self);
  }

  /** A description came under this node's ID: its own, or a twin's. */
  onOwnInfo({ instanceID, seq }: Description): void {
    if (instanceID === this.connection.instanceID) return;
    // `seq` is 1 until a node's first announcement.
    this.onTwin(seq !== 1 || (instanceID ?? "") < this.connection.instanceID);
  }

  /**
   * Nodes that start at once can all find an ID free. The first to announce it keeps it, or else
   * the one with the least `instanceID`.
   */
  private onTwin(hasPrecedence: boolean): void {
    const { connection } = this;
    if (this.announcer.hasBegun) {
      const message = `Another node uses this node's ID '${connection.nodeID}'. Give each its own 'nodeID'.`;
      connection.warn("twin", message);
    } else if (hasPrecedence) {
      this.isLost = true;
      this.onLost();
    }
  }

  private refusal(): Error {
    return new BrokerOptionsError(
      `The node ID '${this.connection.nodeID}' is in use by another live node. Give each node its own 'nodeID', or leave the option out.`,
    );
  }
}
