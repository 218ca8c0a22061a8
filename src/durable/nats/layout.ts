// The streams of a namespace, which are part of the stored format. P is `isomer.1.<namespace>`.
//
//   ISOMER_1_<namespace>_EVENTS    P.e.<lane>.<event name>     the lane is `_` without an ordering key
//   ISOMER_1_<namespace>_LETTERS   P.d.<subscription ID>       dead letters
//   ISOMER_1_<namespace>_RECORDS   P.r.<name>                  records; the last message counts
//                                  P.r.<subscription ID>.<lane>  how far a lane has been handled
import { namespaceToken } from "../names";

/** The lane of events that have no ordering key. */
export const NO_LANE = "_";

/** The headers of an event that hold its key's digest and its target. */
export const KEY_HEADER = "Isomer-Key";
export const TARGET_HEADER = "Isomer-Target";

/** Keys share 4096 lanes, so that what the server keeps for each subject stays bounded. */
export function laneOf(key: string | undefined): string {
  return key === undefined ? NO_LANE : key.slice(0, 3);
}

/** The narrowest subject filter that lets through every name that an event pattern matches. */
export function filterOf(pattern: string): string {
  const tokens: string[] = [];
  for (const segment of pattern.split(".")) {
    // Both of these can stand for a dot.
    if (/\*\*|\?/.test(segment)) return [...tokens, ">"].join(".");
    tokens.push(segment.includes("*") ? "*" : segment);
  }
  return tokens.join(".");
}

/** The names of one namespace's streams and subjects. */
export class Layout {
  readonly events: string;
  readonly letters: string;
  readonly records: string;
  readonly prefix: string;

  constructor(namespace: string) {
    const token = namespaceToken(namespace);
    this.events = `ISOMER_1_${token}_EVENTS`;
    this.letters = `ISOMER_1_${token}_LETTERS`;
    this.records = `ISOMER_1_${token}_RECORDS`;
    this.prefix = `isomer.1.${token}`;
  }

  eventSubject(lane: string, event: string): string {
    return `${this.prefix}.e.${lane}.${event}`;
  }

  /** The two parts of an event's subject. */
  readSubject(subject: string): { lane: string; event: string } {
    const start = this.prefix.length + 3;
    const dot = subject.indexOf(".", start);
    return { lane: subject.slice(start, dot), event: subject.slice(dot + 1) };
  }

  letterSubject(subscriptionID: string): string {
    return `${this.prefix}.d.${subscriptionID}`;
  }

  recordSubject(name: string): string {
    return `${this.prefix}.r.${name}`;
  }
}
