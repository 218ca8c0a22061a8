// Runs agents of one library for the parent process: `host.cjs isomerjs|moleculer|moleculer-v14|<folder>`.
const { createRequire } = require("node:module");
const path = require("node:path");
const { createAgent } = require("./agent.cjs");

const name = process.argv[2];
const peers = createRequire(path.join(__dirname, "../../peers/package.json"));
const library = name === "isomerjs" ? require("isomerjs") : peers(name);
const agents = new Map();
let isLetGo = false;

async function run({ key, method, args }) {
  if (method === "create") return void agents.set(key, createAgent(library, ...args).agent);
  return agents.get(key)[method](...args);
}

process.on("message", (request) => {
  if (request === "let go") {
    isLetGo = true;
    return process.disconnect();
  }
  const reply = (outcome) => process.connected && process.send({ id: request.id, ...outcome });
  run(request).then(
    (result) => reply({ result }),
    (error) => reply({ error: { ...error, name: error.name, message: error.message } }),
  );
});

// A test run that was interrupted leaves nothing behind.
process.on("disconnect", () => isLetGo || process.exit(1));
