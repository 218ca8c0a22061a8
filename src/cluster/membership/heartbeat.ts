import type { Node } from "../../registry/node";
import type { Packets } from "../../wire/packets";
import type { Connection } from "../connection";
import { CpuMeter } from "./cpu-meter";

/** Milliseconds between the extra heartbeats that follow a change. */
const REPEAT_INTERVAL = 1000;

/** Tells everyone at intervals that this node is alive, how busy its machine is, and its versions. */
export class Heartbeat {
  private timer: NodeJS.Timeout | undefined = undefined;
  private repeater: NodeJS.Timeout | undefined = undefined;
  private repeatsLeft = 0;

  /**
   * `interval` and `grace` are in milliseconds. With an `interval` of 0 it sends none. `isCarried`
   * says whether a discoverer's store takes the place of the regular heartbeat.
   */
  constructor(
    private readonly connection: Connection,
    private readonly localNode: Node,
    private readonly interval: number,
    private readonly grace: number,
    private readonly isCarried: () => boolean,
  ) {}

  start(): void {
    if (this.interval === 0) return;
    const meter = new CpuMeter();
    this.timer = setInterval(() => {
      this.localNode.cpu = meter.read();
      if (!this.isCarried()) this.send();
    }, this.interval);
  }

  /**
   * Beats once a second for the length of the grace, so that a node which missed a broadcast just
   * now finds out soon after its road is back.
   */
  hurry(): void {
    if (this.timer === undefined || this.grace === 0 || this.interval <= REPEAT_INTERVAL) return;
    this.repeatsLeft = Math.ceil(Math.min(this.grace, this.interval) / REPEAT_INTERVAL) + 1;
    this.repeater ??= setInterval(() => {
      this.send();
      if (--this.repeatsLeft > 0) return;
      clearInterval(this.repeater);
      this.repeater = undefined;
    }, REPEAT_INTERVAL);
  }

  stop(): void {
    clearInterval(this.timer);
    clearInterval(this.repeater);
    this.timer = this.repeater = undefined;
  }

  packet(): Packets["HEARTBEAT"] {
    const { connection } = this;
    const versions = { instanceID: connection.instanceID, ...connection.versions };
    return { cpu: this.localNode.cpu, versions };
  }

  private send(): void {
    this.connection.announce("HEARTBEAT", this.packet());
  }
}
