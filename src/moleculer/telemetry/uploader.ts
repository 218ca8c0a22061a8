import http from "node:http";
import https from "node:https";
import { messageOf } from "../../core/errors";
import { sparingly, type Warner } from "./schedule";

/** Bytes that may wait for a slow server. What comes beyond them is dropped. */
const MAX_WAITING_BYTES = 32 * 2 ** 20;
const MAX_CONNECTIONS = 4;
const TIMEOUT_MS = 10_000;
/** How long `close` lets the last uploads run. */
const CLOSE_MS = 2000;

interface Upload {
  readonly url: string;
  readonly headers: Record<string, string>;
  readonly body: string | Buffer;
  readonly done: () => void;
}

/** Posts telemetry to a server that may be slow or down. A failed upload is logged, not repeated. */
export class Uploader {
  private readonly waiting: Upload[] = [];
  private readonly running = new Set<http.ClientRequest>();
  private readonly unfinished = new Set<Promise<void>>();
  private readonly warner: Warner;
  private bytes = 0;

  /** `what` completes "Could not upload", as in "spans to Zipkin". */
  constructor(
    private readonly what: string,
    warner: Warner,
  ) {
    this.warner = sparingly(warner);
  }

  /** Resolves when the upload has ended, however it ended. The body is JSON unless a header differs. */
  post(url: string, headers: Record<string, string>, body: string | Buffer): Promise<void> {
    if (this.bytes + body.length > MAX_WAITING_BYTES) {
      this.fail("32 MiB already wait for the server");
      return Promise.resolve();
    }
    this.bytes += body.length;
    const upload: Promise<void> = new Promise<void>((done) => {
      this.waiting.push({ url, headers, body, done });
    }).then(() => {
      this.bytes -= body.length;
      this.unfinished.delete(upload);
      this.next();
    });
    this.unfinished.add(upload);
    this.next();
    return upload;
  }

  /** Waits a short while for the uploads, and then gives up on those that are left. */
  async close(): Promise<void> {
    const timer = setTimeout(() => {
      for (const { done } of this.waiting.splice(0)) done();
      for (const request of this.running) request.destroy(new Error("the broker stopped first"));
    }, CLOSE_MS);
    await Promise.all(this.unfinished);
    clearTimeout(timer);
  }

  private next(): void {
    const upload = this.running.size < MAX_CONNECTIONS ? this.waiting.shift() : undefined;
    if (upload === undefined) return;
    try {
      this.send(upload);
    } catch (error) {
      this.fail(messageOf(error));
      upload.done();
    }
  }

  private send({ url, headers, body, done }: Upload): void {
    const target = new URL(url);
    const request = (target.protocol === "https:" ? https : http).request(target, {
      method: "POST",
      headers: { "Content-Type": "application/json", ...headers, Connection: "close" },
    });
    const timer = setTimeout(() => request.destroy(new Error("no answer in 10 s")), TIMEOUT_MS);
    this.running.add(request);
    request.on("error", (error: NodeJS.ErrnoException) => this.fail(error.message || error.code));
    request.on("response", (response) => {
      if (response.statusCode! >= 300) this.fail(`the server answered ${response.statusCode}`);
      response.resume();
    });
    request.on("close", () => {
      clearTimeout(timer);
      this.running.delete(request);
      done();
    });
    request.end(body);
  }

  private fail(reason: string | undefined): void {
    this.warner.warn(`Could not upload ${this.what}: ${reason}. The data is dropped.`);
  }
}
