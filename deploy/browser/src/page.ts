/** The page's elements, and the settings that they hold. */

function element<T extends HTMLElement>(id: string, kind: new () => T): T {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`index.html has no ${kind.name} with the id ${id}`);
  return found;
}

export const page = {
  sources: element("sources", HTMLFieldSetElement),
  choose: element("choose", HTMLButtonElement),
  file: element("file", HTMLInputElement),
  example: element("example", HTMLButtonElement),
  record: element("record", HTMLButtonElement),
  status: element("status", HTMLElement),
  progress: element("progress", HTMLProgressElement),
  problem: element("problem", HTMLElement),
  retry: element("retry", HTMLButtonElement),
  result: element("result", HTMLElement),
  name: element("name", HTMLElement),
  before: element("before", HTMLCanvasElement),
  after: element("after", HTMLCanvasElement),
  play: element("play", HTMLButtonElement),
  position: element("position", HTMLInputElement),
  time: element("time", HTMLElement),
  monitor: element("monitor", HTMLInputElement),
  hearBefore: element("hear-before", HTMLInputElement),
  hearAfter: element("hear-after", HTMLInputElement),
  strength: element("strength", HTMLInputElement),
  strengthText: element("strength-text", HTMLElement),
  order: element("order", HTMLInputElement),
  orderText: element("order-text", HTMLElement),
  download: element("download", HTMLButtonElement),
  format: element("format", HTMLElement),
};

/** The strength is a limit on the attenuation, in dB. The slider's end lifts it. */
function maxAttenuation(): number {
  return page.strength.value === page.strength.max ? Infinity : page.strength.valueAsNumber;
}

/** The share of the input that stays in the output. */
export function noisyShare(): number {
  return 10 ** (-maxAttenuation() / 20);
}

export function showSettings(): void {
  const limit = maxAttenuation();
  const between = limit ? `up to ${limit} dB less noise` : "off";
  page.strengthText.textContent = limit === Infinity ? "full" : between;
  page.strength.ariaValueText = page.strengthText.textContent;
  page.orderText.textContent = `${page.order.value} of ${page.order.max}`;
}

export function showOrder(order: number): void {
  page.order.valueAsNumber = order;
  showSettings();
}

function clock(seconds: number): string {
  return `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
}

/** Without `duration`, the time is that of a recording under way. */
export function showTime(seconds: number, duration?: number): void {
  showText(page.time, duration ? `${clock(seconds)} / ${clock(duration)}` : clock(seconds));
  if (!duration) return;
  page.position.valueAsNumber = (100 * seconds) / duration;
  page.position.ariaValueText = clock(seconds);
  page.result.style.setProperty("--position", `${(100 * seconds) / duration}%`);
}

/** For what is shown on every frame: a screen reader repeats text that is set again. */
export function showText(target: HTMLElement, text: string): void {
  if (target.textContent !== text) target.textContent = text;
}

export function saveAs(content: Blob, name: string): void {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** A double click counts once. */
export function onPress(button: HTMLButtonElement, action: () => void): void {
  button.onclick = (event) => void (event.detail < 2 && action());
}

export function onDrop(take: (files: File[]) => void): void {
  const mark = (over: boolean): boolean => document.body.classList.toggle("dragging", over);
  addEventListener("dragleave", () => mark(false));
  addEventListener("dragover", (event) => {
    event.preventDefault();
    mark(true);
  });
  addEventListener("drop", (event) => {
    event.preventDefault();
    mark(false);
    take([...(event.dataTransfer?.files ?? [])]);
  });
}
