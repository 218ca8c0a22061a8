/** The release of Moleculer whose behaviour the mode has. */
export const MOLECULER_VERSION: string = "0.15.2";

/** The protocol that the mode speaks unless the option `protocol` says otherwise. */
export const PROTOCOL_VERSION: string = "5";

/** A circuit breaker that lets calls through. */
export const CIRCUIT_CLOSE = "close";
/** A circuit breaker that lets the next call through, as a probe. */
export const CIRCUIT_HALF_OPEN = "half_open";
/** A circuit breaker that waits for its probe. */
export const CIRCUIT_HALF_OPEN_WAIT = "half_open_wait";
/** A circuit breaker that lets no call through. */
export const CIRCUIT_OPEN = "open";

/** The action that gives Isomer's console its figures. Listings leave it out, since Moleculer has none. */
export const WATCH_ACTION = "$node.watch";
