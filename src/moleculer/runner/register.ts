// `node --require isomerjs/moleculer/register app.js` puts the mode in Moleculer's place.
import { isMainThread } from "node:worker_threads";
import { standIn } from "./stand-in";

// Node preloads this on its loader thread too.
if (isMainThread) standIn();
