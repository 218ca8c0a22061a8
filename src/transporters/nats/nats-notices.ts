// What a NATS server says unasked. The `nats` package reports an error without its text, a tick
// late, and a new INFO not at all unless it picks the servers itself. So this rests on its internals.
import type { NatsConnection, ServerInfo } from "nats";

/** Hears each notice in the order of the connection. */
export interface NoticeListener {
  /** An `-ERR`. Returns true if it is dealt with, and false to leave it to the package. */
  error(text: string): boolean;
  info(info: ServerInfo): void;
}

interface Internals {
  protocol: {
    processError(data: Uint8Array): void;
    processInfo(data: Uint8Array): void;
    flush(pong: { resolve(): void; reject(): void }): unknown;
  };
}

/** Passes the server's notices to the listener. */
export function hearNotices(connection: NatsConnection, listener: NoticeListener): void {
  const { protocol } = connection as unknown as Internals;
  const processError = protocol.processError.bind(protocol);
  const processInfo = protocol.processInfo.bind(protocol);
  protocol.processError = (data) => {
    const text = Buffer.from(data).toString().replace(/^'|'$/g, "");
    if (!listener.error(text)) processError(data);
  };
  protocol.processInfo = (data) => {
    processInfo(data);
    listener.info(connection.info!);
  };
}

/** Pings the server, and calls back after the notices that precede its answer and before the rest. */
export function afterPong(connection: NatsConnection, resolve: () => void): void {
  (connection as unknown as Internals).protocol.flush({ resolve, reject: () => {} });
}
