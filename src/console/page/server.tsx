import { useEffect, useState } from "preact/hooks";
import type { Answer, Status } from "../views";

/** Milliseconds between two readings of a view, and that a reading may take. */
const [INTERVAL, PATIENCE] = [1000, 12_000];

/** How the page stands with its server. `status` is the last that was heard. */
export interface Link {
  state: "connecting" | "live" | "lost" | "locked";
  status?: Status;
}

let link: Link = { state: "connecting" };
let onLink: ((link: Link) => void) | undefined;

function setLink(change: Link): void {
  link = { ...link, ...change };
  onLink?.(link);
}

/** For the page's frame, which is its only user. */
export function useLink(): Link {
  const [current, setCurrent] = useState(link);
  onLink = setCurrent;
  return current;
}

/** The console's last status. The frame draws the page anew whenever it changes. */
export const status = (): Status | undefined => link.status;

/** Whether a token has been entered in this tab. */
export const hasToken = (): boolean => sessionStorage.getItem("token") !== null;

/** Keeps the token for as long as the tab lives. */
export function unlock(token: string): void {
  sessionStorage.setItem("token", token);
  setLink({ state: "connecting" });
}

async function request<View>(path: string, init: RequestInit): Promise<View> {
  const headers = new Headers(init.headers);
  if (hasToken()) headers.set("authorization", `Bearer ${sessionStorage.getItem("token")}`);
  let response: Response;
  let body: Answer<View> & { message: string };
  try {
    response = await fetch(`api/${path}`, { ...init, headers });
    body = await response.json();
  } catch (cause) {
    setLink({ state: "lost" });
    throw new Error("The console does not answer.", { cause });
  }
  if (response.status === 401) setLink({ state: "locked" });
  else setLink({ state: "live", status: body.status ?? link.status });
  if (!response.ok) throw new Error(body.message);
  return body.view;
}

/** Reads a view once. */
export function read<View>(name: string, query: Record<string, string>): Promise<View> {
  return request(`${name}?${new URLSearchParams(query)}`, {
    signal: AbortSignal.timeout(PATIENCE),
  });
}

/** Has the console do something. It rejects with the reason if that is refused. */
export function command<Result>(name: string, body: object): Promise<Result> {
  const headers = { "content-type": "application/json" };
  return request(name, { method: "POST", headers, body: JSON.stringify(body) });
}

/** A view that is read anew every second, or only once while `isPaused`. A failure keeps the last one. */
export function useView<View>(
  name: string,
  query: Record<string, string>,
  isPaused = false,
): { view?: View; problem?: string } {
  const [state, setState] = useState<{ view?: View; problem?: string }>({});
  const key = JSON.stringify(query);
  const [shownKey, setShownKey] = useState<string>();
  useEffect(() => {
    let timer: number | undefined;
    let isOver = false;
    const refresh = async (isFirst: boolean): Promise<void> => {
      try {
        const view = await read<View>(name, query);
        if (isOver) return;
        // A paused view still asks, so that the console goes on watching.
        if (!isPaused || (isFirst && shownKey !== key)) setState({ view });
        setShownKey(key);
      } catch (error) {
        if (isOver) return;
        const problem = link.state === "live" ? (error as Error).message : undefined;
        setState(({ view }) => ({ view, problem }));
      }
      timer = setTimeout(() => refresh(false), INTERVAL);
    };
    void refresh(true);
    return () => {
      isOver = true;
      clearTimeout(timer);
    };
  }, [name, key, isPaused]);
  return state;
}
