import type { LocalNode } from "./transporter";

/** A node's heartbeat, as the store holds it. */
export interface Beat {
  readonly nodeID: string;
  /** The start of the node's instance ID. */
  readonly instance: string;
  /** The `seq` of its description. */
  readonly seq: number;
  /** Moves by at least 1 each time that the node writes the beat. */
  readonly stamp: number;
  /** The HEARTBEAT packet, unchecked. */
  readonly packet: unknown;
}

/** What a node keeps in the store. */
export interface Entry {
  readonly seq: number;
  /** Gives the INFO packet. It is asked only if `seq` is new, or the store has lost the packet. */
  info(): object;
  /** If it is given, an INFO packet that the store refuses as too large is left out, and this hears why. */
  readonly tooLarge?: (reason: string) => void;
  readonly heartbeat: object;
  /** Seconds after which the store drops the entry, unless it is written again. */
  readonly lease: number;
}

/**
 * A store in which the nodes keep their heartbeats and descriptions. It connects on first use, and
 * again after a failure. Every method settles within seconds, and one is called at a time.
 */
export interface Discoverer {
  /** For messages; it holds no credentials. */
  readonly address: string;
  write(node: LocalNode, entry: Entry): Promise<void>;
  /** The beats of all nodes in the namespace. */
  beats(node: LocalNode): Promise<Beat[]>;
  /** The INFO packet of another node, unchecked; undefined if there is none. */
  info(node: LocalNode, nodeID: string): Promise<unknown>;
  /** Deletes what `write` has stored. */
  remove(node: LocalNode): Promise<void>;
  /** Ends the connection at once, and whatever waits on it. */
  close(): void;
  /** Whether an error is the store's refusal of the login or of a right. */
  isMistake(error: unknown): boolean;
}
