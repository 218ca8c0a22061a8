import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { BrokerOptionsError, messageOf } from "../../core/errors";
import { isName } from "../../core/names";
import { isRecord } from "../../core/records";

/** Where a node listens. */
export interface Address {
  readonly nodeID: string;
  readonly host: string;
  readonly port: number;
}

const HOST_NAME = /^\w[\w.-]{0,252}$/;

/** Whether `value` is a port that can be dialled. */
export function isPort(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) > 0 && (value as number) < 65_536;
}

/** Whether `value` is an IP address or a host name. */
export function isHost(value: unknown): value is string {
  return typeof value === "string" && (HOST_NAME.test(value) || isIP(value) !== 0);
}

/** Whether `host` stands for this machine alone. */
export function isLoopback(host: string): boolean {
  return host === "localhost" || host === "::1" || (isIP(host) === 4 && host.startsWith("127."));
}

/** The address that three unchecked values make, if they do. */
export function toAddress(nodeID: unknown, host: unknown, port: unknown): Address | undefined {
  if (!isName(nodeID) || !isHost(host) || !isPort(port)) return undefined;
  return { nodeID, host: host.replace(/^::ffff:(?=\d+\.)/, ""), port };
}

function readFile(file: string): unknown {
  try {
    const text = readFileSync(file, "utf8").trim();
    return /^[[{]/.test(text) ? JSON.parse(text) : text;
  } catch (error) {
    const reason = error instanceof SyntaxError ? "it is not valid JSON" : messageOf(error);
    throw new BrokerOptionsError(
      `The file that the TCP option 'urls' names is unusable: ${reason}.`,
    );
  }
}

function entriesOf(urls: unknown): unknown[] {
  if (typeof urls === "string") return urls.split(/[,\n]/);
  if (!isRecord(urls)) return urls as unknown[];
  return Object.entries(urls).map(([nodeID, where]) => `${String(where)}/${nodeID}`);
}

/** The addresses in the option `urls`. An error never repeats an entry, which may hold a password. */
export function readUrls(urls: unknown): Address[] {
  const isFile = typeof urls === "string" && urls.startsWith("file://");
  const entries = entriesOf(isFile ? readFile(urls.slice("file://".length)) : (urls ?? []));
  return entries.flatMap((entry, index) => {
    const text = String(entry).trim();
    if (text === "") return [];
    const [, host, port, nodeID] = /^(?:tcp:\/\/)?\[?([^/\]]+)\]?:(\d+)\/(.+)$/i.exec(text) ?? [];
    const address = toAddress(nodeID, host, Number(port));
    if (address !== undefined) return [address];
    throw new BrokerOptionsError(
      `Entry ${index + 1} of the TCP option 'urls' is malformed. Write it as host:port/nodeID.`,
    );
  });
}
