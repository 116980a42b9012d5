/** Of what the user asks for, the last that succeeds takes the page. What fails cancels nothing. */

import { showProblem, showStatus } from "./messages";

/**
 * Work must await `takePage` before it changes anything. That waits until all later requests have failed, and then
 * cancels the earlier ones. If a later one succeeds, it throws, and `signal` is aborted.
 */
export type Work = (takePage: () => Promise<void>, signal: AbortSignal) => Promise<void>;

interface Request {
  status: string;
  controller: AbortController;
  ended: Promise<unknown>;
}

const open: Request[] = []; // the oldest first

export function isBusy(): boolean {
  return open.length > 0;
}

function showLatest(): void {
  const latest = open.at(-1);
  showStatus("request", latest && { text: latest.status, progress: "unknown" });
}

/** A failure becomes a message, with a button for `retry`. */
export async function request(status: string, work: Work, retry?: () => void): Promise<void> {
  const controller = new AbortController();
  const { signal } = controller;
  const ended = new Promise((resolve) => signal.addEventListener("abort", resolve));
  const own = { status, controller, ended };
  const takePage = async (): Promise<void> => {
    while (!signal.aborted && open.at(-1) !== own) await open.at(-1)!.ended;
    signal.throwIfAborted();
    for (const earlier of open.splice(0, open.length - 1)) earlier.controller.abort();
  };
  open.push(own);
  showProblem("request", "");
  showLatest();
  try {
    await work(takePage, signal);
  } catch (error) {
    if (!signal.aborted) showProblem("request", error, retry);
  }
  if (signal.aborted) return;
  open.splice(open.indexOf(own), 1);
  controller.abort();
  showLatest();
}
