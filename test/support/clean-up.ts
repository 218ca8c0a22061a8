/** Returns a function that takes steps to run after the current test, last first. */
export function cleanUpAfterEach() {
  const steps: (() => unknown)[] = [];
  afterEach(async () => {
    while (steps.length > 0) await steps.pop()!();
  });
  return (step: () => unknown) => void steps.push(step);
}
