import type { VNode } from "preact";
import type { Overview } from "../../views";
import { count } from "../format";
import { Charts } from "../parts/charts";
import { HandlerTable } from "../parts/handler-table";
import { Card, Heading, Problem } from "../parts/layout";
import { ServiceMap } from "../parts/service-map";
import { href, type Route } from "../route";
import { useView } from "../server";

/** The cluster at a glance. */
export function OverviewScreen({ route }: { route: Route }): VNode {
  const { view, problem } = useView<Overview>("overview", route.query);
  return (
    <>
      <Heading title="Overview" route={route} search="Find a service">
        {view && (
          <span class="muted">
            {count(view.total, "service")} · <a href={href("nodes")}>{count(view.nodes, "node")}</a>
            {view.silentNodes > 0 && `, ${view.silentNodes} without figures`}
          </span>
        )}
      </Heading>
      <Problem text={problem} />
      {view && <Charts figures={view.figures} history={view.history} />}
      {view && (
        <Card
          title="Who calls whom"
          note={
            view.total > view.services.length &&
            `The ${view.services.length} busiest; search for others`
          }
        >
          <ServiceMap services={view.services} edges={view.edges} />
        </Card>
      )}
      {view && view.troubles.length > 0 && (
        <Card title="Failing now" note={<a href={href("failures")}>Recent failures</a>}>
          <HandlerTable rows={view.troubles} />
        </Card>
      )}
    </>
  );
}
