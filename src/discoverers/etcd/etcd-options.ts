import type { IOptions } from "etcd3";
import { BrokerOptionsError } from "../../core/errors";
import { isRecord } from "../../core/records";

const HOST = /^(?:https?:\/\/)?(?:\[[\da-f:.]+\]|[\w.-]+):\d{1,5}$/i;

function malformed(): Error {
  return new BrokerOptionsError(
    "The address of etcd is malformed. Write it as etcd3://host:2379 or etcd3://user:password@host-1:2379,host-2:2379, or give 'etcd.hosts' a list of host:port.",
  );
}

function parseUrl(url: string): IOptions {
  const text = url.trim().replace(/etcd3:\/\//gi, "");
  const [, username, password, hosts] = /^(?:([^:]*):(.*)@)?([^@]*?)\/?$/s.exec(text) ?? [];
  if (hosts === undefined) throw malformed();
  if (username === undefined) return { hosts };
  try {
    const auth = {
      username: decodeURIComponent(username),
      password: decodeURIComponent(password!),
    };
    return { hosts, auth };
  } catch {
    throw malformed();
  }
}

/** The options for the `etcd3` client, from a URL or its own, with `url` laid over them. An error never repeats them. */
export function resolveEtcdOptions(given: unknown, url?: string): IOptions & { hosts: string[] } {
  if (typeof given !== "string" && !isRecord(given)) throw malformed();
  const own = typeof given === "string" ? parseUrl(given) : (given as Partial<IOptions>);
  const options = url === undefined ? own : { ...own, ...parseUrl(url) };
  const hosts = String(options.hosts ?? "127.0.0.1:2379")
    .split(",")
    .map((host) => host.trim());
  if (!hosts.every((host) => HOST.test(host))) throw malformed();
  // The client takes bytes only, and a file is often read as text.
  const pems = Object.entries(options.credentials ?? {}).map(([name, pem]: [string, unknown]) => [
    name,
    typeof pem === "string" ? Buffer.from(pem) : pem,
  ]);
  const credentials = options.credentials && (Object.fromEntries(pems) as IOptions["credentials"]);
  return { ...options, hosts, credentials };
}
