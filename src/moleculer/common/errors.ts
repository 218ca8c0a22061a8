import { Errors as IsomerErrors } from "../../core/errors";
import type { Broker } from "./forward";
import type { Fields, Loose } from "./loose";

// The messages are Moleculer's to the letter, since programs and their tests compare them.

/** For each class here, Isomer's class of the same name. */
const twins = new Map<unknown, new (...args: never[]) => Error>();

/** An error whose `name` is that of its class. */
export class ExtendableError extends Error {
  constructor(message = "") {
    super(message);
    // A message that is no string stays as it is.
    this.message = message;
    Object.defineProperty(this, "name", {
      value: new.target.name,
      writable: true,
      configurable: true,
    });
    Error.captureStackTrace(this, new.target);
  }
}

// What a decorated class throws passes the `instanceof` checks of the services around it.
Object.defineProperty(ExtendableError, Symbol.hasInstance, {
  configurable: true,
  value(this: unknown, value: unknown): boolean {
    if (Function.prototype[Symbol.hasInstance].call(this, value)) return true;
    const Twin = twins.get(this);
    return Twin !== undefined && value instanceof Twin;
  },
});

/** What `promise.timeout()` rejects with. */
export class TimeoutError extends ExtendableError {}

/** The root of the framework's errors. Code 500 by default; not retryable. */
export class MoleculerError extends ExtendableError {
  code: number;
  type: string;
  data: Loose;
  retryable: boolean;
  /** The node where it arose, once it has crossed the wire. */
  declare nodeID?: string;

  constructor(message?: string, code?: number, type?: string | null, data?: unknown) {
    super(message);
    this.code = code || 500;
    this.type = type!;
    this.data = data;
    this.retryable = false;
  }
}

/** A failure that may pass if the call is repeated. */
export class MoleculerRetryableError extends MoleculerError {
  override retryable = true;
}

/** A fault on the serving side. */
export class MoleculerServerError extends MoleculerRetryableError {}

/** A fault in the request. Code 400 by default. */
export class MoleculerClientError extends MoleculerError {
  constructor(message?: string, code?: number, type?: string | null, data?: unknown) {
    super(message, code || 400, type, data);
  }
}

/** The transporter has no connection. 502. */
export class BrokerDisconnectedError extends MoleculerRetryableError {
  constructor() {
    super(
      "The broker's transporter has disconnected. Please try again when a connection is reestablished.",
      502,
      "BAD_GATEWAY",
    );
  }
}

const onNode = ({ nodeID }: Fields): string => ` on '${nodeID}' node`;

function notFound(data: Fields): string | undefined {
  const { service, version, action, nodeID } = data;
  if (service) return `Service '${version ? `${version}.` : ""}${service}' not found.`;
  return action ? `Service '${action}' is not found${nodeID ? onNode(data) : ""}.` : undefined;
}

/** No node is known to offer the action. 404. */
export class ServiceNotFoundError extends MoleculerRetryableError {
  constructor(data: Loose = {}) {
    super(notFound(data), 404, "SERVICE_NOT_FOUND", data);
  }
}

/** The action is known, but no node can take it now. 404. */
export class ServiceNotAvailableError extends MoleculerRetryableError {
  constructor(data: Loose = {}) {
    const message = `Service '${data.action}' is not available${data.nodeID ? onNode(data) : ""}.`;
    super(message, 404, "SERVICE_NOT_AVAILABLE", data);
  }
}

/** The call outlasted its timeout. 504. */
export class RequestTimeoutError extends MoleculerRetryableError {
  constructor(data: Loose = {}) {
    const message = `Request is timed out when call '${data.action}' action${onNode(data)}.`;
    super(message, 504, "REQUEST_TIMEOUT", data);
  }
}

/** A nested call was not made, because its parent had no time left. 514. */
export class RequestSkippedError extends MoleculerError {
  constructor(data: Loose = {}) {
    const message = `Calling '${data.action}' is skipped because timeout reached${onNode(data)}.`;
    super(message, 514, "REQUEST_SKIPPED", data);
  }
}

/** No answer will come, for instance because the node died. 503. */
export class RequestRejectedError extends MoleculerRetryableError {
  constructor(data: Loose = {}) {
    const message = `Request is rejected when call '${data.action}' action${onNode(data)}.`;
    super(message, 503, "REQUEST_REJECTED", data);
  }
}

/** A bounded queue has no room. 429. */
export class QueueIsFullError extends MoleculerRetryableError {
  constructor(data: Loose = {}) {
    const message = `Queue is full. Request '${data.action}' action${onNode(data)} is rejected.`;
    super(message, 429, "QUEUE_FULL", data);
  }
}

/** Params broke their rules. 422. */
export class ValidationError extends MoleculerClientError {
  constructor(message?: string, type?: string | null, data?: unknown) {
    super(message, 422, type || "VALIDATION_ERROR", data);
  }
}

