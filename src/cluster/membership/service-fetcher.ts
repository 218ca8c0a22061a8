import { MAX_CATALOG_SIZE, MAX_SERVICES } from "../../wire/catalog";
import { MAX_LIST_LENGTH } from "../../wire/packet-checks";
import type { Piece } from "../../wire/packets";
import type { Connection } from "../connection";
import type { Peer } from "../peer";

/** Milliseconds between two looks at what is still missing. */
const PERIOD = 250;

/** Periods without a piece after which a service is asked for again, and after which it is given up. */
const ASK_AFTER = new Set([2, 4, 8, 16, 24, 32]);
const GIVE_UP_AFTER = 40;

/** Characters that the pieces of unfinished services may take: one catalog that does not deflate. */
const MAX_UNFINISHED = 1.5 * MAX_CATALOG_SIZE;

/** What a piece counts for beside its data, so that empty ones are bounded too. */
const PIECE_COST = 64;

/** Bytes of a message to allow for each digest in it. */
const DIGEST_ROOM = 100;

/** The pieces that one peer has sent. Another may deflate and cut the same service differently. */
interface Assembly {
  readonly count: number;
  readonly pieces: Map<number, string>;
  size: number;
}

/** A service that this node lacks. */
interface Want {
  /** The peers that offer it. The first is asked next. */
  readonly peers: Map<Peer, Assembly | undefined>;
  /** Periods since a piece came. */
  idle: number;
}

/** Asks for services by digest and gathers their pieces. One peer is asked, however many offer one. */
export class ServiceFetcher {
  private readonly wants = new Map<string, Want>();
  private unfinished = 0;
  private timer: NodeJS.Timeout | undefined = undefined;

  /** `onFailure` must `release` whatever is wanted from that peer. */
  constructor(
    private readonly connection: Connection,
    private readonly onFailure: (peer: Peer, reason: string) => void,
  ) {}

  /** Notes that a peer offers these missing services. Returns those that nobody is sending yet. */
  want(peer: Peer, digests: Iterable<string>): string[] {
    const due: string[] = [];
    for (const digest of digests) {
      const known = this.wants.get(digest);
      if (known === undefined && this.wants.size >= MAX_SERVICES) {
        this.onFailure(peer, `${MAX_SERVICES} services are awaited already`);
        return [];
      }
      const want: Want = known ?? { peers: new Map(), idle: 0 };
      this.wants.set(digest, want);
      want.peers.set(peer, want.peers.get(peer));
      if (known !== undefined && known.idle < 2) continue;
      want.idle = 0;
      due.push(digest);
    }
    if (this.wants.size > 0) this.timer ??= setInterval(() => this.retry(), PERIOD);
    return due;
  }

  /** Asks a peer for those of these services that are still wanted. */
  ask(peer: Peer, digests: readonly string[]): void {
    const { connection } = this;
    const wanted = digests.filter((digest) => this.wants.has(digest));
    const most = Math.min(
      MAX_LIST_LENGTH,
      Math.floor(connection.transporter.maxPayload / DIGEST_ROOM),
    );
    for (let at = 0; at < wanted.length; at += most) {
      connection.announce("CATALOG", { want: wanted.slice(at, at + most) }, peer.nodeID);
    }
  }

  /** Takes a piece, if it is wanted from this peer. Returns the service's data once that is whole. */
  take({ digest, index, count, data }: Piece, peer: Peer): string | undefined {
    const want = this.wants.get(digest);
    if (want?.peers.has(peer) !== true) return undefined;
    if (count === 1) return data;
    if (want.peers.get(peer)?.count !== count) {
      this.unfinished -= want.peers.get(peer)?.size ?? 0;
      want.peers.set(peer, { count, pieces: new Map(), size: 0 });
    }
    const assembly = want.peers.get(peer)!;
    const { pieces } = assembly;
    if (pieces.has(index)) return undefined;
    want.idle = 0;
    pieces.set(index, data);
    assembly.size += data.length + PIECE_COST;
    if ((this.unfinished += data.length + PIECE_COST) > MAX_UNFINISHED) {
      this.onFailure(peer, `the pieces of unfinished services take over ${MAX_UNFINISHED} bytes`);
    } else if (pieces.size === count) {
      return Array.from({ length: count }, (_, at) => pieces.get(at)).join("");
    }
    return undefined;
  }

  /** A service is there. Returns the peers that it was wanted for. */
  finish(digest: string): Peer[] {
    const peers = [...(this.wants.get(digest)?.peers.keys() ?? [])];
    for (const peer of peers) this.release(peer, digest);
    return peers;
  }

  /** A service is no longer wanted from this peer. */
  release(peer: Peer, digest: string): void {
    const peers = this.wants.get(digest)?.peers;
    if (peers === undefined) return;
    this.unfinished -= peers.get(peer)?.size ?? 0;
    peers.delete(peer);
    if (peers.size === 0) this.wants.delete(digest);
    if (this.wants.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private retry(): void {
    if (!this.connection.isOpen) return;
    const asks = new Map<Peer, string[]>();
    for (const [digest, want] of this.wants) {
      const { peers } = want;
      if (++want.idle >= GIVE_UP_AFTER) {
        for (const peer of [...peers.keys()]) this.onFailure(peer, "it does not send them");
      } else if (ASK_AFTER.has(want.idle)) {
        // The first has had its turn, and may be dead.
        const [first, assembly] = peers.entries().next().value!;
        peers.delete(first);
        const next = peers.set(first, assembly).keys().next().value!;
        if (asks.has(next)) asks.get(next)!.push(digest);
        else asks.set(next, [digest]);
      }
    }
    for (const [peer, digests] of asks) this.ask(peer, digests);
  }
}
