import cluster, { type Worker } from "node:cluster";
import { type Envelope, type Order, type Report, WORKER_VARIABLE } from "./messages";

/** Milliseconds before a crashed worker is replaced: doubling from the first to the longest. */
const FIRST_DELAY = 100;
const LONGEST_DELAY = 30_000;

/** Milliseconds that a worker must live for the delay to start over. */
const STABLE_TIME = 30_000;

/** Replacements in a row that may fail to start. */
const MAX_FAILED_STARTS = 5;

/** Milliseconds that a probe waits for a worker; below the one second that Kubernetes allows. */
const ANSWER_PATIENCE = 800;

/** What a slot tells the primary. */
export interface SlotListener {
  /** The worker has crashed and is replaced, or did not stop cleanly. */
  warn(message: string): void;
  /** The worker cannot be brought up. */
  failed(message: string): void;
  quit(): void;
  /** The slot is empty for good. */
  ended(isClean: boolean): void;
}

/** One worker's number, and the process that has it: the first, and each replacement. */
export class WorkerSlot {
  /** Whether one of its processes has ever started. */
  hasStarted = false;

  private worker: Worker | undefined;
  private isListening = false;
  private isStopping = false;
  private crashes = 0;
  private failedStarts = 0;
  private restart: NodeJS.Timeout | undefined;
  private lastQuestion = 0;
  private readonly questions = new Map<number, (value: string | undefined) => void>();

  constructor(
    private readonly number: number,
    private readonly listener: SlotListener,
  ) {
    this.fork();
  }

  /** Has the worker drain and exit. */
  stop(): void {
    this.isStopping = true;
    if (this.restart !== undefined) {
      clearTimeout(this.restart);
      this.listener.ended(true);
    } else if (this.isListening) this.send({ type: "stop" });
  }

  /** Ends the worker at once. */
  kill(): void {
    this.worker?.process.kill("SIGKILL");
  }

  /** The worker's answer; undefined if it is down or too slow. */
  ask(type: "readiness" | "metrics"): Promise<string | undefined> {
    if (!this.isListening) return Promise.resolve(undefined);
    const id = ++this.lastQuestion;
    return new Promise((resolve) => {
      const settle = (value?: string): void => {
        clearTimeout(timer);
        this.questions.delete(id);
        resolve(value);
      };
      const timer = setTimeout(settle, ANSWER_PATIENCE);
      this.questions.set(id, settle);
      this.send({ type, id });
    });
  }

  private send(order: Order): void {
    // A channel that has closed means an exit, which is handled there.
    this.worker?.send({ isomer: order }, () => {});
  }

  private fork(): void {
    this.restart = undefined;
    const worker = (this.worker = cluster.fork({ [WORKER_VARIABLE]: this.number }));
    let startedAt: number | undefined;
    let failure: string | undefined;
    worker.on("error", (error) => (failure ??= error.message));
    worker.on("message", (message: Envelope<Report> | null) => {
      const report = message?.isomer;
      switch (report?.type) {
        case "listening":
          this.isListening = true;
          if (this.isStopping) this.stop();
          break;
        case "started":
          this.hasStarted = true;
          startedAt = performance.now();
          break;
        case "failed":
          failure ??= report.message;
          break;
        case "finished":
          this.isStopping = true;
          break;
        case "quit":
          return this.listener.quit();
        case "answer":
          return this.questions.get(report.id)?.(report.value);
      }
    });
    // Unlike "exit", this comes after the worker's last message.
    worker.process.once("close", (code, signal) => {
      const wasListening = this.isListening;
      this.worker = undefined;
      this.isListening = false;
      const cause = failure ?? `It ended with ${signal ?? `code ${code}`}.`;
      if (!this.isStopping) return this.replace(cause, startedAt);
      // Ctrl-C ends a worker that has not yet set up its handlers.
      const isClean = code === 0 || (!wasListening && signal !== null);
      if (!isClean) this.listener.warn(`Worker ${this.number} did not stop cleanly: ${cause}`);
      this.listener.ended(isClean);
    });
  }

  private replace(cause: string, startedAt: number | undefined): void {
    this.failedStarts = startedAt === undefined ? this.failedStarts + 1 : 0;
    if (!this.hasStarted || this.failedStarts >= MAX_FAILED_STARTS) {
      this.listener.failed(`Worker ${this.number} could not start: ${cause}`);
      return this.listener.ended(false);
    }
    if (startedAt !== undefined && performance.now() - startedAt > STABLE_TIME) this.crashes = 0;
    const delay = Math.min(FIRST_DELAY * 2 ** this.crashes++, LONGEST_DELAY);
    this.listener.warn(`Worker ${this.number} is down, and restarts in ${delay} ms. ${cause}`);
    this.restart = setTimeout(() => this.fork(), delay);
  }
}
