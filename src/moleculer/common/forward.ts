/* eslint-disable @typescript-eslint/no-empty-object-type */
// Each class merges itself into its interface here, so that no import points upward.

/** The mode's `ServiceBroker`. */
export interface Broker {}

/** A `Service`, whatever its settings. */
export interface AnyService {}

/** A `Context`, whatever its params and meta. */
export interface AnyContext {}

/** An `ActionEndpoint`. */
export interface AnyActionEndpoint {}

/** An `EventEndpoint`. */
export interface AnyEventEndpoint {}
