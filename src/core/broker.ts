/* eslint-disable @typescript-eslint/no-empty-object-type */

/**
 * The broker, as contexts and schemas see it. The broker's own module merges `ServiceBroker` into
 * this interface, so users get the full type while no import points upward.
 */
export interface Broker {}

/** A running service; the broker's module merges `LocalService` into this in the same way. */
export interface RunningService {}
