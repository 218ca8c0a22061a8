import { isAvoided, type PeerState, type Sign, transition } from "../../src/cluster/peer-state";

const GRACE = 50;

const STATES = {
  up: { name: "up" },
  silent: { name: "suspect", cause: "silent", ticks: 1 },
  unheard: { name: "suspect", cause: "no-listener", left: 4 },
  offline: { name: "away", cause: "disconnected", left: GRACE },
  cut: { name: "away", cause: "unsettled", left: GRACE },
  hello: { name: "away", cause: "rejoining", left: 0 },
  left: { name: "gone", cause: "left", left: GRACE },
  dead: { name: "gone", cause: "no-listener", left: GRACE },
  mute: { name: "gone", cause: "no-heartbeat", left: GRACE },
  deaf: { name: "gone", cause: "unreachable", left: 0 },
} satisfies Record<string, PeerState>;

const SIGNS = {
  packet: { name: "packet" },
  answered: { name: "answered" },
  overdue: { name: "overdue" },
  "no-heartbeat": { name: "no-heartbeat" },
  unreachable: { name: "unreachable" },
  "no-listener": { name: "no-listener", message: 7, isSettled: true },
  "no-listener?": { name: "no-listener", message: 7, isSettled: false },
  skipped: { name: "skipped" },
  goodbye: { name: "goodbye" },
  hello: { name: "hello" },
  info: { name: "info" },
  restart: { name: "restart" },
  unsettled: { name: "unsettled" },
  disconnected: { name: "disconnected" },
  reconnected: { name: "reconnected" },
} satisfies Record<string, Sign>;

// A row for each sign and a column for each state. "=" is the same state. The last column is the
// verdict on the peer's calls. "no-listener?" is a report from servers that are not settled.
const WITH_A_LINK = `
                up       silent   unheard  offline  cut      left  dead  mute
  packet        =        up       =        =        =        =     =     =     -
  answered      =        up       up       up       up       =     =     =     -
  overdue       silent   =        =        =        =        =     =     =     -
  no-heartbeat  mute     mute     mute     mute     mute     =     mute  =     reject
  unreachable   deaf     deaf     deaf     deaf     deaf     deaf  deaf  deaf  reject
  no-listener   unheard  unheard  =        =        =        =     =     =     -
  no-listener?  cut      cut      =        =        =        =     =     =     -
  skipped       =        =        =        =        =        =     =     =     verify
  goodbye       left     left     left     left     left     =     left  left  drain
  hello         =        =        =        =        =        =     =     =     -
  info          =        up       up       up       up       up    up    up    -
  restart       =        up       up       up       up       =     =     =     reject
  unsettled     =        =        cut      =        =        =     =     =     -
  disconnected  offline  offline  offline  =        offline  =     =     =     -
  reconnected   =        =        =        up       up       =     =     =     -
`;

// Moleculer, a node of the first release, or any node under `reconnectGrace: 0`.
const WITHOUT_A_LINK = `
                up       silent   offline  hello    left   dead   mute
  packet        =        up       =        =        =      =      =      -
  overdue       silent   =        =        =        =      =      =      -
  no-heartbeat  mute     mute     mute     mute     =      mute   =      reject
  no-listener   dead     dead     dead     dead     =      =      dead   expire
  no-listener?  dead     dead     dead     dead     =      =      dead   expire
  goodbye       left     left     left     left     =      left   left   drain
  hello         hello    hello    hello    =        hello  hello  hello  verify
  info          =        up       up       up       up     up     up     -
  restart       =        up       up       up       =      =      =      reject
  unsettled     =        =        =        =        =      =      =      -
  disconnected  offline  offline  =        offline  =      =      =      reject
  reconnected   =        =        up       up       =      =      =      -
`;

const stateOf = (name: string): PeerState => STATES[name as keyof typeof STATES];
const kindOf = (state: PeerState) => [state.name, "cause" in state && state.cause];
const linked = { resumes: true, grace: GRACE };
const unlinked = { resumes: false, grace: GRACE };

describe.each([
  ["with a link", WITH_A_LINK, linked],
  ["without a link", WITHOUT_A_LINK, unlinked],
])("%s", (_, table, terms) => {
  const [columns, ...rows] = table
    .trim()
    .split("\n")
    .map((line) => line.trim().split(/\s+/));

  test.each(rows)("the sign %s", (name, ...cells) => {
    const outcomes = columns!.map((from) => {
      const { state, verdict } = transition(
        stateOf(from),
        SIGNS[name as keyof typeof SIGNS],
        terms,
      );
      return [from, kindOf(state), verdict?.calls.name ?? "-"];
    });
    const kindAt = (at: number) => kindOf(stateOf(cells[at] === "=" ? columns![at]! : cells[at]!));
    expect(outcomes).toEqual(columns!.map((from, at) => [from, kindAt(at), cells.at(-1)]));
  });
});

/** The verdicts that ticks alone bring, each with the tick that brings it. */
function runOut(state: PeerState) {
  const verdicts: object[] = [];
  for (let tick = 1; tick <= 3 * GRACE; tick++) {
    const next = transition(state, { name: "tick" }, linked);
    state = next.state;
    if (next.verdict) verdicts.push({ tick, state: state.name, ...next.verdict });
  }
  return verdicts;
}

describe("as time passes", () => {
  const everything = { calls: { name: "reject" }, streams: "all", discards: true };

  test("a node that does not listen loses this node's calls soon, and its own after the grace", () => {
    expect(runOut(STATES.unheard)).toEqual([
      {
        tick: 4,
        state: "gone",
        reason: "the node is gone",
        calls: { name: "reject" },
        streams: "ours",
      },
      { tick: GRACE, state: "gone", reason: "the node is gone", ...everything, aborts: true },
    ]);
  });

  test("a node behind a cut road loses nothing until the grace is over", () => {
    expect(runOut(STATES.cut)).toMatchObject([
      { tick: GRACE, state: "gone", ...everything, aborts: true },
    ]);
  });

  test("this node's own outage is not held against the others", () => {
    const [verdict, ...more] = runOut(STATES.offline);
    expect([verdict, more]).toMatchObject([{ tick: GRACE, state: "away", ...everything }, []]);
    expect(verdict).not.toHaveProperty("aborts");
  });

  test("the handlers of a node that left in good order run on", () => {
    expect(runOut(STATES.left)).toMatchObject([{ aborts: false }]);
    expect(transition(STATES.left, SIGNS.restart, linked).verdict?.aborts).toBe(false);
    expect(transition(STATES.up, SIGNS.restart, linked).verdict?.aborts).toBe(true);
  });

  test("silence alone ends nothing, and the node is avoided once it has lasted", () => {
    expect([runOut(STATES.up), runOut(STATES.silent)]).toEqual([[], []]);
    let state: PeerState = STATES.up;
    const avoided = Array.from({ length: 9 }, () =>
      isAvoided((state = transition(state, SIGNS.overdue, linked).state)),
    );
    expect(avoided.indexOf(true)).toBe(7);
  });
});

test("without a link, only the calls sent before a message that nobody heard are given up", () => {
  const { verdict } = transition(STATES.up, SIGNS["no-listener"], unlinked);
  expect(verdict?.calls).toEqual({ name: "expire", before: 7 });
});

test("Moleculer's first INFO does not end what it began after its hello", () => {
  const { verdict } = transition(STATES.hello, SIGNS.restart, unlinked);
  expect(verdict).toMatchObject({ streams: "none", aborts: false });
});
