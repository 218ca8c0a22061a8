import "uplot/dist/uPlot.min.css";
import "./page.css";
import { render, type VNode } from "preact";
import { useEffect } from "preact/hooks";
import { Card, Problem } from "./parts/layout";
import { href, type Route, useRoute } from "./route";
import { ActionScreen, ActionsScreen } from "./screens/actions";
import { DurableScreen } from "./screens/durable";
import { EventsScreen } from "./screens/events";
import { FailuresScreen } from "./screens/failures";
import { NodesScreen } from "./screens/nodes";
import { OverviewScreen } from "./screens/overview";
import { SendScreen } from "./screens/send";
import { TraceScreen, TracesScreen } from "./screens/traces";
import { hasToken, type Link, unlock, useLink } from "./server";

/** Each screen, with the tab that it belongs to. A tab leads to the screen of its own name. */
const SCREENS = new Map<string, [string, (props: { route: Route }) => VNode]>([
  ["overview", ["Overview", OverviewScreen]],
  ["nodes", ["Nodes", NodesScreen]],
  ["actions", ["Actions", ActionsScreen]],
  ["action", ["Actions", ActionScreen]],
  ["failures", ["Failures", FailuresScreen]],
  ["traces", ["Traces", TracesScreen]],
  ["trace", ["Traces", TraceScreen]],
  ["durable", ["Durable", DurableScreen]],
  ["events", ["Events", EventsScreen]],
  ["send", ["Send", SendScreen]],
]);

const TABS = [...new Set([...SCREENS.values()].map(([tab]) => tab))];

function TokenForm(): VNode {
  const submit = (event: Event): void => {
    event.preventDefault();
    unlock(String(new FormData(event.currentTarget as HTMLFormElement).get("token")));
  };
  return (
    <div class="lock">
      <Card title="This console needs its token">
        <Problem text={hasToken() ? "That token was refused." : null} />
        <form onSubmit={submit}>
          <label>
            The value of CONSOLE_TOKEN
            <input
              name="token"
              type="password"
              pattern="[!-~]+"
              required
              ref={(box) => box?.focus()}
            />
          </label>
          <button class="primary">Open</button>
        </form>
      </Card>
    </div>
  );
}

/** Why what the page shows may be out of date. */
function troubleOf({ state, status }: Link): string | undefined {
  if (state === "lost") return "The console does not answer. Trying again…";
  if (state === "live" && status?.connected === false)
    return "The console has no connection to the cluster. Trying again…";
  return undefined;
}

function Page(): VNode {
  const route = useRoute();
  const link = useLink();
  const [tab, Screen] = SCREENS.get(route.screen) ?? SCREENS.get("overview")!;
  const trouble = troubleOf(link);
  const { namespace, readOnly } = link.status ?? {};
  useEffect(() => {
    document.title = [tab, namespace, "Isomer console"].filter(Boolean).join(" · ");
  }, [tab, namespace]);
  return (
    <>
      <header class="top">
        <span class="brand">
          <img src="icon.svg" alt="" width="22" height="22" /> Isomer
          {namespace && <span class="muted">{namespace}</span>}
        </span>
        <nav>
          {TABS.map((each) => (
            <a href={href(each.toLowerCase())} aria-current={each === tab ? "page" : undefined}>
              {each}
            </a>
          ))}
        </nav>
        <span class="standing">
          {readOnly && <span class="badge">read-only</span>}
          <span class={`badge ${trouble ? "bad" : link.state === "live" ? "good" : ""}`}>
            {trouble ? "offline" : link.state}
          </span>
        </span>
      </header>
      <div class="banner">
        <Problem text={trouble} />
      </div>
      <main class={trouble ? "stale" : undefined}>
        {link.state === "locked" ? <TokenForm /> : <Screen route={route} />}
      </main>
    </>
  );
}

addEventListener("keydown", (event) => {
  if (event.key !== "/" || (event.target as Element).matches("input, textarea, select")) return;
  event.preventDefault();
  document.querySelector<HTMLElement>("main input")?.focus();
});

render(<Page />, document.body.appendChild(document.createElement("div")));
