// First, because tsyringe refuses to load without it.
import "reflect-metadata";
import * as Moleculer from "./exports";

export * from "./exports";
export default Moleculer;
