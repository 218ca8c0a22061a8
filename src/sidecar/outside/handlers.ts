import { type Context, MoleculerError } from "../../index";
import { describeError, reviveError } from "../error-envelope";
import { parseBody } from "../http/json-body";
import { isAbsent, isRecord, show, type Values } from "../json-values";
import { type Answer, badAnswer, type HandlerClient, type Target } from "./handler-client";

const ENVELOPE_FIELDS = new Set(["response", "error", "meta", "headers"]);

const isSuccess = (status: number): boolean => status >= 200 && status < 300;

/** An action with no result may leave `response` out, but then has no fields of its own. */
function isEnvelope(body: unknown): body is Values {
  if (!isRecord(body)) return false;
  if ("response" in body || isRecord(body.error)) return true;
  return Object.keys(body).every((field) => ENVELOPE_FIELDS.has(field));
}

function envelopeOf(target: Target, { message, bytes }: Answer): Values {
  const status = message.statusCode!;
  if (status >= 300 && status < 400) {
    const problem = `It redirects (${status}), and redirects are not followed. Register the final URL.`;
    throw badAnswer(target, problem, status);
  }
  let body: unknown;
  try {
    body = parseBody(bytes, message);
  } catch (error) {
    throw badAnswer(target, `Its status is ${status}. ${(error as Error).message}`, status);
  }
  if (body === undefined && isSuccess(status)) return {};
  if (isEnvelope(body) && (isSuccess(status) || body.error)) return body;
  const wanted = isSuccess(status) ? '{"response": …}' : '{"error": {"message": …}}';
  throw badAnswer(target, `With the status ${status}, its body must be ${wanted}.`, status);
}

/** Takes the answer's meta and headers into `ctx`, then gives its result or throws its error. */
function outcomeOf(target: Target, answer: Answer, ctx: Context): unknown {
  const envelope = envelopeOf(target, answer);
  const objectAt = (field: string): Values | undefined => {
    const value = envelope[field];
    if (isAbsent(value)) return undefined;
    if (isRecord(value)) return value;
    throw badAnswer(target, `Its '${field}' must be an object, but is ${show(value)}.`);
  };
  const meta = objectAt("meta");
  const headers = objectAt("headers");
  if (meta !== undefined) ctx.meta = { ...ctx.meta, ...meta };
  if (headers !== undefined) ctx.responseHeaders = { ...ctx.responseHeaders, ...headers };
  const { error } = envelope;
  if (!error || isAbsent(error)) return envelope.response;
  throw reviveError(isRecord(error) ? error : { message: error }, answer.message.statusCode!);
}

/** An action's handler, or its fallback, that asks the outside service at `url`. */
export function actionHandler(
  client: HandlerClient,
  url: URL,
): (ctx: Context, error?: Error) => Promise<unknown> {
  const target = client.target("action", url);
  return async (ctx, error) => {
    const { nodeID, params, meta, headers } = ctx;
    const action = ctx.action!.name;
    if (ctx.stream !== undefined) {
      const message = `The action '${action}' is served through the sidecar, which cannot carry a stream.`;
      throw new MoleculerError(message, 501, "STREAM_NOT_SUPPORTED");
    }
    const options = { timeout: headers.$timeout };
    const body = {
      action,
      nodeID,
      params,
      meta,
      headers,
      options,
      error: error && describeError(error),
    };
    return outcomeOf(target, await client.post(target, body, ctx), ctx);
  };
}

/** An event's handler that tells the outside service at `url`. Any 2xx answer will do. */
export function eventHandler(client: HandlerClient, url: URL): (ctx: Context) => Promise<void> {
  const target = client.target("event", url);
  return async (ctx) => {
    const { eventName: event, eventType, nodeID, params = null, meta, headers } = ctx;
    // An emit names the group that it was balanced over, whether or not it crossed the wire.
    const eventGroups = eventType === "emit" ? [ctx.event!.group] : ctx.eventGroups;
    const body = { event, eventType, eventGroups, nodeID, params, meta, headers };
    const answer = await client.post(target, body, ctx);
    if (!isSuccess(answer.message.statusCode!)) outcomeOf(target, answer, ctx);
  };
}
