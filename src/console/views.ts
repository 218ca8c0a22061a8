// What the console's server sends to its page. Null is "unknown", never zero. Rates are per second,
// durations in milliseconds, and times in milliseconds since 1970.

/** The answer to every question: a view, with what the page's frame shows. */
export interface Answer<View> {
  status: Status;
  view: View;
}

/** The console's own standing. */
export interface Status {
  namespace: string;
  nodeID: string;
  connected: boolean;
  readOnly: boolean;
  now: number;
}

/** The last ten seconds of some calls. `errorShare` and `hitShare` are from 0 to 1. */
export interface Figures {
  rate: number | null;
  errorShare: number | null;
  hitShare: number | null;
  p50: number | null;
  p95: number | null;
  p99: number | null;
}

/** The last minutes of some calls, oldest first. */
export type History = Record<Exclude<keyof Figures, "hitShare">, (number | null)[]> & {
  times: number[];
};

/** The calls or events from one service to another. `from` is null for code outside any handler. */
export interface Edge {
  from: string | null;
  to: string;
  kind: "action" | "event";
  rate: number;
  errorShare: number;
}

/** The whole cluster, and a map of its services. */
export interface Overview {
  figures: Figures;
  history: History;
  nodes: number;
  /** Available nodes that give no figures. */
  silentNodes: number;
  /** Services that match the search, of which `services` are the busiest and their neighbours. */
  total: number;
  services: { name: string; replicas: number; rate: number | null; errorShare: number | null }[];
  edges: Edge[];
  /** The handlers of those services that fail most, or whose breaker has tripped. */
  troubles: HandlerRow[];
}

/** A node. `cpu` is a percentage, and `memory` is in bytes. */
export interface NodeRow {
  id: string;
  kind: "Isomer" | "Moleculer" | "sidecar" | "console" | null;
  version: string;
  runtime: string;
  hostname: string | null;
  state: "up" | "suspect" | "away" | "gone";
  cause: string | null;
  /** Why a node that could give figures gives none. */
  problem: string | null;
  services: string[];
  rate: number | null;
  cpu: number | null;
  /** Whether `cpu` is that of the machine, as a heartbeat gives it, and not of the process. */
  isMachineCpu: boolean;
  memory: number | null;
  running: number | null;
}

/** A node has come or gone. */
export interface NodeChange {
  time: number;
  nodeID: string;
  change: "joined" | "returned" | "left" | "lost";
}

/** One page of the rows that match a search. */
export interface Page<Row> {
  total: number;
  offset: number;
  size: number;
  rows: Row[];
}

/** The nodes, and their comings and goings, newest first. */
export interface Nodes extends Page<NodeRow> {
  changes: NodeChange[];
}

/** An action or an event handler, over all of its replicas. */
export interface HandlerRow extends Figures {
  key: string;
  kind: "action" | "event";
  name: string;
  service: string;
  replicas: number;
  /** Available replicas that give no figures. */
  silentReplicas: number;
  /** The worst state among its callers' breakers; null if none is tripped. */
  breaker: "open" | "half-open" | null;
  rates: (number | null)[];
}

/** A handler with all that is known of it. */
export interface HandlerDetail extends HandlerRow {
  history: History;
  policies: Record<string, unknown>;
  settings: unknown;
  nodes: { id: string; available: boolean; reports: boolean }[];
  breakers: { caller: string; nodeID: string; state: string }[];
}

/** One run of a handler. */
export interface Run {
  nodeID: string;
  kind: "action" | "event" | "schedule";
  name: string;
  service: string;
  requestID: string;
  caller: string | null;
  time: number;
}

/** A run that threw. */
export interface Failure extends Run {
  number: number;
  type: string;
  code: number | null;
  message: string;
  stack: string;
  isTraced?: boolean;
}

/** A run in a trace. */
export interface Span extends Run {
  id: string;
  parentID: string | null;
  duration: number;
  cached: boolean;
  error: string | null;
}

/** A traced request. */
export interface TraceRow {
  requestID: string;
  name: string;
  time: number;
  duration: number;
  spans: number;
  nodes: number;
  failed: boolean;
}

/** The store's side of the cluster. `problem` says why it could not be read. */
export interface Durable {
  problem: string | null;
  groups: { group: string; event: string; lag: number; deadLetters: number; dropped: number }[];
  letters: {
    id: string;
    event: string;
    group: string;
    attempts: number;
    nodeID: string;
    failedAt: number;
    message: string;
    stack: string;
    content: unknown;
  }[];
  hasMore: boolean;
  schedules: {
    name: string;
    cron: string;
    timezone: string;
    nextRun: number | null;
    lastRun: number | null;
    nodes: string[];
  }[];
}

/** What the form begins with. Each example is JSON. */
export interface Template {
  description: string | null;
  /** Whether the event has a durable handler, for which it should be stored. */
  durable: boolean;
  params: string;
  headers: string;
  meta: string;
  fields: { name: string; type: string; required: boolean }[];
}

/** A call or an event that the form sends. */
export interface Message {
  kind: "call" | "emit" | "broadcast";
  name: string;
  params?: unknown;
  headers?: Record<string, unknown>;
  meta?: Record<string, unknown>;
  durable?: boolean;
}

/** How a message fared. */
export interface Outcome {
  requestID: string;
  duration: number;
  result?: unknown;
  error?: {
    name: string;
    code: unknown;
    type: unknown;
    message: string;
    issues: { field: string; message: string }[];
    data: unknown;
  };
  headers: unknown;
  meta: unknown;
}

/** The latest events of one pattern, newest first. */
export interface Tail {
  heard: number;
  events: { number: number; time: number; name: string; sender: string; payload: string }[];
}
