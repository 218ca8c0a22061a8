import type { Context } from "../core/context";
import type { AbortListener, Lifetime } from "../core/lifetime";
import type { Node } from "../registry/node";
import type { Link } from "./link";

/** A request that awaits its answer. */
export class PendingCall {
  /** The ticket of the message that carried the request. */
  ticket = 0;
  /** For a request left to the server's queue: the nodes that may have been given it. */
  holders: Set<Link> | undefined = undefined;
  /** The sweep at which it is rejected if it still has no answer. */
  doomedAt = Infinity;
  onAbort: AbortListener | undefined = undefined;
  readonly lifetime: Lifetime | undefined;
  readonly action: string;

  /** `link` and `node` are undefined for a request left to the server's queue. */
  constructor(
    readonly id: string,
    readonly ctx: Context,
    readonly link: Link | undefined,
    readonly node: Node | undefined,
    readonly sentAt: number,
    readonly resolve: (result: unknown) => void,
    readonly reject: (error: Error) => void,
  ) {
    this.lifetime = ctx.lifetime;
    this.action = ctx.action!.name;
  }

  /** The nodes that may be working on it. */
  get links(): Iterable<Link> {
    return this.holders ?? [this.link!];
  }

  mayBeAt(link: Link): boolean {
    return this.link === link || this.holders?.has(link) === true;
  }
}
