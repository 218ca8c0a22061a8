// Is that node alive, and what happens to what it owes? This file decides both, and nothing else
// does. It is pure: signs go in, and a state and a verdict come out. Time is counted in ticks.

/** What this node believes about another. `left` counts the ticks until the state runs out. */
export type PeerState =
  /** Nothing speaks against it. */
  | { readonly name: "up" }
  /** It owes something and has been silent for this many ticks, so it is being probed. */
  | { readonly name: "suspect"; readonly cause: "silent"; readonly ticks: number }
  /** Nobody listens under its ID on a settled server. It is dead, unless it is back in a moment. */
  | { readonly name: "suspect"; readonly cause: "no-listener"; readonly left: number }
  /**
   * The road is gone, not the node: this node lost its connection, the servers are changing, or
   * that node has only just connected again.
   */
  | {
      readonly name: "away";
      readonly cause: "disconnected" | "unsettled" | "rejoining";
      readonly left: number;
    }
  /**
   * It gets no more calls until it announces itself again. While there are ticks `left`, what this
   * node does for it goes on, since a node that has only lost its own connection looks the same.
   */
  | {
      readonly name: "gone";
      readonly cause: "left" | "no-listener" | "no-heartbeat" | "unreachable";
      readonly left: number;
    };

/** One piece of evidence about another node. */
export type Sign =
  /** A packet came from it. */
  | { readonly name: "packet" }
  /** It has shown on its link that it hears this node. */
  | { readonly name: "answered" }
  /** It owes something, and nothing came from it for one tick. */
  | { readonly name: "overdue" }
  /** Nothing came from it for `heartbeatTimeout`. */
  | { readonly name: "no-heartbeat" }
  /** It has acknowledged nothing for longer than `heartbeatTimeout` and the grace together. */
  | { readonly name: "unreachable" }
  /** The server says that nobody listened to a message. Unless it `isSettled`, a road may be cut. */
  | { readonly name: "no-listener"; readonly message: number; readonly isSettled: boolean }
  /** It has given up frames that never came here. */
  | { readonly name: "skipped" }
  /** It said that it is leaving. */
  | { readonly name: "goodbye" }
  /** It asked everyone who is there, as a node does when it has just connected. */
  | { readonly name: "hello" }
  /** It described itself. */
  | { readonly name: "info" }
  /** Another run of the node has taken its place. */
  | { readonly name: "restart" }
  /** The servers are changing. */
  | { readonly name: "unsettled" }
  /** This node lost its connection. */
  | { readonly name: "disconnected" }
  /** This node has its connection back. */
  | { readonly name: "reconnected" }
  /** One tick has passed. */
  | { readonly name: "tick" };

/** What holds between this node and a peer. */
export interface Terms {
  /** Whether they have a link, so that a gap in the connection loses nothing. */
  readonly resumes: boolean;
  /** `reconnectGrace`, in ticks; at least 1. */
  readonly grace: number;
}

/** What becomes of the calls that await an answer from a peer. */
export type CallsVerdict =
  /** No answer is awaited any longer. */
  | { readonly name: "reject" }
  /** The server may yet report some as undelivered, so they are rejected after a round trip to it. */
  | { readonly name: "drain" }
  /** Those sent before this message wait a moment more, for answers that are on their way. */
  | { readonly name: "expire"; readonly before: number }
  /** Some requests or answers may be lost, so the peer is asked which calls it has. */
  | { readonly name: "verify" };

/** What becomes of everything that a peer owes, and is owed. */
export interface Verdict {
  /** Why, in words that fit into an error message. */
  readonly reason: string;
  readonly calls: CallsVerdict;
  /** Which streams end: none, those of this node's calls, or those of the peer's calls too. */
  readonly streams: "none" | "ours" | "all";
  /** Whether what its link has kept for it is given up. */
  readonly discards?: boolean;
  /** Whether the handlers that run for it are aborted. */
  readonly aborts?: boolean;
}

/** The outcome of a sign. Without a verdict, whatever waits goes on waiting. */
export interface Transition {
  readonly state: PeerState;
  readonly verdict?: Verdict;
}

/** The state of a peer that was just heard of. */
export const UP: PeerState = { name: "up" };

/** Ticks in which a node that does not listen can still come back, or the servers report a change. */
const CONFIRM_TICKS = 4;

/** Ticks of silence after which other nodes are preferred. */
const AVOID_AFTER = 8;

const REJECT: CallsVerdict = { name: "reject" };
const VERIFY: CallsVerdict = { name: "verify" };

const REASONS = {
  left: "the node has left",
  "no-listener": "the node is gone",
  "no-heartbeat": "the node sends no heartbeats",
  unreachable: "the node acknowledges nothing that it is sent",
  disconnected: "this node lost its connection, so the answer may be lost",
} as const;

type Gone = Extract<PeerState, { name: "gone" }>;

/** The ticks until a state runs out; 0 if it never does, or has already. */
export function ticksLeft(state: PeerState): number {
  return "left" in state ? state.left : 0;
}

