import type { Beat, Discoverer, Entry } from "../core/discoverer";
import { messageOf } from "../core/errors";
import { isName } from "../core/names";
import type { Serializer } from "../core/serializer";
import type { LocalNode } from "../core/transporter";
import type { KeyStore } from "./key-store";

/** Characters of the instance ID in the key of a beat. */
const INSTANCE_LENGTH = 8;

/** Keeps heartbeats and descriptions in a store of keys, laid out as Moleculer does. */
export class KeyDiscoverer implements Discoverer {
  readonly address: string;
  /** The key of the beat that was written last. It names the `seq` of the stored description. */
  private beatKey: string | undefined = undefined;

  constructor(
    private readonly store: KeyStore,
    private readonly serializer: Serializer,
  ) {
    this.address = store.address;
  }

  /** The description goes first and the old beat last, so that a reader never misses the node. */
  async write(node: LocalNode, entry: Entry): Promise<void> {
    const { store, beatKey: old } = this;
    const { nodeID, instanceID, protocol: ver } = node;
    const { seq, lease } = entry;
    const { beat, info } = store.prefixes(node.namespace);
    const key = beat + [nodeID, instanceID.slice(0, INSTANCE_LENGTH), seq].join(store.separator);
    const encode = (type: string, packet: object): Buffer =>
      Buffer.from(this.serializer.serialize({ ...packet, ver, sender: nodeID }, type));
    const described = key === old ? undefined : entry.info();
    if (!(await store.renew(info + nodeID, lease)) || described !== undefined) {
      const value = encode("INFO", described ?? entry.info());
      await store.put(info + nodeID, value, lease).catch((error: unknown) => {
        if (!entry.tooLarge || !store.isTooLarge?.(error)) throw error;
        entry.tooLarge(messageOf(error));
        // An older description must not pass for this one.
        return store.remove(info + nodeID);
      });
    }
    await store.put(key, encode("HEARTBEAT", { ...entry.heartbeat, seq, instanceID }), lease);
    if (old !== undefined && old !== key) await store.remove(old);
    this.beatKey = key;
  }

  async beats({ namespace }: LocalNode): Promise<Beat[]> {
    const { store } = this;
    const prefix = store.prefixes(namespace).beat;
    return (await store.list(prefix)).flatMap(({ key, value, stamp }) => {
      // From the right, since a node ID may hold the separator.
      const parts = key.slice(prefix.length).split(store.separator);
      const seq = Number(parts.pop());
      const instance = parts.pop();
      const nodeID = parts.join(store.separator);
      if (!isName(nodeID) || !instance || !Number.isSafeInteger(seq)) return [];
      return [{ nodeID, instance, seq, stamp, packet: this.decode("HEARTBEAT", value) }];
    });
  }

  async info({ namespace }: LocalNode, nodeID: string): Promise<unknown> {
    const value = await this.store.get(this.store.prefixes(namespace).info + nodeID);
    return value && this.decode("INFO", value);
  }

  async remove({ namespace, nodeID }: LocalNode): Promise<void> {
    const { store, beatKey } = this;
    this.beatKey = undefined;
    if (beatKey === undefined) return;
    await store.remove(beatKey);
    await store.remove(store.prefixes(namespace).info + nodeID);
  }

  close(): void {
    this.store.close();
  }

  isMistake(error: unknown): boolean {
    return this.store.isMistake(error);
  }

  /** Null stands for what cannot be decoded. The decoder's message would quote the value. */
  private decode(type: string, value: Buffer): unknown {
    try {
      return this.serializer.deserialize(value, type);
    } catch {
      return null;
    }
  }
}
