// Streams described by plain data, so that a test can ask another process for one and compare.
const { createHash } = require("node:crypto");
const { Readable } = require("node:stream");

const PATTERN = Buffer.from(Array.from({ length: 251 }, (_, index) => (index * 37) % 256));

/**
 * `bytes` in chunks of `chunk`, `pause` ms apart, or a number of `objects`. Then it ends, or with
 * `then` does "fail" or "stall". `tally` learns how many bytes were taken from it, and when it closed.
 */
function sourceOf({ bytes = 0, chunk = 65536, pause, objects, then }, tally = {}) {
  let count = 0;
  tally.bytes = 0;
  const source = new Readable({
    objectMode: objects !== undefined,
    read() {
      if (count < (objects ?? 0)) return void this.push({ n: count++, text: "é\n" });
      const size = Math.min(chunk, bytes - tally.bytes);
      if (size > 0) {
        tally.bytes += size;
        const data = Buffer.alloc(size, PATTERN);
        data[0] = count++;
        if (pause) setTimeout(() => this.push(data), pause);
        else this.push(data);
      } else if (then === "fail") {
        setImmediate(() => this.destroy(Object.assign(new Error("disk failed"), { code: "EIO" })));
      } else if (then !== "stall") this.push(null);
    },
  });
  return source.on("close", () => (tally.closed = true));
}

/** Reads a stream to its end. Resolves with its objects, or with the size and hash of its bytes. */
function digestOf(stream) {
  const hash = createHash("sha1");
  const objects = [];
  let bytes = 0;
  return new Promise((resolve, reject) => {
    stream.on("data", (chunk) => {
      if (!Buffer.isBuffer(chunk)) return void objects.push(chunk);
      bytes += chunk.length;
      hash.update(chunk);
    });
    stream.on("error", reject);
    stream.on("end", () =>
      resolve(objects.length > 0 ? { objects } : { bytes, hash: hash.digest("hex") }),
    );
  });
}

module.exports = { sourceOf, digestOf };
