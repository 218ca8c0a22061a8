import { QueueIsFullError } from "../../index";
import { Shares } from "../limits/shares";

/** Small requests that a handler may always have, though another of its service has used the share. */
const RESERVED = 8;
/** The heap of a small request, in bytes. */
const SMALL = 4096;

/** A handler, as far as its waiting requests go. */
export interface Owed {
  readonly service: string;
  pending: number;
}

/** Counts the requests that wait for programs, in number and in bytes, with a share for each service. */
export class Backlog {
  private readonly requests: Shares;
  private readonly memory: Shares;

  /** One service may have `limit` requests, and half of `bytes`. */
  constructor(limit: number, bytes: number) {
    this.requests = new Shares(2 * limit);
    this.memory = new Shares(bytes);
  }

  get isEmpty(): boolean {
    return this.requests.isIdle;
  }

  /** Throws 429 if the service has had its share. `action` names the work in that error. */
  add(handler: Owed, bytes: number, action: string | undefined): void {
    const { requests, memory } = this;
    const { service } = handler;
    if (handler.pending >= RESERVED || bytes > SMALL) {
      if (!requests.allows(service, 1)) {
        const hint = `${requests.heldBy(service)} requests are waiting for the program of '${service}'. Give its handlers a timeout, or raise SIDECAR_MAX_PENDING.`;
        throw new QueueIsFullError({ action }, hint);
      }
      if (!memory.allows(service, bytes)) {
        const hint = `Requests that take ${memory.heldBy(service)} bytes are waiting for the program of '${service}'. Give its handlers a timeout, or raise SIDECAR_MAX_BUFFERED.`;
        throw new QueueIsFullError({ action }, hint);
      }
    }
    handler.pending++;
    requests.take(service, 1);
    memory.take(service, bytes);
  }

  remove(handler: Owed, bytes: number): void {
    handler.pending--;
    this.requests.release(handler.service, 1);
    this.memory.release(handler.service, bytes);
  }
}
