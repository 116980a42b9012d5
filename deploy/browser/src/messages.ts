/** What the page says. Each topic has its own message, so that one lasts for as long as it is true. */

import { page, showText } from "./page";

const TOPICS = ["request", "cleaning", "clip", "download"] as const;
const problems = new Map<(typeof TOPICS)[number], { text: string; retry: (() => void) | undefined }>();

/** An empty text clears the topic's last one. */
export function showProblem(topic: (typeof TOPICS)[number], error: unknown, retry?: () => void): void {
  problems.set(topic, { text: error instanceof Error ? error.message : String(error), retry });
  const shown = TOPICS.flatMap((own) => problems.get(own) ?? []).filter(({ text }) => text);
  showText(page.problem, shown.map(({ text }) => text).join("\n"));
  page.retry.onclick = shown.find((own) => own.retry)?.retry ?? null;
  page.retry.hidden = !page.retry.onclick;
}

interface Status {
  text: string;
  /** From 0 to 1. Without it there is no bar. */
  progress?: number | "unknown";
}

const statuses: { request?: Status | undefined; clip?: Status | undefined } = {};

/** A request's status covers the clip's while it lasts. */
export function showStatus(topic: keyof typeof statuses, status?: Status): void {
  statuses[topic] = status;
  const { text, progress }: Status = statuses.request ?? statuses.clip ?? { text: "" };
  showText(page.status, text);
  page.progress.hidden = progress === undefined;
  if (typeof progress === "number") page.progress.value = progress;
  else page.progress.removeAttribute("value");
}
