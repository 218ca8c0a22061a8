#!/usr/bin/env node
const { dirname, join } = require("node:path");

const manifest = require.resolve("isomerjs/package.json");
process.argv.splice(2, 0, "--moleculer");
require(join(dirname(manifest), require(manifest).bin.isomer));
