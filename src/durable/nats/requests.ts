import { randomUUID } from "node:crypto";
import type { Msg, MsgHdrs, NatsConnection } from "nats";
import { messageOf } from "../../core/errors";
import { refused, unavailable } from "../store-errors";

/** Milliseconds without any answer after which the oldest requests fail; at most twice this. */
const PATIENCE = 5000;

interface Pending {
  readonly subject: string;
  resolve(answer: Msg): void;
  reject(error: Error): void;
}

/**
 * Requests on one connection. The package's own `request` makes an error object and a timer for
 * each, which costs more than storing an event does.
 */
export class Requests {
  /** What the subjects of answers, and of deliveries, begin with. */
  readonly inbox: string;
  private readonly pending = new Map<number, Pending>();
  private readonly timer: NodeJS.Timeout;
  private lastID = 0;
  /** The newest request that has been answered. */
  private lastAnswered = 0;

  constructor(
    readonly connection: NatsConnection,
    inboxPrefix: string,
  ) {
    this.inbox = `${inboxPrefix}.${randomUUID().replaceAll("-", "").slice(0, 16)}`;
    connection.subscribe(`${this.inbox}.*`, {
      callback: (error, answer) => {
        if (error) return this.failAll(unavailable(error.message));
        const id = Number(answer.subject.slice(this.inbox.length + 1));
        if (id > this.lastAnswered) this.lastAnswered = id;
        this.pending.get(id)?.resolve(answer);
        this.pending.delete(id);
      },
    });
    this.timer = this.watch();
    void connection.closed().then(() => this.end());
  }

  send(subject: string, data: Buffer | string, headers?: MsgHdrs): Promise<Msg> {
    return new Promise((resolve, reject) => {
      const id = ++this.lastID;
      try {
        this.connection.publish(subject, data, { reply: `${this.inbox}.${id}`, headers });
      } catch (error) {
        throw this.connection.isClosed() ? broken() : refused(`NATS: ${messageOf(error)}`);
      }
      this.pending.set(id, { subject, resolve, reject });
    });
  }

  /** Fails the requests to a subject that the server has refused. */
  refuse(subject: string, error: Error): void {
    this.failWhere(error, (_, request) => request.subject === subject);
  }

  /** Fails what waits, and ends the timer. */
  end(): void {
    clearInterval(this.timer);
    this.failAll(broken());
  }

  /** A request is late if it is old and has been overtaken, or if nothing is answered at all. */
  private watch(): NodeJS.Timeout {
    let [sent, answered] = [0, 0];
    return setInterval(() => {
      const newest = this.lastAnswered === answered ? sent : Math.min(sent, this.lastAnswered);
      [sent, answered] = [this.lastID, this.lastAnswered];
      // After a stall of this process, timers run before the socket is read: give it that turn.
      setImmediate(() => {
        const late = unavailable(`JetStream gave no answer within ${PATIENCE} ms`);
        this.failWhere(late, (id) => id <= newest);
      });
    }, PATIENCE).unref();
  }

  private failAll(error: Error): void {
    this.failWhere(error, () => true);
  }

  private failWhere(error: Error, test: (id: number, request: Pending) => boolean): void {
    for (const [id, request] of this.pending) {
      if (test(id, request) && this.pending.delete(id)) request.reject(error);
    }
  }
}

function broken(): Error {
  return unavailable("the connection to NATS broke");
}
