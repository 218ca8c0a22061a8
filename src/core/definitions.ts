import type { BulkheadPolicy, CircuitBreakerPolicy, RetryPolicy } from "./policies";
import type { Values } from "./records";

/**
 * Who may call an action. `published` (the default) and `public`: any node, though API gateways
 * skip `public`. `protected`: this node only. `private`: its own service only.
 */
export type Visibility = "published" | "public" | "protected" | "private";

/** What is known of a service on any node. */
export interface ServiceDescription {
  readonly name: string;
  readonly version?: string | number;
  /** The name with its version, such as `v2.posts`. */
  readonly fullName: string;
  readonly settings: Values;
  readonly metadata: Values;
}

/** An action as interceptors see it: its schema's fields, or those that its node advertised. */
export interface ActionDefinition {
  readonly kind: "action";
  /** The full name, such as `v2.posts.list`. */
  readonly name: string;
  /** The name within its service, such as `list`. */
  readonly rawName: string;
  /** Undefined for a call to an action that no node offers. */
  readonly service?: ServiceDescription;
  readonly visibility?: Visibility;
  readonly timeout?: number;
  readonly retryPolicy?: RetryPolicy;
  readonly circuitBreaker?: CircuitBreakerPolicy;
  readonly bulkhead?: BulkheadPolicy;
  readonly [field: string]: unknown;
}

/** An event handler, or on the sending side an event, as interceptors see it. */
export interface EventDefinition {
  readonly kind: "event";
  /** The handler's pattern; on the sending side, the event's name. */
  readonly name: string;
  /** Undefined on the sending side. */
  readonly group?: string;
  /** Undefined on the sending side. */
  readonly service?: ServiceDescription;
  readonly bulkhead?: BulkheadPolicy;
  readonly [field: string]: unknown;
}

/** What an interceptor chain is built for. */
export type Definition = ActionDefinition | EventDefinition;