/** Calls nested deeper than `maxCallLevel`. */
export class MaxCallLevelError extends MoleculerError {
  constructor(data: Loose = {}) {
    const message = `Request level is reached the limit (${data.level})${onNode(data)}.`;
    super(message, 500, "MAX_CALL_LEVEL", data);
  }
}

/** A mistake in a service's schema. */
export class ServiceSchemaError extends MoleculerError {
  constructor(message?: string, data?: unknown) {
    super(message, 500, "SERVICE_SCHEMA_ERROR", data);
  }
}

/** A mistake in the broker's options. */
export class BrokerOptionsError extends MoleculerError {
  constructor(message?: string, data?: unknown) {
    super(message, 500, "BROKER_OPTIONS_ERROR", data);
  }
}

/** Work was still running when the time for stopping was up. */
export class GracefulStopTimeoutError extends MoleculerError {
  constructor(data?: Loose) {
    const service = data?.service;
    super(
      `Unable to stop ${service ? `'${service.name}' service` : "ServiceBroker"} gracefully.`,
      500,
      "GRACEFUL_STOP_TIMEOUT",
      service ? { name: service.name, version: service.version } : undefined,
    );
  }
}

/** A packet is of another protocol version. */
export class ProtocolVersionMismatchError extends MoleculerError {
  constructor(data?: unknown) {
    super("Protocol version mismatch.", 500, "PROTOCOL_VERSION_MISMATCH", data);
  }
}

/** A packet cannot be read. */
export class InvalidPacketDataError extends MoleculerError {
  constructor(data?: unknown) {
    super("Invalid packet data.", 500, "INVALID_PACKET_DATA", data);
  }
}

/** An error as it crosses the wire. */
export interface PlainMoleculerError {
  name: string;
  message: string;
  [field: string]: Loose;
}

type ErrorClass = new (...args: Loose[]) => MoleculerError;

const builders = new Map<string, (plain: Fields) => MoleculerError>();

/** Notes which fields of a plain error these classes' constructors take. */
function builtFrom(fields: readonly string[], classes: Record<string, ErrorClass>): void {
  for (const [name, Class] of Object.entries(classes)) {
    builders.set(name, (plain) => new Class(...fields.map((field) => plain[field] ?? undefined)));
    const Twin = (IsomerErrors as Fields)[name];
    if (Twin !== undefined) twins.set(Class, Twin);
  }
}

builtFrom(["message", "code", "type", "data"], {
  MoleculerError,
  MoleculerRetryableError,
  MoleculerServerError,
  MoleculerClientError,
});
builtFrom(["message", "type", "data"], { ValidationError });
builtFrom(["message", "data"], { ServiceSchemaError, BrokerOptionsError });
builtFrom(["data"], {
  ServiceNotFoundError,
  ServiceNotAvailableError,
  RequestTimeoutError,
  RequestSkippedError,
  RequestRejectedError,
  QueueIsFullError,
  MaxCallLevelError,
  GracefulStopTimeoutError,
  ProtocolVersionMismatchError,
  InvalidPacketDataError,
});

/** An instance of the built-in class that a plain error names; undefined for any other name. */
export function recreateError(plain: Fields): MoleculerError | undefined {
  return builders.get(plain.name)?.(plain);
}

/** Takes errors apart for the wire and rebuilds them. Extend it for the option `errorRegenerator`. */
export class Regenerator {
  broker!: Broker;

  init(broker: Broker): void {
    this.broker = broker;
  }

  /** The error that another node sent. */
  restore(plain: PlainMoleculerError, payload: Fields): Error {
    const { name, message, code, type, data, retryable, nodeID, stack } = plain;
    const error: Error =
      this.restoreCustomError(plain, payload) ||
      recreateError(plain) ||
      Object.assign(new Error(message), { name, code, type, data });
    if (stack) error.stack = stack;
    return Object.assign(error, { retryable, nodeID: nodeID || payload.sender });
  }

  /** The fields of `error` that travel. */
  extractPlainError(error: Fields, _payload?: Fields): PlainMoleculerError {
    const { name, message, code, type, retryable, stack, data } = error;
    const nodeID = error.nodeID || this.broker.nodeID;
    return { name, message, nodeID, code, type, retryable, stack, data };
  }

  /** Override it to rebuild your own classes; undefined leaves an error to the default. */
  restoreCustomError(_plain: PlainMoleculerError, _payload: Fields): Error | undefined {
    return undefined;
  }
}

/** The regenerator that the option `errorRegenerator` describes. */
export function resolveRegenerator(option?: unknown): Regenerator {
  if (!option) return new Regenerator();
  if (typeof (option as Fields).restore === "function") return option as Regenerator;
  throw new BrokerOptionsError(
    "'errorRegenerator' must be an instance of a class that extends Errors.Regenerator.",
  );
}
