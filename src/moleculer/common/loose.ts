/**
 * A value that Moleculer's types leave unchecked. Programs written against them must compile
 * unchanged, so the mode leaves it unchecked too.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Loose = any;

/** An object of unchecked values. */
export type Fields = Record<string, Loose>;

/** A function with unchecked parameters and result. */
export type LooseFunction = (...args: Loose[]) => Loose;
