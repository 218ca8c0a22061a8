import fc from "fast-check";
import { RequestTable } from "../../src/cluster/calls/request-table";

test("it behaves as a Map does, also when entries are deleted during a walk", () => {
  const steps = fc.array(
    fc.tuple(fc.constantFrom("add", "add", "get", "delete", "walk"), fc.nat(30)),
    { size: "max", maxLength: 80 },
  );
  const property = fc.property(steps, (list) => {
    const table = new RequestTable<any>();
    const model = new Map<string, object>();
    const all: { id: string }[] = [];
    const remove = (entry?: { id: string }) =>
      entry && expect(table.delete(entry)).toBe(model.delete(entry.id));
    for (const [step, at] of list) {
      if (step === "add") {
        const entry = { id: String(all.length), place: "out" };
        all.push(entry);
        table.add(entry);
        model.set(entry.id, entry);
      } else if (step === "get") expect(table.get(String(at))).toBe(model.get(String(at)));
      else if (step === "delete") remove(all[at]);
      else {
        const expected = model.values();
        for (const entry of table.values()) {
          expect(entry).toBe(expected.next().value);
          if (entry === all[at]) all.slice(at, at + 3).forEach(remove);
        }
        expect(expected.next().done).toBe(true);
      }
      expect(table.size).toBe(model.size);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
