import type { Readable } from "node:stream";
import type { Context } from "../../index";
import { reviveError } from "../error-envelope";
import type { Bodies } from "../http/bodies";
import { readEnvelope, readStream } from "../http/streams";
import { isAbsent, isRecord, show, type Values } from "../json-values";
import { type Answer, badAnswer, type Target, unreachable } from "./handler-client";

const ENVELOPE_FIELDS = new Set(["response", "error", "meta", "headers"]);

/** Whether an answer's status is 2xx. */
export function isSuccess({ message }: Answer): boolean {
  return message.statusCode! >= 200 && message.statusCode! < 300;
}

/** An action with no result may leave `response` out, but then has no fields of its own. */
function isEnvelope(body: unknown): body is Values {
  if (!isRecord(body)) return false;
  if ("response" in body || isRecord(body.error)) return true;
  return Object.keys(body).every((field) => ENVELOPE_FIELDS.has(field));
}

function envelopeOf(target: Target, answer: Answer, bodies: Bodies): Values {
  const { message, bytes } = answer;
  const status = message.statusCode!;
  if (status >= 300 && status < 400) {
    const problem = `It redirects (${status}), and redirects are not followed. Register the final URL.`;
    throw badAnswer(target, problem, status);
  }
  let body: unknown;
  try {
    body = bytes === undefined ? readEnvelope(message, bodies) : bodies.parse(bytes, message);
  } catch (error) {
    throw badAnswer(target, `Its status is ${status}. ${(error as Error).message}`, status);
  }
  if (body === undefined && isSuccess(answer)) return {};
  if (isEnvelope(body) && (isSuccess(answer) || body.error)) return body;
  const wanted = isSuccess(answer) ? '{"response": …}' : '{"error": {"message": …}}';
  throw badAnswer(target, `With the status ${status}, its body must be ${wanted}.`, status);
}

function streamOf(target: Target, { message }: Answer, bodies: Bodies): Readable {
  try {
    const stream = readStream(message, bodies, (error) => unreachable(target, error));
    return stream.once("close", () => message.destroy());
  } catch (error) {
    throw badAnswer(target, (error as Error).message);
  }
}

/** Takes the answer's meta and headers into `ctx`, then gives its result or throws its error. */
export function outcomeOf(target: Target, answer: Answer, bodies: Bodies, ctx: Context): unknown {
  try {
    const envelope = envelopeOf(target, answer, bodies);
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
    if (error && !isAbsent(error)) {
      throw reviveError(isRecord(error) ? error : { message: error }, answer.message.statusCode!);
    }
    return answer.bytes === undefined ? streamOf(target, answer, bodies) : envelope.response;
  } catch (error) {
    if (answer.bytes === undefined) answer.message.destroy();
    throw error;
  }
}
