// A node's catalog is the list of its services. A CATALOG packet names each by the digest of its
// JSON text, and carries that text, deflated and cut into pieces, only where it may be needed.
import { MAX_MESSAGE_SIZE } from "../core/transporter";
import type { CatalogPacket, Piece } from "./packets";

/** What a node lists under `capabilities`, to be sent CATALOG in place of INFO. */
export const CATALOGS = "catalogs/1";

/** Bytes of JSON that all the services of one node may take. */
export const MAX_CATALOG_SIZE = MAX_MESSAGE_SIZE;

/** Services of one node, and pieces of one service. */
export const MAX_SERVICES = 100_000;
export const MAX_PIECES = 100_000;

/** Characters of a digest: 132 bits. */
export const DIGEST_LENGTH = 22;

/** Characters of pieces in one packet, at most. */
const MAX_ROOM = 256 * 1024;

/** Characters that a piece takes beside its data, at most. */
const PIECE_OVERHEAD = 80;

/** A service that is ready to travel. */
export interface PackedService {
  readonly digest: string;
  /** Bytes of its JSON text. */
  readonly size: number;
  /** The text, deflated, in base64. */
  readonly data: string;
}

/** Whether the sender of a packet with these unchecked `capabilities` reads CATALOG. */
export function readsCatalogs({ capabilities }: { capabilities?: unknown }): boolean {
  return Array.isArray(capabilities) && capabilities.includes(CATALOGS);
}

/**
 * The packets that carry `services`, after the fields of `head` if there is one, which takes
 * `headSize` bytes. Pieces fill a quarter of `maxPayload`, since a serializer may swell them.
 */
export function writeCatalog(
  services: readonly PackedService[],
  maxPayload: number,
  head?: CatalogPacket,
  headSize = 0,
): CatalogPacket[] {
  const room = Math.min(MAX_ROOM, maxPayload >> 2);
  const length = room - PIECE_OVERHEAD;
  const batches: Piece[][] = [[]];
  let used = headSize;
  for (const { digest, data } of services) {
    const count = Math.ceil(data.length / length);
    for (let index = 0; index < count; index++) {
      const piece = {
        digest,
        index,
        count,
        data: data.slice(index * length, (index + 1) * length),
      };
      const size = piece.data.length + PIECE_OVERHEAD;
      if ((used += size) > room) {
        batches.push([]);
        used = size;
      }
      batches.at(-1)!.push(piece);
    }
  }
  const [first, ...rest] = batches as [Piece[], ...Piece[][]];
  return [
    { ...head, ...(first.length > 0 && { pieces: first }), ...(head && rest[0] && { more: true }) },
    ...rest.map((pieces) => ({ pieces })),
  ];
}
