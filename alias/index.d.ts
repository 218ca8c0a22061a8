export * from "isomerjs/moleculer";
export { default } from "isomerjs/moleculer";