/** Whether work should go to another node if one can take it. */
export function isAvoided(state: PeerState): boolean {
  if (state.name === "suspect") return state.cause !== "silent" || state.ticks >= AVOID_AFTER;
  return state.name === "gone" || (state.name === "away" && state.cause === "unsettled");
}

/** This node's calls end now. What it does for the peer ends once the `left` ticks have passed. */
function gone(cause: Gone["cause"], left: number, terms: Terms, calls = REJECT): Transition {
  const streams = terms.resumes && cause !== "left" ? "ours" : "all";
  return {
    state: { name: "gone", cause, left },
    verdict: { reason: REASONS[cause], calls, streams },
  };
}

/** Everything ends. A node that left in good order leaves no write half done, so its handlers run on. */
function goneForGood(cause: Gone["cause"]): Transition {
  const aborts = cause !== "left";
  return {
    state: { name: "gone", cause, left: 0 },
    verdict: { reason: REASONS[cause], calls: REJECT, streams: "all", discards: true, aborts },
  };
}

function disconnectedForGood(state: PeerState): Transition {
  return {
    state: state.name === "gone" ? state : { name: "away", cause: "disconnected", left: 0 },
    verdict: { reason: REASONS.disconnected, calls: REJECT, streams: "all", discards: true },
  };
}

function onNoListener(
  state: PeerState,
  sign: Extract<Sign, { name: "no-listener" }>,
  terms: Terms,
): Transition {
  const { resumes, grace } = terms;
  if (!resumes) {
    const left = (state.name === "gone" && state.left) || grace;
    const cause = state.name === "gone" && state.cause === "left" ? "left" : "no-listener";
    return gone(cause, left, terms, { name: "expire", before: sign.message });
  }
  if (ticksLeft(state) > 0) return { state };
  if (state.name === "gone") return gone(state.cause, grace, terms);
  if (!sign.isSettled) return { state: { name: "away", cause: "unsettled", left: grace } };
  return { state: { name: "suspect", cause: "no-listener", left: CONFIRM_TICKS } };
}

function onTick(state: PeerState, terms: Terms): Transition {
  if (!("left" in state) || state.left === 0) return { state };
  if (state.left > 1) return { state: { ...state, left: state.left - 1 } };
  switch (state.name) {
    case "suspect":
      return gone("no-listener", Math.max(1, terms.grace - CONFIRM_TICKS), terms);
    case "away":
      return state.cause === "disconnected"
        ? disconnectedForGood(state)
        : goneForGood("no-listener");
    case "gone":
      return goneForGood(state.cause);
  }
}

function onRestart(state: PeerState): Transition {
  // Moleculer's hello does not say which run it is from. The old run's streams ended with that
  // hello, and the new one may have opened streams and started handlers since.
  const saidHello = state.name === "away" && state.cause === "rejoining";
  const hadLeft = state.name === "gone" && state.cause === "left";
  return {
    state: state.name === "gone" ? { ...state, left: 0 } : UP,
    verdict: {
      reason: "the node has restarted",
      calls: REJECT,
      streams: saidHello ? "none" : "all",
      discards: true,
      aborts: !saidHello && !hadLeft,
    },
  };
}

/** What a sign means for a peer in this state. */
export function transition(state: PeerState, sign: Sign, terms: Terms): Transition {
  const { resumes, grace } = terms;
  const isSilent = state.name === "suspect" && state.cause === "silent";
  switch (sign.name) {
    case "packet":
      return { state: isSilent ? UP : state };
    case "answered":
      return { state: state.name === "gone" ? state : UP };
    case "overdue":
      if (state.name !== "up" && !isSilent) return { state };
      return { state: { name: "suspect", cause: "silent", ticks: isSilent ? state.ticks + 1 : 1 } };
    case "no-heartbeat":
      if (state.name === "gone" && state.cause === "left") return goneForGood("left");
      return gone("no-heartbeat", grace, terms);
    case "unreachable":
      return goneForGood("unreachable");
    case "no-listener":
      return onNoListener(state, sign, terms);
    case "skipped":
      return {
        state,
        verdict: { reason: "the node gave up waiting for this one", calls: VERIFY, streams: "all" },
      };
    case "goodbye":
      return gone("left", grace, terms, { name: "drain" });
    case "hello":
      if (resumes) return { state };
      return {
        state: { name: "away", cause: "rejoining", left: 0 },
        verdict: { reason: "the node lost its connection", calls: VERIFY, streams: "all" },
      };
    case "info":
      return { state: UP };
    case "restart":
      return onRestart(state);
    case "unsettled":
      if (state.name !== "suspect" || isSilent) return { state };
      return { state: { name: "away", cause: "unsettled", left: grace } };
    case "disconnected":
      if (!resumes) return disconnectedForGood(state);
      if (state.name === "gone") return { state };
      return { state: { name: "away", cause: "disconnected", left: grace } };
    case "reconnected":
      return { state: state.name === "away" ? UP : state };
    case "tick":
      return onTick(state, terms);
  }
}
