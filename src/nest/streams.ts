import { pipeline, Readable, Transform } from "node:stream";
import { ReadableStream, TransformStream } from "node:stream/web";
import {
  ClassSerializerInterceptor,
  type ExecutionContext,
  type NestInterceptor,
  StreamableFile,
} from "@nestjs/common";
import { lastValueFrom, map, type Observable, of } from "rxjs";
import { MoleculerError } from "../index";

/** Levels of a result that are searched for a stream. */
const MAX_DEPTH = 64;

type Mapper = (chunk: unknown) => unknown;

function isNodeStream(value: unknown): value is Readable {
  const candidate = value as Partial<Readable> | null | undefined;
  return typeof candidate?.pipe === "function" && typeof candidate.on === "function";
}

function isStreamed(value: object): boolean {
  if (isNodeStream(value) || value instanceof ReadableStream || value instanceof Blob) return true;
  if (!(Symbol.asyncIterator in value)) return false;
  // As for the broker, an API client's page that can be iterated is sent for its fields.
  const { next } = value as { next?: unknown };
  return typeof next === "function" || (Object.keys(value).length === 0 && !("toJSON" in value));
}

/** Keeps a stream that fails while an interceptor has it from ending the process. Its reader hears. */
export function muteIfStream(result: unknown): unknown {
  return isNodeStream(result) ? result.on("error", () => {}) : result;
}

/** The same kind of stream, with `convert` applied to each chunk. Bytes stay as they are. */
function mapChunks(source: object, convert: Mapper): object {
  if (source instanceof Blob) return source;
  if (source instanceof ReadableStream) {
    return source.pipeThrough(
      new TransformStream({ transform: async (chunk, out) => out.enqueue(await convert(chunk)) }),
    );
  }
  if (isNodeStream(source)) {
    if (!source.readableObjectMode) return source;
    const mapped = new Transform({
      objectMode: true,
      transform: (chunk, _encoding, done) =>
        void Promise.resolve(convert(chunk)).then((value) => done(null, value), done),
    });
    return pipeline(source, mapped, () => {});
  }
  return (async function* (): AsyncGenerator {
    for await (const chunk of source as AsyncIterable<unknown>) yield await convert(chunk);
  })();
}

/** Looks through plain objects and arrays alone: a class may exclude the field that has a stream. */
function pathOfStream(value: unknown, seen: Set<unknown>, depth: number): string[] | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  if (isNodeStream(value)) return [];
  const isPlain = Array.isArray(value) || value.constructor?.name === "Object";
  if (!isPlain || seen.has(value) || depth > MAX_DEPTH) return undefined;
  seen.add(value);
  for (const [key, field] of Object.entries(value)) {
    const path = pathOfStream(field, seen, depth + 1);
    if (path !== undefined) return [key, ...path];
  }
  return undefined;
}

function refuseInnerStream(result: unknown, context: ExecutionContext): unknown {
  const path = pathOfStream(result, new Set(), 0);
  if (path === undefined) return result;
  throw new MoleculerError(
    `The result of ${context.getClass().name}.${context.getHandler().name} has a stream at '${path.join(".")}'. Return the stream itself, and send the rest in ctx.responseHeaders.`,
    500,
    "SERIALIZATION_ERROR",
  );
}

/** The one kind of object that Nest's serializer leaves alone. */
class Carrier extends StreamableFile {
  constructor(readonly carried: object) {
    super(new Uint8Array());
  }
}

/**
 * Takes streams past a `ClassSerializerInterceptor`, which would copy their inner state and call
 * their listeners. It gets each object of a stream instead, so that `@Exclude` holds for those too.
 */
export function sparingStreams(interceptor: NestInterceptor): NestInterceptor {
  if (!(interceptor instanceof ClassSerializerInterceptor)) return interceptor;
  const run = async (
    context: ExecutionContext,
    results: Observable<unknown>,
  ): Promise<Observable<unknown>> =>
    (interceptor as NestInterceptor).intercept(context, { handle: () => results });
  return {
    async intercept(context, next): Promise<Observable<unknown>> {
      const convert: Mapper = async (chunk) =>
        typeof chunk !== "object" || ArrayBuffer.isView(chunk)
          ? chunk
          : lastValueFrom(await run(context, of(chunk)));
      const pack = (result: unknown): unknown =>
        typeof result === "object" && result !== null && isStreamed(result)
          ? new Carrier(mapChunks(result, convert))
          : refuseInnerStream(result, context);
      const results = await run(context, next.handle().pipe(map(pack)));
      return results.pipe(map((result) => (result instanceof Carrier ? result.carried : result)));
    },
  };
}
