import type { Node } from "../../registry/node";
import type { Connection } from "../connection";
import { CpuMeter } from "./cpu-meter";

/** Tells everyone at intervals that this node is alive, and how busy its machine is. */
export class Heartbeat {
  private timer: NodeJS.Timeout | undefined = undefined;

  /** `interval` is in milliseconds; 0 sends none. */
  constructor(
    private readonly connection: Connection,
    private readonly localNode: Node,
    private readonly interval: number,
  ) {}

  start(): void {
    if (this.interval === 0) return;
    const meter = new CpuMeter();
    this.timer = setInterval(() => {
      const cpu = (this.localNode.cpu = meter.read());
      this.connection.announce("HEARTBEAT", { cpu });
    }, this.interval);
  }

  stop(): void {
    clearInterval(this.timer);
  }
}
