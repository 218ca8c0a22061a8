// The package is an ES module, which Node can require and Jest cannot. This loads it outside Jest's sandbox.
const realProcess = require("node:vm").runInThisContext("process");

module.exports = realProcess.getBuiltinModule("module").createRequire(__filename)(
  "@platformatic/kafka",
);
