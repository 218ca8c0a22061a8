/** What one process does: an export of a file in `contenders/`, and its arguments. */
export interface Role {
  module: string;
  task: string;
  args: Record<string, unknown>;
}

/** One side of a comparison. */
export interface Contender {
  name: string;
  /** Processes that only serve; they start first, in order. */
  servers?: Role[];
  /** The process that is timed. */
  driver: Role;
  /** For a peer: the ratio that Isomer, the first contender, aims at. */
  target?: number;
}

/** One figure that a round yields. */
export interface Measure {
  title: string;
  unit: "/s" | "MB/s" | "ms" | "MB" | "packets";
  /** A limit that Isomer's figure should stay under. */
  limit?: number;
}

/** The same work, done by each contender. */
export interface Workload {
  id: string;
  section: "speed" | "growth" | "faults";
  /** In the order in which a round returns them. */
  measures: Measure[];
  /** Each contender gets a server of its own, whose URL is `transporter` in its arguments. */
  server?: "nats" | "jetstream" | "redis" | "mqtt" | "amqp" | "kafka" | "tcp";
  /** Milliseconds that a proxy adds to the driver's round trips. */
  delay?: number;
  /** Starts the driver anew for each round, with no warm-up. */
  cold?: boolean;
  /** Default: the run's. */
  rounds?: number;
  contenders: Contender[];
}

/** The rounds of one measure, for each contender. */
export interface Result {
  workload: Workload;
  measure: Measure;
  samples: number[][];
}
