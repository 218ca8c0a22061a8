const facts = (ctx) => ({
  ...{ name: ctx.eventName, type: ctx.eventType, groups: ctx.eventGroups, payload: ctx.params },
  ...{ from: ctx.nodeID, pattern: ctx.event.name, meta: ctx.meta, headers: ctx.headers },
  ...{ level: ctx.level, caller: ctx.caller, action: ctx.action, tracing: ctx.tracing },
});

/** A service that reports each event of these patterns. */
const listener = (name, hear, patterns, more) => ({
  name,
  events: Object.fromEntries(
    patterns.map((pattern) => [
      pattern,
      { ...more, handler: (ctx) => hear(`${ctx.broker.nodeID}/${name}`, facts(ctx)) },
    ]),
  ),
});

const nodeFacts = ({ node, ...rest } = {}) => ({ ...rest, id: node?.id, up: node?.available });

module.exports = {
  async "patterns and groups on one node"({ started, note, outcome }) {
    const broker = await started(
      {},
      listener("mail", note, ["user.created", "user.*", "order.**", "a?c"]),
      listener("audit", note, ["user.created"], { group: "shared" }),
      listener("stats", note, ["user.created"], { group: "shared" }),
    );
    for (const name of ["user.created", "user.created", "user.a.b", "order.a.b", "abc", "none"]) {
      await outcome(broker.emit(name, { n: 1 }));
    }
    await broker.emit("user.created", undefined, "shared");
    await broker.emit("user.created", null, ["mail"]);
    await broker.emit("user.created", 0, { groups: "mail", meta: { m: 1 }, headers: { h: 1 } });
    await outcome(broker.broadcast("user.created", 1, { groups: ["shared"] }));
    await outcome(broker.broadcastLocal("user.created", 2));
    note(broker.getEventGroups("user.created"), broker.hasEventListener("none"));
    note(broker.getEventListeners("user.created").map(({ id, event }) => [id, event.name]));
  },

  async "the sender waits for local handlers"({ started, note, outcome }) {
    const events = {
      async slow() {
        await this.Promise.delay(10);
        note("finished");
      },
      bad: () => Promise.reject(new Error("bad")),
    };
    const broker = await started({}, { name: "s", events });
    for (const send of ["emit", "broadcast", "broadcastLocal"]) {
      await outcome(broker[send]("slow"));
      await outcome(broker[send]("bad"));
      await outcome(broker[send]("bad", {}, { throwError: true }));
    }
  },

  async "balancing between nodes"({ cluster, until, note }) {
    const heard = [];
    const hear = (...entry) => heard.push(entry);
    const both = [listener("mail", hear, ["user.*"]), listener("audit", hear, ["user.created"])];
    const send = {
      name: "users",
      actions: { create: (ctx) => ctx.emit("user.created", 9, { meta: { b: 2 } }) },
    };
    const [a] = await cluster({}, [send], both, [both[0]]);
    const expect = async (count) => {
      await until(() => heard.length >= count);
      return heard.splice(0).sort(([x], [y]) => x.localeCompare(y));
    };
    for (let n = 0; n < 4; n++) await a.emit("user.changed");
    note((await expect(4)).map(([who]) => who));
    await a.broadcast("user.created", { n: 1 }, { headers: { h: 1 } });
    note(await expect(3));
    await a.broadcast("user.created", null, "audit");
    note(await expect(1));
    await a.emit("user.created", undefined, "audit");
    note(await expect(1));
    await a.call("users.create", {}, { meta: { a: 1 } });
    note(
      (await expect(2)).map(([, { groups, ...rest }]) => ({
        ...rest,
        groups: groups !== undefined,
      })),
    );
  },

  async "a local listener is preferred"({ cluster, until, note }) {
    for (const preferLocal of [true, false]) {
      const heard = [];
      const mail = listener("mail", (who) => heard.push(who), ["x"]);
      const [a, b] = await cluster({ registry: { preferLocal } }, [mail], [mail]);
      for (let n = 0; n < 4; n++) await a.emit("x");
      await until(() => heard.length === 4);
      note(heard.sort());
      await Promise.all([a.stop(), b.stop()]);
    }
  },

  async "a user's $ events cross nodes"({ cluster, until, note }) {
    const heard = [];
    const [a, b] = await cluster({}, [], [listener("s", (...all) => heard.push(all), ["$app.*"])]);
    for (const each of [a, b]) each.localBus.on("$app.**", (value) => note(each.nodeID, value));
    await a.broadcast("$app.reload", 1);
    await a.emit("$app.reload", 2);
    await until(() => heard.length === 2);
    note(heard);
  },

  async "events about nodes"({ broker, started, namespace, until, note }) {
    const heard = [];
    const handler = (ctx) =>
      void heard.push([ctx.eventName, ctx.eventType, nodeFacts(ctx.params ?? {})]);
    const names = ["$broker.*", "$transporter.*", "$node.connected", "$node.disconnected"];
    const events = Object.fromEntries(names.map((name) => [name, handler]));
    const a = broker({ namespace, transporter: "Fake" }, { name: "s", events });
    a.localBus.on("$transporter.*", function (payload) {
      note(this.event, payload);
    });
    await a.start();
    const b = await started({ namespace, transporter: "Fake", nodeID: "b" });
    await until(() => a.registry.hasService("$node", "b") && b.registry.nodes.has("a"));
    a.localBus.on("$node.pong", (pong) => note(Object.keys(pong)));
    note((await a.ping("b")).nodeID, Object.keys(await a.ping()), await a.ping("z", 20));
    note(a.transit.connected, a.transit.tx.connected, a.transit.pendingRequests.size);
    await b.stop();
    await until(() => heard.length === 3);
    await a.stop();
    note(heard, await a.ping("b"), await a.ping());
  },

  async "throttle and debounce"({ started, until, note }) {
    const runs = [];
    const handler = (ctx) => void runs.push([ctx.eventName, ctx.params]);
    const events = { fast: { throttle: 60_000, handler }, last: { debounce: 20, handler } };
    const broker = await started({}, { name: "s", events });
    await Promise.all([1, 2, 3].flatMap((n) => [broker.emit("fast", n), broker.emit("last", n)]));
    await until(() => runs.length === 2);
    note(runs);
  },

  async "a service runs its own handlers"({ started, note, outcome }) {
    const broker = await started({}, listener("s", note, ["user.*"]));
    const service = broker.getLocalService("s");
    await service.emitLocalEventHandler("user.*", { n: 1 }, { meta: { m: 1 } });
    await service.events["user.*"](2);
    await outcome(service.emitLocalEventHandler("other"));
  },
};
