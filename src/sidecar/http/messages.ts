import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import { MoleculerClientError, MoleculerError, type ServiceBroker } from "../../index";
import { isAbsent, isRecord, show, type Values } from "../json-values";
import { withInboundTrace } from "../trace-context";
import { type HttpCallOptions, OVER_HTTP } from "../visibility";
import { timeLeft } from "./deadline";
import type { Replies } from "./replies";
import type { Exchange } from "./router";
import { acceptsStream, asStream, openStream } from "./streams";

const NOTHING: Values = Object.freeze({});

// One for each connection: making an AbortController costs more than the rest of a local call.
const hangUps = new WeakMap<Socket, AbortSignal>();

function hangUpOf(socket: Socket): AbortSignal {
  let signal = hangUps.get(socket);
  if (signal === undefined) {
    const controller = new AbortController();
    if (socket.destroyed) controller.abort();
    else socket.once("close", () => controller.abort());
    hangUps.set(socket, (signal = controller.signal));
  }
  return signal;
}

function invalid(what: string, expected: string, value: unknown): Error {
  const message = `${what} must be ${expected}, but is ${show(value)}.`;
  return new MoleculerClientError(message, 400, "INVALID_BODY");
}

function objectOf(what: string, value: unknown): Values | undefined {
  if (isRecord(value)) return value;
  if (isAbsent(value)) return undefined;
  throw invalid(what, "a JSON object", value);
}

function requestIDOf({ requestID }: Values): string | undefined {
  if (typeof requestID === "string" || isAbsent(requestID))
    return (requestID as string) || undefined;
  throw invalid("'options.requestID'", "a string", requestID);
}

function groupsOf(groups: unknown): string[] | undefined {
  if (isAbsent(groups) || groups === "") return undefined;
  const list: unknown[] = Array.isArray(groups) ? groups : [groups];
  if (list.every((group) => typeof group === "string")) return list;
  throw invalid("'options.groups'", "a name or a list of names", groups);
}

function unlessBlank(value: unknown): string | undefined {
  return value === null || value === "" ? undefined : (value as string);
}

function unlessEmpty(values: Values): Values | undefined {
  return Object.keys(values).length > 0 ? values : undefined;
}

function toJson(action: string, result: unknown, meta: Values, headers: unknown): string {
  try {
    return JSON.stringify({ response: result, meta, headers });
  } catch (error) {
    const message = `The result of '${action}' cannot be written as JSON: ${(error as Error).message}`;
    throw new MoleculerError(message, 500, "UNSERIALIZABLE_RESULT");
  }
}

/** Sends a result that is a stream. Once it has begun, a failure can only cut the connection. */
async function sendStream(
  source: Readable,
  { name: action, request, response }: Exchange,
  envelope: string,
  patience: number,
): Promise<void> {
  const { socket, headers } = request;
  const close = (): void => void source.destroy();
  socket.once("close", close);
  try {
    if (!acceptsStream(request)) {
      const message = `The action '${action}' returned a stream. To read it, send 'Accept: application/octet-stream, application/x-ndjson'.`;
      throw new MoleculerError(message, 501, "STREAM_NOT_SUPPORTED");
    }
    if (socket.destroyed) return;
    const stream = await openStream(source, !headers.accept!.includes("octet-stream"));
    response.writeHead(200, stream.headers(envelope));
    await stream.sendTo(response, patience).catch(() => socket.destroy());
  } finally {
    socket.off("close", close);
    close();
  }
}

/** Serves `POST /v1/call/:action`, and resolves once it is answered. Throws for a wrong request. */
export function call(
  broker: ServiceBroker,
  replies: Replies,
  exchange: Exchange,
  json: unknown,
): Promise<void> {
  const { name: action, request, response, stream } = exchange;
  const body = objectOf("The body", json) ?? NOTHING;
  const given = objectOf("'options'", body.options) ?? NOTHING;
  const meta = objectOf("'meta'", body.meta) ?? {};
  let headers: Values | undefined;
  // The broker checks the options' types. Moleculer's sidecar reads some at the top of the body.
  const options: HttpCallOptions = {
    meta,
    headers: withInboundTrace(objectOf("'headers'", body.headers), request.headers),
    timeout: (given.timeout ?? body.timeout ?? undefined) as number | undefined,
    retries: (given.retries ?? body.retries ?? undefined) as number | undefined,
    nodeID: (given.nodeID ?? undefined) as string | undefined,
    fallbackResponse: given.fallbackResponse ?? undefined,
    requestID: requestIDOf(given),
    stream,
    signal: hangUpOf(request.socket),
    onHeaders: (received) => (headers = unlessEmpty(received)),
    [OVER_HTTP]: true,
  };
  const left = timeLeft(request.headers, action);
  if (left !== undefined) {
    // As a header, it shortens the action's own timeout and never lengthens it.
    if (options.timeout === undefined) options.headers = { ...options.headers, $timeout: left };
    else if (!options.timeout || options.timeout > left) options.timeout = left;
  }
  const fail = (error: unknown): void => replies.fail(response, error, { meta, headers });
  return broker.call(action, body.params ?? undefined, options).then((result) => {
    try {
      const source = asStream(result);
      const text = toJson(action, source ? undefined : (result ?? null), meta, headers);
      if (source === undefined) return replies.send(response, 200, text);
      return sendStream(source, exchange, text, replies.patience).catch(fail);
    } catch (error) {
      return fail(error);
    }
  }, fail);
}

/** Serves `POST /v1/emit/:event` and `/v1/broadcast/:event`. Resolves once it is handed over. */
export function publish(
  broker: ServiceBroker,
  type: "emit" | "broadcast",
  { name: event, request }: Exchange,
  json: unknown,
): Promise<void> {
  const body = objectOf("The body", json) ?? NOTHING;
  const given = objectOf("'options'", body.options) ?? NOTHING;
  return broker[type](event, body.params, {
    meta: objectOf("'meta'", body.meta),
    headers: withInboundTrace(objectOf("'headers'", body.headers), request.headers),
    groups: groupsOf(given.groups ?? body.groups),
    requestID: requestIDOf(given),
    // Go writes unset options as false and "".
    ...(!!given.durable && {
      durable: given.durable as boolean,
      id: unlessBlank(given.id),
      key: unlessBlank(given.key),
    }),
  });
}
