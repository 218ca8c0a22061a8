import { MsgPackSerializer } from "./msgpack-serializer";

/**
 * What Moleculer's Notepack serializer reads and writes. Version 3 of `notepack.io` speaks standard
 * MessagePack, timestamps included, so no further library is needed.
 */
export class NotepackSerializer extends MsgPackSerializer {}
