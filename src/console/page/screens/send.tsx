import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Message, Outcome, Template } from "../../views";
import { duration, pretty } from "../format";
import { Badge, Card, Heading, Problem } from "../parts/layout";
import { href, type Route } from "../route";
import { command, read, status, useView } from "../server";

const PARTS = { params: "Params", headers: "Headers", meta: "Meta" } as const;

type Texts = Record<keyof typeof PARTS, string>;

const EMPTY: Texts = { params: "{}", headers: "{}", meta: "{}" };

function parse(texts: Texts): Pick<Message, keyof Texts> {
  const entries = Object.entries(PARTS).map(([part, label]) => {
    const text = texts[part as keyof Texts].trim();
    try {
      return [part, text === "" ? undefined : JSON.parse(text)];
    } catch (cause) {
      throw new Error(`${label} is not JSON: ${(cause as Error).message}`, { cause });
    }
  });
  return Object.fromEntries(entries);
}

function Answer({ outcome, isCall }: { outcome: Outcome; isCall: boolean }): VNode {
  const { error, result, headers, meta, requestID } = outcome;
  const extras = Object.entries({
    "Error data": error?.data,
    "Response headers": headers,
    Meta: meta,
  });
  return (
    <>
      <p class="facts">
        <Badge tone={error ? "bad" : "good"}>
          {error ? [error.code, error.type ?? error.name].join(" ") : isCall ? "Answered" : "Sent"}
        </Badge>
        <span>{duration(outcome.duration)}</span>
        <a href={href("trace", { id: requestID })}>Trace</a>
      </p>
      {error?.issues.length === 0 && <pre>{error.message}</pre>}
      {error?.issues.map(({ field, message }) => (
        <p class="problem">
          <b>{field}</b>: {message}
        </p>
      ))}
      {!error && isCall && <pre>{pretty(result)}</pre>}
      {extras
        .filter(([, value]) => pretty(value ?? {}) !== "{}")
        .map(([title, value]) => (
          <>
            <p class="facts">{title}</p>
            <pre>{pretty(value)}</pre>
          </>
        ))}
    </>
  );
}

/** The form that calls an action or sends an event. */
export function SendScreen({ route }: { route: Route }): VNode {
  const { kind = "call", name = "" } = route.query;
  const isCall = kind === "call";
  const target = isCall ? "action" : "event";
  const { view: names = [] } = useView<string[]>("names", { kind: target, search: name });
  const [texts, setTexts] = useState(EMPTY);
  const [template, setTemplate] = useState<Template | null>(null);
  const [durable, setDurable] = useState(false);
  const [state, setState] = useState<{ isBusy?: true; outcome?: Outcome; problem?: string }>({});
  // The name for which the user has typed something, which a late schema must not replace.
  const editedFor = useRef<string | null>(null);
  const isKnown = names.includes(name);

  useEffect(() => {
    let isCurrent = true;
    setTemplate(null);
    setState({});
    if (!isKnown) return;
    read<Template | null>("template", { kind: target, name }).then(
      (found) => {
        if (!isCurrent) return;
        setTemplate(found);
        setDurable(found?.durable ?? false);
        if (editedFor.current !== name) setTexts(found ?? EMPTY);
      },
      ({ message }: Error) => isCurrent && setState({ problem: `No schema came: ${message}` }),
    );
    return () => void (isCurrent = false);
  }, [target, name, isKnown]);

  const submit = async (event: Event): Promise<void> => {
    event.preventDefault();
    if (state.isBusy) return;
    setState({ isBusy: true });
    try {
      const message = { kind, name, durable: durable && kind === "emit", ...parse(texts) };
      setState({ outcome: await command("send", message) });
    } catch (error) {
      setState({ problem: (error as Error).message });
    }
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey))
      (event.currentTarget as HTMLFormElement).requestSubmit();
  };
  const editor = (part: keyof Texts, rows: number): VNode => (
    <label>
      {PARTS[part]}
      <textarea
        aria-label={PARTS[part]}
        rows={rows}
        spellcheck={false}
        value={texts[part]}
        onInput={({ currentTarget }) => {
          editedFor.current = name;
          setTexts({ ...texts, [part]: currentTarget.value });
        }}
      />
    </label>
  );
  const isReadOnly = status()?.readOnly;
  return (
    <>
      <Heading title="Send" />
      <Problem text={isReadOnly ? "This console is read-only, so it sends nothing." : null} />
      <div class="halves">
        <Card>
          <form onSubmit={submit} onKeyDown={onKeyDown}>
            <div class="row">
              <select
                aria-label="Kind"
                value={kind}
                onChange={(e) => route.set({ kind: e.currentTarget.value })}
              >
                <option value="call">Call</option>
                <option value="emit">Emit</option>
                <option value="broadcast">Broadcast</option>
              </select>
              <input
                aria-label="Name"
                placeholder={`The ${target}'s name`}
                list="names"
                autocomplete="off"
                required
                value={name}
                onInput={({ currentTarget }) => route.set({ name: currentTarget.value })}
              />
              <datalist id="names">
                {names.map((each) => (
                  <option key={each} value={each} />
                ))}
              </datalist>
            </div>
            {template?.description && <p class="muted">{template.description}</p>}
            {editor("params", 9)}
            {template && template.fields.length > 0 && (
              <p class="fields">
                {template.fields.map((field) => (
                  <code class="chip">
                    {field.name}
                    <span class="muted">{`${field.required ? "" : "?"}: ${field.type}`}</span>
                  </code>
                ))}
              </p>
            )}
            <div class="row">
              {editor("headers", 3)}
              {editor("meta", 3)}
            </div>
            <div class="row">
              <button class="primary" disabled={isReadOnly}>
                Send
              </button>
              <span class="muted">Ctrl+Enter</span>
              {kind === "emit" && (
                <label class="check">
                  <input type="checkbox" checked={durable} onChange={() => setDurable(!durable)} />
                  Durable
                </label>
              )}
            </div>
          </form>
        </Card>
        <Card title="Answer">
          <div aria-live="polite">
            <Problem text={state.problem} />
            {state.outcome && <Answer outcome={state.outcome} isCall={isCall} />}
            {!state.outcome && !state.problem && (
              <p class="empty">{state.isBusy ? "Waiting…" : "Nothing has been sent yet."}</p>
            )}
          </div>
        </Card>
      </div>
    </>
  );
}
