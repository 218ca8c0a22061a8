// For `node --require`: makes every broker of the built package strict, and a warning about a
// mistake a failure, even in a program that logs nothing.
const { Mistakes } = require("../../dist/core/mistakes");

Object.defineProperty(Mistakes.prototype, "isStrict", { get: () => true, set() {} });

Mistakes.prototype.warnOnce = (message) => {
  process.stderr.write(`Mistake: ${message}\n`);
  process.exitCode = 1;
};
