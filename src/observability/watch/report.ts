/** What one handler did in one period. */
export interface HandlerFigures {
  kind: "action" | "event";
  /** The action's full name, or the event's name or pattern. */
  name: string;
  service: string;
  /** Set where these are this node's calls to another, which measures nothing itself. */
  remoteID?: string;
  /** Runs and failures for each calling service; null is code outside any handler. */
  callers: { caller: string | null; calls: number; errors: number }[];
  /** Pairs of a duration in milliseconds, rounded to within 5%, and the runs that it stands for. */
  latencies: [number, number][];
  /** How many of those runs the cache answered. */
  cached: number;
}

/** Which run of which handler a span or a failure is about. */
export interface RunRecord extends Pick<HandlerFigures, "name" | "service" | "remoteID"> {
  kind: HandlerFigures["kind"] | "schedule";
  requestID: string;
  caller: string | null;
  /** Milliseconds since 1970, on the clock of the handler's node. */
  time: number;
}

/** One run of a handler in a traced request. Its `time` is its start. */
export interface SpanRecord extends RunRecord {
  id: string;
  parentID: string | null;
  /** Milliseconds. */
  duration: number;
  cached: boolean;
  /** The type of the error that it ended in. */
  error: string | null;
}

/** What a handler threw, without the error's data, which may hold secrets. */
export interface FailureRecord extends RunRecord {
  type: string;
  code: number | null;
  message: string;
  stack: string;
}

/** What happened on a node between two questions. */
export interface WatchPeriod {
  /** Counts up from 1 within a lease. */
  number: number;
  handlers: HandlerFigures[];
  spans: SpanRecord[];
  failures: FailureRecord[];
}

/** A circuit breaker that is not closed, on the way to an action on the node `nodeID`. */
export interface TrippedBreaker {
  action: string;
  nodeID: string;
  state: "open" | "half-open";
}

/** What a node believes about another. */
export interface PeerReport {
  nodeID: string;
  state: "up" | "suspect" | "away" | "gone";
  cause: string | null;
  isIsomer: boolean;
}

/** The params of `$node.watch`. */
export interface WatchQuery {
  /** The `lease` of the last report, and the number of its last period. Default: every period kept. */
  lease?: string;
  after?: number;
  /** One request in this many is traced, and every node picks the same ones. Default 1. */
  traceEvery?: number;
  /** Asks for `peers`. Default false. */
  withPeers?: boolean;
}

/** What `$node.watch` answers. It serves the console, and a change of its shape raises `version`. */
export interface WatchReport {
  version: 1;
  /** New each time that the node begins to collect. */
  lease: string;
  periods: WatchPeriod[];
  breakers: TrippedBreaker[];
  peers?: PeerReport[];
  /** `cpu` is the percentage of one core since the last period; `memory` is resident bytes. */
  load: { cpu: number | null; memory: number; running: number };
}
