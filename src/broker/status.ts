/** Where a broker is in its life. A stopped broker can start again. */
export type BrokerState = "created" | "starting" | "started" | "stopping" | "stopped";

/** A broker's state, for the classes that read it. Only its `Lifecycle` changes it. */
export class Status {
  state: BrokerState = "created";

  /** Whether it is between `start()` and the end of `stop()`. */
  get isRunning(): boolean {
    return this.state !== "created" && this.state !== "stopped";
  }
}
