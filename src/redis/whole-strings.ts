import type { Readable } from "node:stream";

const DOLLAR = 36;
const NEWLINE = 10;
const ZERO = 48;

/** Regroups the bytes from Redis so that no piece passed on ends inside a line or a bulk string. */
export function wholeStrings(pass: (piece: Buffer) => void): (chunk: Buffer) => void {
  let held: Buffer[] = [];
  /** Bytes still to come before what is held is worth another look. */
  let missing = 0;
  return (chunk) => {
    let data = chunk;
    if (held.length > 0) {
      held.push(chunk);
      missing -= chunk.length;
      if (missing > 0) return;
      data = Buffer.concat(held);
      held = [];
    }
    let whole = 0;
    while (whole < data.length) {
      let end = whole;
      while (end < data.length && data[end] !== NEWLINE) end++;
      // `$5\r\n` announces five bytes and a line break; `$-1\r\n` announces nothing.
      if (end < data.length && data[whole] === DOLLAR && data[whole + 1]! >= ZERO) {
        let length = 0;
        for (let at = whole + 1; at < end - 1; at++) length = length * 10 + data[at]! - ZERO;
        end += length + 2;
      }
      if (end >= data.length) {
        missing = end + 1 - data.length;
        held = [data.subarray(whole)];
        break;
      }
      whole = end + 1;
    }
    if (whole > 0) pass(whole === data.length ? data : data.subarray(0, whole));
  };
}

/**
 * Puts `wholeStrings` before the listeners of a socket that is between replies. The parser of
 * `ioredis` joins split strings in a global pool that grows past 100 MB, and shrinks it on a timer
 * that keeps the process alive for seconds after the last connection has closed.
 */
export function bypassParserPool(socket: Readable): void {
  for (const listener of socket.listeners("data") as ((piece: Buffer) => void)[]) {
    socket.on("data", wholeStrings(listener)).off("data", listener);
  }
}
