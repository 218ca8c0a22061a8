import { useEffect, useState } from "preact/hooks";

/** Where the user is. It all stands in the address, so that any view can be shared or reloaded. */
export interface Route {
  screen: string;
  query: Record<string, string>;
  /** Changes the query in place, with no new entry in the history. */
  set(changes: Record<string, string>): void;
}

/** The address of a screen. */
export function href(screen: string, query: Record<string, string> = {}): string {
  const search = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value)));
  return `#${screen}${search && "?"}${search}`;
}

/** The current route, for the page's frame. */
export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  const [, screen = "", search] = /^#?([^?]*)\??(.*)$/s.exec(hash)!;
  const query = Object.fromEntries(new URLSearchParams(search));
  return {
    screen,
    query,
    set(changes) {
      history.replaceState(null, "", href(screen, { ...query, ...changes }));
      setHash(location.hash);
    },
  };
}
