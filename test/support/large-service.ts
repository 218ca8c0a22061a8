/** A service whose actions `action0` and so on give their number. Each takes 500 bytes to describe. */
export function largeService(name: string, count: number) {
  const action = (at: number) => ({
    description: `Action ${at}. ${"It does what its name says. ".repeat(15)}`,
    handler: () => at,
  });
  const entries = Array.from({ length: count }, (_, at) => [`action${at}`, action(at)] as const);
  return { name, actions: Object.fromEntries(entries) };
}
