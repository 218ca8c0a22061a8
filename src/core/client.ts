/** The proxy for a service's actions. */
export type ClientFor<T, Options> = {
  [K in keyof T]: T[K] extends (params: infer P, ...rest: never[]) => infer R
    ? (params: P, options?: Options) => Promise<Awaited<R>>
    : never;
};
