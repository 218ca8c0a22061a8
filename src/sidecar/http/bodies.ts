import type { IncomingMessage } from "node:http";
import { MoleculerClientError } from "../../index";
import { outOfMemory, type Transfer, Transfers } from "../limits/transfers";
import type { SidecarSettings } from "../settings";
import { inflaterFor } from "./compression";
import { decode, parseJson } from "./json-body";
import { measureJson } from "./json-size";
import { Pieces } from "./pieces";

/** Deepest nesting of objects and lists in a body. */
const MAX_DEPTH = 128;
/** Bytes of a body that are held without counting; the limit on connections bounds their sum. */
const UNCOUNTED = 4096;

/** Reads requests and handlers' answers, within the limits on size and memory. */
export class Bodies {
  readonly transfers: Transfers;

  /** `check` sees each text that is valid JSON, and may throw. */
  constructor(
    private readonly settings: SidecarSettings,
    private readonly check: (text: string) => void,
  ) {
    this.transfers = new Transfers(settings.maxBuffered);
  }

  /**
   * Collects a message's bytes. It calls `fail` as soon as they are known to be too many, and
   * neither callback if the connection breaks.
   */
  collect(
    message: IncomingMessage,
    done: (bytes: Buffer) => void,
    fail: (error: Error) => void,
  ): void {
    const { transfers } = this;
    const limit = this.settings.maxBodySize;
    if (Number(message.headers["content-length"]) > limit) return fail(this.tooLarge());
    let chunks: Pieces | undefined = new Pieces();
    let transfer: Transfer | undefined;
    const release = (): void => {
      chunks = undefined;
      if (transfer !== undefined) transfers.end(transfer);
    };
    const refuse = (error: Error): void => {
      release();
      fail(error);
    };
    message.on("data", (chunk: Buffer) => {
      if (chunks === undefined) return;
      chunks.add(chunk);
      if (chunks.size > limit) return refuse(this.tooLarge());
      if (chunks.size <= UNCOUNTED) return;
      if (transfer === undefined) {
        const drop = (): void => refuse(outOfMemory("a body that has stalled"));
        transfer = { bytes: 0, stalls: 0, patience: Infinity, drop };
        message.once("close", release);
      }
      if (!transfers.grow(transfer, chunk.length)) refuse(outOfMemory("this body"));
    });
    message.on("end", () => {
      if (chunks === undefined) return;
      const bytes = chunks.join();
      release();
      done(bytes);
    });
  }

  /**
   * Reads a body as JSON, whatever its content type; undefined if it is blank. Before parsing, `weigh`
   * hears the bytes of heap that it will take, and may throw. Throws 400, 413 or 415.
   */
  parse(bytes: Buffer, message: IncomingMessage, weigh?: (weight: number) => void): unknown {
    if (bytes.length === 0) return undefined;
    const text = decode(this.inflate(bytes, message), message.headers["content-type"]);
    return this.parseText(text, weigh);
  }

  /** As `parse`, for text. */
  parseText(text: string, weigh?: (weight: number) => void): unknown {
    if (text.length > 2 * MAX_DEPTH) this.measure(text, weigh);
    const value = parseJson(text);
    this.check(text);
    return value;
  }

  /** The 413 for a body, or a line of a stream, that is over `SIDECAR_MAX_BODY_SIZE`. */
  tooLarge(): Error {
    const limit = this.settings.maxBodySize;
    const message = `The body is larger than ${limit} bytes. Send less, or raise SIDECAR_MAX_BODY_SIZE.`;
    return new MoleculerClientError(message, 413, "BODY_TOO_LARGE", { limit });
  }

  /** Bytes in one body. */
  get maxSize(): number {
    return this.settings.maxBodySize;
  }

  private measure(text: string, weigh: ((weight: number) => void) | undefined): void {
    const { depth, weight } = measureJson(text);
    if (depth > MAX_DEPTH) {
      const message = `The body is nested more than ${MAX_DEPTH} levels deep.`;
      throw new MoleculerClientError(message, 400, "BODY_TOO_DEEP", { limit: MAX_DEPTH });
    }
    const limit = this.settings.maxBuffered;
    if (weight > limit) {
      const message = `The body would take about ${weight} bytes of memory, and the limit is ${limit}. Send less, or raise SIDECAR_MAX_BUFFERED.`;
      throw new MoleculerClientError(message, 413, "BODY_TOO_LARGE", { limit });
    }
    weigh?.(weight);
  }

  private inflate(bytes: Buffer, { headers }: IncomingMessage): Buffer {
    const inflater = inflaterFor(headers);
    try {
      return inflater?.whole(bytes, { maxOutputLength: this.maxSize }) ?? bytes;
    } catch (error) {
      const { code, message: reason } = error as NodeJS.ErrnoException;
      if (code === "ERR_BUFFER_TOO_LARGE") throw this.tooLarge();
      const message = `The body is not compressed as its Content-Encoding says: ${reason}.`;
      throw new MoleculerClientError(message, 400, "INVALID_ENCODING");
    }
  }
}
