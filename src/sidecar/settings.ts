import { homedir } from "node:os";
import * as path from "node:path";
import { BrokerOptionsError } from "../index";
import { isLoopback, withoutBrackets } from "../runner";
import { show } from "./json-values";
import { defaultLimits } from "./limits/defaults";

/** What the `SIDECAR_*` environment variables say. */
export interface SidecarSettings {
  /** Default 127.0.0.1. */
  readonly host: string;
  /** Default 5103; 0 picks a free one. */
  readonly port: number;
  /** Demanded as a bearer token. Default: none. */
  readonly token: string | undefined;
  /** Hosts beside loopback that handler URLs may name: `name`, `name:port` or `*.domain`. */
  readonly allowedHosts: readonly string[];
  /** Further names that a request's `Host` header may hold. */
  readonly serverNames: readonly string[];
  /** Bytes in a request, or in a handler's answer. Default 8 MiB. */
  readonly maxBodySize: number;
  /** Milliseconds that an event's handler has to answer; 0 is no limit. Default 30000. */
  readonly eventTimeout: number;
  /** Milliseconds for a request's head, for its body, and for a reader to move. Default 60000. */
  readonly requestTimeout: number;
  /** Open client connections. Default 22000, or what the heap and the open files allow. */
  readonly maxConnections: number;
  /** Calls of one service that wait for its program. Default 10000, or what those two allow. */
  readonly maxPending: number;
  /** Bytes of bodies in memory at each stage. Default: a quarter of the heap, at most 1 GiB. */
  readonly maxBuffered: number;
  /** Milliseconds between checks of a program; 0 is never. Default 1000. */
  readonly healthInterval: number;
  /** Milliseconds that `/ready` is 503 for a program that is down; 0 is no limit. Default 30000. */
  readonly unreadyFor: number;
  /** Where registrations are stored; undefined if they are not. Default: the user's state folder. */
  readonly stateFolder: string | undefined;
}

/** The longest that a timer can wait, in milliseconds. */
const MAX_DELAY = 2 ** 31 - 1;

const HOST_ENTRY = /^(?:(?:\*\.)?[\w-]+(?:\.[\w-]+)*|\[[\da-f:]+\])(?::\d{1,5})?$/;

/** The folder that the system gives this user for state; undefined if it has none. */
function defaultStateFolder(env: NodeJS.ProcessEnv): string | undefined {
  const given = env.XDG_STATE_HOME || env.LOCALAPPDATA;
  if (given && path.isAbsolute(given)) return path.join(given, "isomer");
  try {
    return path.join(env.HOME || homedir(), ".local", "state", "isomer");
  } catch {
    // A container may run as a user whom the system does not know.
    return undefined;
  }
}

/** Reads the settings. Throws `BrokerOptionsError` for a wrong one, or for an open, unguarded port. */
export function readSettings(env: NodeJS.ProcessEnv): SidecarSettings {
  const text = (name: string): string | undefined => env[name]?.trim() || undefined;
  const refuse = (name: string, expected: string, value = text(name)): never => {
    throw new BrokerOptionsError(`${name} must be ${expected}, but is ${show(value)}.`);
  };
  const list = (name: string): string[] => text(name)?.match(/[^\s,]+/g) ?? [];
  const hosts = (name: string): string[] =>
    list(name).map((entry) =>
      HOST_ENTRY.test(entry.toLowerCase())
        ? entry.toLowerCase()
        : refuse(name, "a list of hosts, such as 'app, app:8080, *.svc.local, [fd00::1]'", entry),
    );
  const integer = (name: string, otherwise: number, min: number, max: number): number => {
    const given = text(name) ?? String(otherwise);
    const value = /^\d+$/.test(given) ? Number(given) : NaN;
    return value >= min && value <= max
      ? value
      : refuse(name, `a whole number from ${min} to ${max}`);
  };

  const host = withoutBrackets(text("SIDECAR_HOST") ?? "127.0.0.1");
  const token = text("SIDECAR_TOKEN");
  if (token !== undefined && !/^[!-~]+$/.test(token)) {
    throw new BrokerOptionsError("SIDECAR_TOKEN must be printable ASCII with no spaces.");
  }
  const optOut = text("SIDECAR_ALLOW_UNAUTHENTICATED")?.toLowerCase() ?? "false";
  if (!/^(true|false|1|0)$/.test(optOut)) refuse("SIDECAR_ALLOW_UNAUTHENTICATED", "true or false");
  if (!isLoopback(host) && token === undefined && optOut !== "true" && optOut !== "1") {
    throw new BrokerOptionsError(
      `SIDECAR_HOST=${show(host)} lets other machines call every action in the cluster. Set SIDECAR_TOKEN, or SIDECAR_ALLOW_UNAUTHENTICATED=true if the network keeps strangers out.`,
    );
  }
  const limits = defaultLimits();
  const stateFolder = text("SIDECAR_STATE_DIR") ?? defaultStateFolder(env);
  return {
    host,
    // Kubernetes sets this variable to `tcp://…` in every pod beside a Service named "sidecar".
    port: text("SIDECAR_PORT")?.startsWith("tcp://")
      ? 5103
      : integer("SIDECAR_PORT", 5103, 0, 65_535),
    token,
    allowedHosts: hosts("SIDECAR_ALLOWED_HOSTS"),
    serverNames: hosts("SIDECAR_SERVER_NAMES"),
    maxBodySize: integer("SIDECAR_MAX_BODY_SIZE", 8 * 2 ** 20, 1, 256 * 2 ** 20),
    eventTimeout: integer("SIDECAR_EVENT_TIMEOUT", 30_000, 0, MAX_DELAY),
    requestTimeout: integer("SIDECAR_REQUEST_TIMEOUT", 60_000, 100, MAX_DELAY),
    maxConnections: integer("SIDECAR_MAX_CONNECTIONS", limits.connections, 10, 10 ** 6),
    maxPending: integer("SIDECAR_MAX_PENDING", limits.pending, 1, 10 ** 6),
    maxBuffered: integer("SIDECAR_MAX_BUFFERED", limits.buffered, 2 ** 20, 2 ** 40),
    healthInterval: integer("SIDECAR_HEALTH_INTERVAL", 1000, 0, MAX_DELAY),
    unreadyFor: integer("SIDECAR_UNREADY_FOR", 30_000, 0, MAX_DELAY),
    stateFolder: stateFolder === "off" ? undefined : stateFolder,
  };
}
