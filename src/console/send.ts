import { randomUUID } from "node:crypto";
import { Readable } from "node:stream";
import { MoleculerClientError, type MoleculerError, type ServiceBroker } from "../index";
import { reasonOf, redact, redactText } from "./redact";
import type { Message, Outcome } from "./views";

/** Milliseconds after which a call from the form is cancelled, whatever its own timeout. */
const MAX_WAIT = 50_000;

function describe(error: unknown): Outcome["error"] {
  const { name = "Error", code, type, data } = (error ?? {}) as Partial<MoleculerError>;
  const listed: unknown[] = type === "VALIDATION_ERROR" && Array.isArray(data) ? data : [];
  const issues = listed.slice(0, 100).map((issue) => {
    const { field = "", message = "" } = (issue ?? {}) as { field?: string; message?: string };
    return { field: String(field), message: redactText(String(message)) };
  });
  // An issue may repeat the value that it is about.
  const rest = issues.length > 0 ? undefined : redact(data);
  return { name, code, type, message: reasonOf(error), issues, data: rest };
}

/** The console stands outside the services, also where it shares their node. */
function refuseProtected(broker: ServiceBroker, name: string): void {
  const listing = broker.registry.getActionList({ onlyLocal: true });
  if (listing.find((row) => row.name === name)?.action?.visibility !== "protected") return;
  const message = `The action '${name}' is protected: only the services of its node may call it.`;
  throw new MoleculerClientError(message, 403, "PROTECTED_ACTION");
}

/** Makes the form's call or sends its event. A failure in the cluster is an outcome, not a rejection. */
export async function send(broker: ServiceBroker, message: Message): Promise<Outcome> {
  const { kind, name, params, headers, meta = {}, durable } = message;
  if (!["call", "emit", "broadcast"].includes(kind)) {
    throw new MoleculerClientError("'kind' must be call, emit or broadcast.", 400, "BAD_REQUEST");
  }
  // Nodes trace every request whose ID begins like this.
  const requestID = `console-${randomUUID()}`;
  const outcome: Outcome = { requestID, duration: 0, headers: {}, meta: {} };
  const options = { requestID, headers, meta };
  const start = performance.now();
  try {
    if (kind === "call") {
      refuseProtected(broker, name);
      const result = await broker.call(name, params, {
        ...options,
        signal: AbortSignal.timeout(MAX_WAIT),
        onHeaders: (answered) => (outcome.headers = redact(answered)),
      });
      if (result instanceof Readable) result.on("error", () => {}).destroy();
      outcome.result = result instanceof Readable ? "[a stream, left unread]" : redact(result);
    } else await broker[kind](name, params, durable ? { ...options, durable } : options);
  } catch (error) {
    outcome.error = describe(error);
  }
  return { ...outcome, duration: performance.now() - start, meta: redact(meta) };
}
