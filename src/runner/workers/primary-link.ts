import cluster, { type Worker } from "node:cluster";
import type { ProbeSource } from "../probes";
import { type Envelope, type Order, type Report, WORKER_VARIABLE } from "./messages";

/** A worker's end of the channel to the primary. */
export class PrimaryLink {
  private sent: Promise<unknown> = Promise.resolve();

  constructor(
    /** This worker's number, from 1. Its replacement after a crash has the same one. */
    readonly worker: number,
    private readonly channel: Worker,
  ) {}

  /** Tells the primary, if it is still there. */
  send(report: Report): void {
    this.sent = new Promise((resolve) => this.channel.send({ isomer: report }, resolve));
  }

  /** Resolves once every report has left this process. */
  async flush(): Promise<void> {
    await this.sent;
  }

  /** Answers the primary's questions, and calls `stop` when it says so or is gone. */
  listen(probes: ProbeSource, stop: () => void): void {
    const obey = async (order: Order): Promise<void> => {
      if (order.type === "stop") return stop();
      this.send({ type: "answer", id: order.id, value: await probes[order.type]() });
    };
    process.on("message", (message: Envelope<Order> | null) => {
      // Without an answer, the primary counts this worker out of that one probe.
      if (message?.isomer !== undefined) obey(message.isomer).catch(() => {});
    });
    process.prependListener("disconnect", () => {
      // Otherwise Node ends an orphaned worker at once, in the middle of its calls.
      this.channel.exitedAfterDisconnect = true;
      stop();
    });
    this.send({ type: "listening" });
  }
}

/** The link to the primary, if `--instances` started this process. */
export function linkToPrimary(): PrimaryLink | undefined {
  const number = Number(process.env[WORKER_VARIABLE]);
  return cluster.worker && number > 0 ? new PrimaryLink(number, cluster.worker) : undefined;
}
