// `node -r ./test/support/register.cjs fixture.ts` runs TypeScript as Jest compiles it.
// "isomerjs" resolves to dist, so build first.
const fs = require("node:fs");
const Module = require("node:module");
const path = require("node:path");
const { transformSync } = require("@swc/core");
const options = require("./swc-options.json");

const dist = path.resolve(__dirname, "../../dist");

const resolveFilename = Module._resolveFilename;
Module._resolveFilename = function (request, ...rest) {
  const match = /^isomerjs(\/moleculer|\/nest|\/testing)?$/.exec(request);
  const target = match ? path.join(dist, match[1] ?? "", "index.js") : request;
  return resolveFilename.call(this, target, ...rest);
};

require.extensions[".ts"] = (module, filename) => {
  const { code } = transformSync(fs.readFileSync(filename, "utf8"), {
    ...options,
    filename,
    module: { type: "commonjs" },
    sourceMaps: "inline",
  });
  module._compile(code, filename);
};
