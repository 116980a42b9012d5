/** What the user asked for last is the one request that may change the page. */

import { page, showProblem } from "./page";

let current: AbortController | undefined;

export function isBusy(): boolean {
  return current !== undefined;
}

/**
 * Cancel the current request, and run `work` in its place. After each `await`, `work` must check its signal before it
 * changes anything. It returns the status to show. A failure becomes a message, with a button for `retry`.
 */
export async function request(
  status: string,
  work: (signal: AbortSignal) => Promise<string>,
  retry?: () => void,
): Promise<void> {
  current?.abort();
  const own = (current = new AbortController());
  showProblem("");
  page.status.textContent = status;
  page.progress.removeAttribute("value"); // it moves to and fro until `work` knows better
  page.progress.hidden = false;
  let outcome = "";
  try {
    outcome = await work(own.signal);
  } catch (error) {
    if (current === own) showProblem(error, retry);
  }
  if (current !== own) return;
  current = undefined;
  page.status.textContent = outcome;
  page.progress.hidden = true;
}
