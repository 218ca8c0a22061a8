import { type PeerState, type Sign, transition } from "../../src/cluster/peer-state";

const STATES = {
  up: { name: "up" },
  suspect: { name: "suspect" },
  disconnected: { name: "away", cause: "disconnected" },
  rejoining: { name: "away", cause: "rejoining" },
  left: { name: "gone", cause: "left" },
  unheard: { name: "gone", cause: "no-listener" },
  silent: { name: "gone", cause: "no-heartbeat" },
} satisfies Record<string, PeerState>;

const SIGNS = {
  packet: { name: "packet" },
  overdue: { name: "overdue" },
  "no-heartbeat": { name: "no-heartbeat" },
  "no-listener": { name: "no-listener", message: 7 },
  goodbye: { name: "goodbye" },
  hello: { name: "hello" },
  info: { name: "info", restarted: false },
  restart: { name: "info", restarted: true },
  disconnected: { name: "disconnected" },
  reconnected: { name: "reconnected" },
} satisfies Record<string, Sign>;

// A row for each sign and a column for each state. "=" is no change. The last column is the verdict
// on the peer's calls.
const TABLE = `
                up            suspect       disconnected  rejoining     left       unheard    silent
  packet        =             up            =             =             =          =          =          -
  overdue       suspect       =             =             =             =          =          =          -
  no-heartbeat  silent        silent        silent        silent        silent     silent     =          reject
  no-listener   unheard       unheard       unheard       unheard       unheard    =          unheard    expire
  goodbye       left          left          left          left          =          left       left       drain
  hello         rejoining     rejoining     rejoining     =             rejoining  rejoining  rejoining  verify
  info          =             up            up            up            up         up         up         -
  restart       =             up            up            up            up         up         up         reject
  disconnected  disconnected  disconnected  =             disconnected  =          =          =          reject
  reconnected   =             =             up            up            =          =          =          -
`;

const [columns, ...rows] = TABLE.trim()
  .split("\n")
  .map((line) => line.trim().split(/\s+/));
const stateOf = (name: string): PeerState => STATES[name as keyof typeof STATES];

test("the table has every state and every sign", () => {
  expect([columns, rows.map(([sign]) => sign)]).toEqual([Object.keys(STATES), Object.keys(SIGNS)]);
});

describe.each(rows)("the sign %s", (name, ...cells) => {
  test.each(columns!.map((from, at) => [from, cells[at]!]))("takes %s to %s", (from, to) => {
    const { state, verdict } = transition(stateOf(from), SIGNS[name as keyof typeof SIGNS]);
    expect(state).toEqual(stateOf(to === "=" ? from : to));
    expect(verdict?.calls.name ?? "-").toBe(cells.at(-1));
    // A node that has said hello may have opened streams since, which its first INFO must not end.
    const keepsStreams = verdict === undefined || (name === "restart" && from === "rejoining");
    expect(verdict?.endsStreams ?? false).toBe(!keepsStreams);
  });
});

test("only the calls sent before a message that nobody heard are given up", () => {
  expect(transition(STATES.up, SIGNS["no-listener"]).verdict?.calls).toEqual({
    name: "expire",
    before: 7,
  });
});
