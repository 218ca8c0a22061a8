// Is that node alive, and what happens to what it owes? This file decides both, and nothing else
// does. It is pure: signs go in, and a state and a verdict come out.

/** What this node believes about another. */
export type PeerState =
  /** Nothing speaks against it. */
  | { readonly name: "up" }
  /** It owes something and has been silent for a moment, so it is being probed. */
  | { readonly name: "suspect" }
  /** The road is gone, not the node: this node lost its connection, or that one is just back. */
  | { readonly name: "away"; readonly cause: "disconnected" | "rejoining" }
  /** It gets no more work until it announces itself again. */
  | { readonly name: "gone"; readonly cause: "left" | "no-listener" | "no-heartbeat" };

/** One piece of evidence about another node. */
export type Sign =
  /** A packet came from it. */
  | { readonly name: "packet" }
  /** It owes an answer or a chunk, and nothing came from it for one tick. */
  | { readonly name: "overdue" }
  /** Nothing came from it for `heartbeatTimeout`. */
  | { readonly name: "no-heartbeat" }
  /** The server says that nobody listened to the message with this number. */
  | { readonly name: "no-listener"; readonly message: number }
  /** It said that it is leaving. */
  | { readonly name: "goodbye" }
  /** It asked everyone who is there, as a node does when it has just connected. */
  | { readonly name: "hello" }
  /** It described itself, as the same run of the node or as a new one. */
  | { readonly name: "info"; readonly restarted: boolean }
  /** This node lost its connection. */
  | { readonly name: "disconnected" }
  /** This node has its connection back. */
  | { readonly name: "reconnected" };

/** What becomes of the calls that await an answer from a peer. */
export type CallsVerdict =
  /** No answer can come. */
  | { readonly name: "reject" }
  /** The server may yet report some as undelivered, so they are rejected after a round trip to it. */
  | { readonly name: "drain" }
  /** Those sent before this message wait a moment more, for answers that are on their way. */
  | { readonly name: "expire"; readonly before: number }
  /** Some requests or answers may be lost, so the peer is asked which calls it has. */
  | { readonly name: "verify" };

/** What becomes of everything that a peer owes. */
export interface Verdict {
  /** Why, in words that fit into an error message. */
  readonly reason: string;
  readonly calls: CallsVerdict;
  /** Whether the streams and pings shared with the peer end. */
  readonly endsStreams: boolean;
}

/** The outcome of a sign. Without a verdict, whatever waits goes on waiting. */
export interface Transition {
  readonly state: PeerState;
  readonly verdict?: Verdict;
}

/** The state of a peer that was just heard of. */
export const UP: PeerState = { name: "up" };

const REJECT: CallsVerdict = { name: "reject" };

function lost(state: PeerState, reason: string, calls = REJECT, endsStreams = true): Transition {
  return { state, verdict: { reason, calls, endsStreams } };
}

/** What a sign means for a peer in this state. */
export function transition(state: PeerState, sign: Sign): Transition {
  switch (sign.name) {
    case "packet":
      return { state: state.name === "suspect" ? UP : state };
    case "overdue":
      return { state: state.name === "up" ? { name: "suspect" } : state };
    case "no-heartbeat":
      return lost({ name: "gone", cause: "no-heartbeat" }, "the node sends no heartbeats");
    case "no-listener":
      return lost({ name: "gone", cause: "no-listener" }, "the node is gone", {
        name: "expire",
        before: sign.message,
      });
    case "goodbye":
      return lost({ name: "gone", cause: "left" }, "the node has left", { name: "drain" });
    case "hello":
      return lost({ name: "away", cause: "rejoining" }, "the node lost its connection", {
        name: "verify",
      });
    case "info": {
      if (!sign.restarted) return { state: UP };
      // The old run's streams ended with the new run's hello, and that may have opened its own since.
      const saidHello = state.name === "away" && state.cause === "rejoining";
      return lost(UP, "the node has restarted", REJECT, !saidHello);
    }
    case "disconnected":
      return lost(
        state.name === "gone" ? state : { name: "away", cause: "disconnected" },
        "this node lost its connection, so the answer may be lost",
      );
    case "reconnected":
      return { state: state.name === "away" ? UP : state };
  }
}
