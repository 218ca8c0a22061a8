// Jest's compiler, with the same settings as the require hook of child processes.
const { createTransformer } = require("@swc/jest");

module.exports = createTransformer(structuredClone(require("./swc-options.json")));
