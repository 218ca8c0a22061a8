export * from "isomerjs/moleculer";
