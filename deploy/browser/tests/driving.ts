/** How the tests use the page. */

import { test as base, expect, type Locator, type Page } from "@playwright/test";
import { fixture, largestGap, levelDb, readWav } from "./support";

/** Each test starts on the page, which may only fetch its own files, and no error may go uncaught. */
export const test = base.extend({
  page: async ({ page, context, baseURL }, use) => {
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("websocket", (socket) => faults.push(socket.url()));
    context.on("request", (request) => {
      const path = request.url().replace(baseURL!, "");
      if (request.method() !== "GET" || !/^\/(assets\/[\w.-]+(#\d+)?)?$/.test(path)) faults.push(request.url());
    });
    await page.addInitScript(tapSpeakers);
    await page.goto("/");
    await use(page);
    expect(faults).toEqual([]);
  },
});

declare global {
  var speakers: AnalyserNode | undefined;
}

/** Runs in the page: copies what goes to the speakers into an analyser. Clips loop, so that none ends too soon. */
function tapSpeakers(): void {
  const connect = AudioNode.prototype.connect as (this: AudioNode, ...targets: unknown[]) => AudioNode;
  AudioNode.prototype.connect = function (this: AudioNode, ...targets: unknown[]) {
    if (this instanceof AudioBufferSourceNode) this.loop = true;
    if (targets[0] instanceof AudioDestinationNode) {
      connect.call(this, (globalThis.speakers ??= new AnalyserNode(this.context, { fftSize: 2048 })));
    }
    return connect.apply(this, targets);
  } as never;
}

/** Waits until the speakers' level, relative to that of hiss.wav, lies in this range. */
export async function expectToHear(page: Page, [lowestDb, highestDb]: [number, number]): Promise<void> {
  const hissDb = levelDb(readWav(fixture("hiss.wav"))[0]!);
  await expect(async () => {
    const power = await page.evaluate(() => {
      const samples = new Float32Array(speakers!.fftSize);
      speakers!.getFloatTimeDomainData(samples);
      return samples.reduce((sum, sample) => sum + sample ** 2, 0) / samples.length;
    });
    const db = 10 * Math.log10(power) - hissDb;
    expect(db).toBeGreaterThanOrEqual(lowestDb);
    expect(db).toBeLessThan(highestDb);
  }).toPass({ intervals: [100], timeout: 120_000 });
}

export function picture(page: Page, side: "before" | "after"): Promise<string> {
  return page.getByRole("img", { name: side }).evaluate((canvas: HTMLCanvasElement) => canvas.toDataURL());
}

export const button = (page: Page, name: string): Locator => page.getByRole("button", { name });

export async function expectResult(page: Page, name: string): Promise<void> {
  await expect(page.getByRole("heading", { name, exact: true })).toBeVisible();
  await expect(page.getByRole("status")).toContainText("Cleaned at order");
}

export async function choose(page: Page, file: string): Promise<void> {
  const chooser = page.waitForEvent("filechooser");
  await page.getByRole("button", { name: "Choose a file" }).click();
  await (await chooser).setFiles(fixture(file));
}

export async function drop(page: Page, name: string, content: Buffer): Promise<void> {
  const dataTransfer = await page.evaluateHandle(
    ({ name, base64 }) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0))], name));
      return transfer;
    },
    { name, base64: content.toString("base64") },
  );
  await page.dispatchEvent("body", "drop", { dataTransfer });
}

export async function download(page: Page): Promise<Float32Array[]> {
  const saving = page.waitForEvent("download");
  await page.getByRole("button", { name: "Download" }).click();
  return readWav(await (await saving).path());
}

export async function expectDownloadToEqual(page: Page, file: string): Promise<void> {
  const found = await download(page);
  expect(found).toHaveLength(2);
  for (const [channel, expected] of readWav(fixture(file)).entries()) {
    expect(largestGap(found[channel]!, expected)).toBeLessThan(1e-4); // three steps of 16 bits
  }
}
