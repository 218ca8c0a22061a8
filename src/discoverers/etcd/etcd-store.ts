import type { Etcd3, IOptions } from "etcd3";
import { messageOf } from "../../core/errors";
import type { Values } from "../../core/records";
import { loadClient } from "../../transporters/server/optional-client";
import { type KeyStore, type Listed, MAX_KEYS, STORE_TIMEOUT } from "../key-store";
import { resolveEtcdOptions } from "./etcd-options";

const MISTAKES =
  /authentication failed|authentication is not enabled|permission denied|user name is empty|certificate|--max-request-bytes/i;

/** How the server, and gRPC before it, refuse a value over the limit. */
const TOO_LARGE = /request is too large|larger than max/;

const CLOSED = "the connection was closed";

/** The discoverer's keys in etcd. All keys of one node share a lease. */
export class EtcdStore implements KeyStore {
  readonly address: string;
  readonly separator = "/";
  private readonly Client = loadClient(
    "etcd",
    "etcd3",
    () => (require("etcd3") as { Etcd3: typeof Etcd3 }).Etcd3,
    "discoverer",
  );
  // Private to the language, so that logging a broker does not print credentials.
  readonly #options: IOptions;
  #client: Etcd3 | undefined = undefined;
  #opening: Promise<Etcd3> | undefined = undefined;
  private leaseID: string | undefined = undefined;
  private readonly waiting = new Set<(error: Error) => void>();

  constructor({ url, etcd }: Values) {
    const options = resolveEtcdOptions(etcd ?? {}, url as string | undefined);
    this.address = `etcd at ${options.hosts.join(", ")}`;
    this.#options = {
      ...options,
      // A shared channel would pass its growing pause between attempts on to the next client.
      grpcOptions: { "grpc.use_local_subchannel_pool": 1, ...options.grpcOptions },
      defaultCallOptions: () => ({ deadline: Date.now() + STORE_TIMEOUT }),
    };
  }

  prefixes(namespace: string): { beat: string; info: string } {
    const prefix = `moleculer${namespace && `-${namespace}`}/discovery`;
    return { beat: `${prefix}/beats/`, info: `${prefix}/info/` };
  }

  /** The client's own `Lease` is not used: it renews on a timer, also for a node that is stuck. */
  async renew(key: string): Promise<boolean> {
    const ID = this.leaseID;
    if (ID === undefined) return false;
    const left = await this.run(async ({ leaseClient }) => {
      const stream = await leaseClient.leaseKeepAlive();
      return new Promise<number>((resolve, reject) => {
        stream.on("error", reject).on("data", ({ TTL }) => resolve(Number(TTL)));
        stream.write({ ID });
        stream.end();
      });
    });
    if (left <= 0) this.leaseID = undefined;
    const query = { key: Buffer.from(key), count_only: true };
    return left > 0 && (await this.run(({ kv }) => kv.range(query))).count !== "0";
  }

  async put(key: string, value: Buffer, TTL: number): Promise<void> {
    const lease = (this.leaseID ??= (
      await this.run(({ leaseClient }) => leaseClient.leaseGrant({ TTL }))
    ).ID);
    try {
      await this.run(({ kv }) => kv.put({ key: Buffer.from(key), value, lease }));
    } catch (error) {
      if (!TOO_LARGE.test(messageOf(error))) throw error;
      const message = `this node's description has ${value.length} bytes, which is over the server's limit. Raise its --max-request-bytes, or spread the services over more nodes.`;
      throw new Error(message, { cause: error });
    }
  }

  async get(key: string): Promise<Buffer | undefined> {
    return (await this.run(({ kv }) => kv.range({ key: Buffer.from(key) }))).kvs[0]?.value;
  }

  async list(prefix: string): Promise<Listed[]> {
    // A prefix ends in "/", and "0" is the next character.
    const range = { key: Buffer.from(prefix), range_end: Buffer.from(`${prefix.slice(0, -1)}0`) };
    const { kvs } = await this.run(({ kv }) => kv.range({ ...range, limit: MAX_KEYS }));
    return kvs.map(({ key, value, mod_revision }) => ({
      key: key.toString(),
      value,
      stamp: Number(mod_revision),
    }));
  }

  async remove(key: string): Promise<void> {
    await this.run(({ kv }) => kv.deleteRange({ key: Buffer.from(key) }));
  }

  close(): void {
    this.#client?.close();
    this.#client = this.#opening = undefined;
    for (const reject of this.waiting) reject(new Error(CLOSED));
  }

  isMistake(error: unknown): boolean {
    return MISTAKES.test(messageOf(error));
  }

  isTooLarge(error: unknown): boolean {
    return error instanceof Error && TOO_LARGE.test(messageOf(error.cause));
  }

  /** A client that has failed is thrown away, and with it the circuit breakers that it has opened. */
  private run<T>(request: (client: Etcd3) => Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const opening = (this.#opening ??= this.open());
      this.waiting.add(reject);
      opening
        .then(request)
        .finally(() => this.waiting.delete(reject))
        .then(resolve, (error: unknown) => {
          reject(error);
          if (this.#opening === opening) this.close();
        });
    });
  }

  /**
   * The client logs in on a shared channel that it never closes. If that fails, it hides the reason,
   * and pauses for up to two minutes. So the login is tried first on a channel that is ours.
   */
  private async open(): Promise<Etcd3> {
    const { auth, ...anonymous } = this.#options;
    const first = (this.#client = new this.Client(anonymous));
    if (!auth) return first;
    await first.auth.authenticate({ name: auth.username, password: auth.password });
    if (this.#client !== first) throw new Error(CLOSED);
    first.close();
    return (this.#client = new this.Client(this.#options));
  }
}
