import { type CallSite, QueueIsFullError, RequestTimeoutError } from "../../core/errors";
import { inMB, MAX_RUNNING_BYTES } from "../limits";
import { ActionLoad } from "./action-load";

/** Actions whose load is remembered; past it the memory starts afresh. */
const MAX_ACTIONS = 20_000;

/** What admission needs to know of a request. Times are in milliseconds. */
export interface Applicant {
  readonly id: string;
  readonly action: string;
  /** How long its caller waits; 0 is no limit. */
  readonly timeout: number;
  /** When it would have come had it waited in no queue, on the `performance.now()` clock. */
  readonly dueTime: number;
}

/** Decides which requests from other nodes this node takes on. */
export class Admission {
  /** Bytes of the requests whose handlers have not ended. */
  bytes = 0;
  private readonly loads = new Map<string, ActionLoad>();

  /** `limit` is the most requests that may be open at once. */
  constructor(
    private readonly nodeID: string,
    private readonly limit: number,
  ) {}

  /** The error for a request that arrives while `open` others are, if there is no room for it. */
  checkRoom(id: string, action: string, open: number): Error | undefined {
    if (open >= this.limit) {
      const hint = `${this.limit} requests are running already; send fewer at once, or raise 'maxPendingCalls'.`;
      return this.turnedAway(id, action, hint);
    }
    if (this.bytes <= MAX_RUNNING_BYTES) return undefined;
    const hint = `Requests of ${inMB(MAX_RUNNING_BYTES)} are running already; send fewer at once, or give the node a larger heap.`;
    return this.turnedAway(id, action, hint);
  }

  /** For a request with a deadline: the load of its action if it should start now, or else why not. */
  admit({ id, action, timeout, dueTime }: Applicant, now: number): ActionLoad | Error {
    const load = this.loads.get(action) ?? this.add(action);
    const waited = now - dueTime;
    if (load.isTooLate(timeout, waited)) {
      return new RequestTimeoutError({ action, nodeID: this.nodeID, timeout });
    }
    if (load.admits(timeout - waited, now)) return load;
    const hint = `The node is overloaded, and could not answer within ${timeout} ms. Try again later, or add instances.`;
    return this.turnedAway(id, action, hint);
  }

  /** `shed` tells the caller that no handler got this very request, so that it can try another node. */
  private turnedAway(id: string, action: string, hint: string): Error {
    const site: CallSite = { action, nodeID: this.nodeID, shed: id };
    return new QueueIsFullError(site, hint);
  }

  private add(action: string): ActionLoad {
    if (this.loads.size >= MAX_ACTIONS) this.loads.clear();
    const load = new ActionLoad();
    this.loads.set(action, load);
    return load;
  }
}
