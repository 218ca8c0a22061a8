import { setImmediate } from "node:timers";
import { MAX_NODES } from "../registry/registry";
import { Link, type LinkOwner } from "./link";
import type { Wire } from "./wire";

/** The links to other nodes, made on first use. */
export class Links implements LinkOwner {
  private readonly byNode = new Map<string, Link>();
  private readonly byIndex = new Map<number, Link>();
  private lastIndex = 0;
  private unflushed: Link[] = [];
  private isGathering = false;

  constructor(
    private readonly wire: Wire,
    readonly frameFailed: LinkOwner["frameFailed"],
  ) {}

  /** Whether there is no room for a link to another node. */
  get full(): boolean {
    return this.byNode.size >= MAX_NODES;
  }

  find(nodeID: string): Link | undefined {
    return this.byNode.get(nodeID);
  }

  /** The link that a receipt's index stands for. */
  at(index: number): Link | undefined {
    return this.byIndex.get(index);
  }

  /** `nodeID` must be a checked name. */
  to(nodeID: string): Link {
    let link = this.byNode.get(nodeID);
    if (link === undefined) {
      link = new Link(nodeID, ++this.lastIndex, this.wire, this);
      link.framed = nodeID === this.wire.nodeID;
      this.byNode.set(nodeID, link);
      this.byIndex.set(link.index, link);
    }
    return link;
  }

  all(): Iterable<Link> {
    return this.byNode.values();
  }

  remove(link: Link): void {
    this.byNode.delete(link.nodeID);
    this.byIndex.delete(link.index);
  }

  /**
   * The first frames of a turn of the event loop leave with their tick, so a lone call never waits.
   * Later ones, as from the other requests of a busy HTTP server, gather until the turn ends.
   */
  scheduleFlush(link: Link): void {
    this.unflushed.push(link);
    if (this.isGathering) return;
    this.isGathering = true;
    // From a promise job, the next tick comes once all such jobs have run, and before any I/O.
    process.nextTick(this.flush);
    setImmediate(this.endTurn);
  }

  private readonly endTurn = (): void => {
    this.isGathering = false;
    this.flush();
  };

  /** Sends every open frame; call it before a broadcast that must not overtake them. */
  readonly flush = (): void => {
    const links = this.unflushed;
    if (links.length === 0) return;
    this.unflushed = [];
    for (const link of links) link.flush();
  };
}
