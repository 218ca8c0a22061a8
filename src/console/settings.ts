import { isLoopback, RunnerError, withoutBrackets } from "../runner";

/** What the console's flags and the `CONSOLE_*` environment variables say. */
export interface ConsoleSettings {
  /** Default 127.0.0.1. */
  readonly host: string;
  /** Default 5104; 0 picks a free one. */
  readonly port: number;
  /** Demanded as a bearer token. Default: none. */
  readonly token: string | undefined;
  /** Further names that a request's `Host` header may hold. */
  readonly serverNames: readonly string[];
  /** Refuses calls, events, replays and removals. Default false. */
  readonly readOnly: boolean;
}

/** The console's own flags. */
export interface ConsoleFlags {
  port?: string;
  host?: string;
  readOnly: boolean;
}

/** Takes the console's flags out of `argv`. Beside services, `prefix` is `console-`. */
export function takeFlags(
  argv: readonly string[],
  prefix: string,
): { flags: ConsoleFlags; rest: string[] } {
  const flags: ConsoleFlags = { readOnly: false };
  const rest: string[] = [];
  const valued = new RegExp(`^--${prefix}(port|host)(?:=(.*))?$`, "s");
  for (let at = 0; at < argv.length; at++) {
    const arg = argv[at]!;
    const [, name, inline] = valued.exec(arg) ?? [];
    if (name !== undefined) flags[name as "port" | "host"] = inline ?? argv[++at] ?? "";
    else if (arg === "--read-only") flags.readOnly = true;
    else if (arg !== "--console") rest.push(arg);
  }
  return { flags, rest };
}

/** Throws `RunnerError` for a wrong setting, or for an open port with no token. */
export function readSettings(flags: ConsoleFlags, env: NodeJS.ProcessEnv): ConsoleSettings {
  const text = (name: string): string | undefined => env[name]?.trim() || undefined;
  // Kubernetes sets this variable to `tcp://…` in every pod beside a Service named "console".
  const port = flags.port ?? (text("CONSOLE_PORT")?.replace(/^tcp:.*/, "") || "5104");
  if (!/^\d+$/.test(port) || Number(port) > 65_535) {
    throw new RunnerError(
      `The console's port must be a whole number from 0 to 65535, but is '${port}'.`,
    );
  }
  const host = withoutBrackets(flags.host ?? text("CONSOLE_HOST") ?? "127.0.0.1");
  if (!/^\w[\w.-]*$|^[\da-f:.]+$/i.test(host))
    throw new RunnerError(`The console's host must be a name or an address, but is '${host}'.`);
  const token = text("CONSOLE_TOKEN");
  if (token !== undefined && !/^[!-~]+$/.test(token))
    throw new RunnerError("CONSOLE_TOKEN must be printable ASCII with no spaces.");
  if (token === undefined && !isLoopback(host)) {
    throw new RunnerError(
      `A console on '${host}' shows the cluster to other machines. Set CONSOLE_TOKEN, or leave it on 127.0.0.1.`,
    );
  }
  const names = text("CONSOLE_SERVER_NAMES")?.match(/[^\s,]+/g) ?? [];
  const serverNames = [host, ...names].map((name) => name.toLowerCase());
  return { host, port: Number(port), token, serverNames, readOnly: flags.readOnly };
}
