import { cpus } from "node:os";

/** Measures the machine's CPU usage between one reading and the next. */
export class CpuMeter {
  private idle = 0;
  private total = 0;

  /** Percent; the first reading covers the time since boot. */
  read(): number {
    let idle = 0;
    let total = 0;
    for (const { times } of cpus()) {
      idle += times.idle;
      total += times.user + times.nice + times.sys + times.idle + times.irq;
    }
    const usage = total > this.total ? 1 - (idle - this.idle) / (total - this.total) : 0;
    [this.idle, this.total] = [idle, total];
    return Math.round(usage * 100);
  }
}
