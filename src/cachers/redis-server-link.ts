// Jest's fake timers replace the globals of these names, not these.
import { clearTimeout, setImmediate, setTimeout } from "node:timers";
import type { Redis } from "ioredis";
import type { RedisServer } from "../redis/redis-server";
import { type Command, KEYS_PER_COMMAND, type RedisLink } from "./redis-link";

/** Milliseconds that one attempt to connect may take. */
const CONNECT_TIMEOUT = 5000;

/** One connection to Redis, which ends as soon as an answer is late. It never reconnects. */
export class ServerLink implements RedisLink {
  /** Resolves with the reason once the connection has ended. */
  readonly ended: Promise<string>;
  readonly primaries = [this];
  readonly isWhole = true;
  private readonly controller = new AbortController();
  private readonly waiting = new Set<(error: Error) => void>();
  // Private to the language, so that logging a cacher does not print credentials.
  #client: Redis | undefined;

  /** `timeout` is the milliseconds that each command may take. */
  constructor(
    private readonly server: RedisServer,
    private readonly timeout: number,
  ) {
    const { signal } = this.controller;
    this.ended = new Promise((resolve) => {
      signal.addEventListener("abort", () => resolve(signal.reason as string));
    });
  }

  get isOver(): boolean {
    return this.controller.signal.aborted;
  }

  async open(): Promise<void> {
    const connecting = this.server.connect(this.controller.signal, (reason) => this.end(reason));
    this.#client = await this.within(CONNECT_TIMEOUT, connecting);
  }

  /** Rejects if the server refuses the command or the connection ends. */
  send<T>(command: Command<T>): Promise<T> {
    if (!this.#client || this.isOver) return Promise.reject(this.endedError());
    return this.within(this.timeout, command(this.#client));
  }

  sendFor<T>(_name: string, command: Command<T>): Promise<T> {
    return this.send(command);
  }

  unlink(names: readonly string[]): Promise<unknown> {
    return this.send((client) => client.unlink([...names]));
  }

  async scan(glob: string, found: (names: string[]) => unknown): Promise<void> {
    let cursor = "0";
    do {
      const [next, names] = await this.send((client) =>
        client.scan(cursor, "MATCH", glob, "COUNT", KEYS_PER_COMMAND),
      );
      if (names.length > 0) await found(names);
      cursor = next;
    } while (cursor !== "0");
  }

  /** Destroys the socket and fails every command that waits. */
  end(reason: string): void {
    if (this.isOver) return;
    this.controller.abort(reason);
    for (const fail of this.waiting) fail(this.endedError());
  }

  private within<T>(timeout: number, work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      // After a stall of this process, timers run before the socket is read: give it that turn.
      const timer = setTimeout(() => {
        setImmediate(() => this.waiting.has(fail) && this.end(`no answer within ${timeout} ms`));
      }, timeout);
      const fail = (error: Error): void => {
        clearTimeout(timer);
        this.waiting.delete(fail);
        reject(error);
      };
      this.waiting.add(fail);
      work.then((result) => {
        clearTimeout(timer);
        this.waiting.delete(fail);
        resolve(result);
      }, fail);
    });
  }

  private endedError(): Error {
    return new Error(String(this.controller.signal.reason));
  }
}
