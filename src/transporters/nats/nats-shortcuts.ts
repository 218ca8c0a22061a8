// Two ways past the `nats` package's cost for each message, together about a tenth of a lone call's
// round trip. Both rest on its internals, which the conformance suite exercises.
import type { Socket } from "node:net";
import type { NatsConnection } from "nats";

/** Bytes up to which a command fits Node's buffer pool. Past that, one more copy would cost more. */
const SMALL = 2048;

/** Bytes that wait for one write to the socket. */
const BATCH = 128 * 1024;

const CRLF = Buffer.from("\r\n");

interface Internals {
  protocol: {
    parser: { parse(chunk: Buffer): void };
    transport: { socket: Socket | undefined };
    connected: boolean;
    flushPending(): void;
  };
}

const protocolOf = (connection: NatsConnection): Internals["protocol"] =>
  (connection as unknown as Internals).protocol;

/**
 * Feeds the parser from the socket, and no longer through an async generator. What that still holds
 * is parsed in promise jobs, so before the next chunk. Returns the socket.
 */
export function readDirectly(connection: NatsConnection): Socket | undefined {
  const { parser, transport } = protocolOf(connection);
  const { socket } = transport;
  return socket?.removeAllListeners("data").on("data", (chunk: Buffer) => {
    try {
      parser.parse(chunk);
    } catch (cause) {
      // The parser has lost its place. Its message quotes the data, which may hold secrets.
      socket.destroy(new Error("the server sent data that could not be read", { cause }));
    }
  });
}

/** The socket, if a message may be written to it past the package. What that holds is sent first. */
function openSocket(connection: NatsConnection, size: number): Socket | undefined {
  const protocol = protocolOf(connection);
  const { socket } = protocol.transport;
  const fits = size <= (connection.info?.max_payload ?? 0);
  if (!fits || !protocol.connected || !socket?.writable) return undefined;
  protocol.flushPending();
  return socket;
}

/**
 * Like the package's `publish`, which would copy each message and make a promise for each write. The
 * messages of one run of code share a write. A small one is put into one pooled buffer.
 */
export function publish(
  connection: NatsConnection,
  subject: string,
  data: Buffer,
  reply: string | undefined,
): void {
  const socket = openSocket(connection, data.length);
  if (socket === undefined) return connection.publish(subject, data, { reply });
  if (socket.writableCorked === 0) {
    socket.cork();
    void Promise.resolve().then(() => socket.uncork());
  }
  const head = `PUB ${subject}${reply === undefined ? "" : ` ${reply}`} ${data.length}\r\n`;
  if (data.length <= SMALL) socket.write(commandOf(head, data));
  else for (const part of [head, data, CRLF]) socket.write(part);
  if (socket.writableLength >= BATCH) socket.uncork();
}

function commandOf(head: string, data: Buffer): Buffer {
  const start = Buffer.byteLength(head);
  const end = start + data.length;
  const command = Buffer.allocUnsafe(end + 2);
  command.write(head);
  command.set(data, start);
  command[end] = 0x0d;
  command[end + 1] = 0x0a;
  return command;
}
