import { EventEmitter } from "node:events";

/** The requests that an HTTP server has received and not yet answered. */
export class HttpRequests {
  private readonly open = new Set<EventEmitter>();
  private server: EventEmitter | undefined;

  /** Does nothing without a server. */
  watch(server: unknown): void {
    if (this.server !== undefined || !(server instanceof EventEmitter)) return;
    this.server = server.prependListener("request", this.add);
  }

  /** Stops watching, and waits up to `limit` milliseconds for the requests that are open now. */
  async finish(limit: number): Promise<void> {
    this.server?.off("request", this.add);
    this.server = undefined;
    const answers = [...this.open].map(
      (response) => new Promise((resolve) => response.once("close", resolve)),
    );
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([
      Promise.all(answers),
      new Promise((resolve) => (timer = setTimeout(resolve, limit))),
    ]);
    clearTimeout(timer);
  }

  private readonly add = (_request: unknown, response: EventEmitter): void => {
    this.open.add(response);
    response.once("close", () => this.open.delete(response));
  };
}
