import { expect, test, type Page } from "@playwright/test";
import { readFileSync } from "node:fs";
import { fixture, largestGap, levelDb, readWav } from "./support";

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

/** Waits for the speakers to play the hiss as it is, much less of it, or nothing. */
async function expectToHear(page: Page, what: "hiss" | "less" | "nothing"): Promise<void> {
  const hissDb = levelDb(readWav(fixture("hiss.wav"))[0]!);
  const listen = async (): Promise<string> => {
    const power = await page.evaluate(() => {
      const samples = new Float32Array(speakers!.fftSize);
      speakers!.getFloatTimeDomainData(samples);
      return samples.reduce((sum, sample) => sum + sample ** 2, 0) / samples.length;
    });
    const db = 10 * Math.log10(power) - hissDb;
    if (db < -180) return "nothing";
    if (Math.abs(db) < 2) return "hiss";
    return db < -15 ? "less" : `${db} dB`;
  };
  await expect.poll(listen, { intervals: [100] }).toBe(what);
}

function brightness(page: Page, side: "before" | "after"): Promise<number> {
  return page.getByRole("img", { name: side }).evaluate((canvas: HTMLCanvasElement) => {
    const { data } = canvas.getContext("2d")!.getImageData(0, 0, canvas.width, canvas.height);
    let red = 0;
    for (let i = 0; i < data.length; i += 4) red += data[i]!;
    return red / (data.length / 4);
  });
}

async function choose(page: Page, file: string): Promise<void> {
  const chooser = page.waitForEvent("filechooser");
  await page.getByRole("button", { name: "Choose a file" }).click();
  await (await chooser).setFiles(fixture(file));
}

async function drop(page: Page, name: string, content: Buffer): Promise<void> {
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

async function download(page: Page): Promise<Float32Array[]> {
  const saving = page.waitForEvent("download");
  await page.getByRole("button", { name: "Download" }).click();
  return readWav(await (await saving).path());
}

async function expectDownloadToEqual(page: Page, file: string): Promise<void> {
  const found = await download(page);
  expect(found).toHaveLength(2);
  for (const [channel, expected] of readWav(fixture(file)).entries()) {
    expect(largestGap(found[channel]!, expected)).toBeLessThan(1e-4); // three steps of 16 bits
  }
}

let faults: string[];

// In every test, the page may only fetch its own files, and no error may go uncaught.
test.beforeEach(async ({ page, context, baseURL }) => {
  faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("websocket", (socket) => faults.push(socket.url()));
  context.on("request", (request) => {
    const path = request.url().replace(baseURL!, "");
    if (request.method() !== "GET" || !/^\/(assets\/[\w.-]+)?$/.test(path)) faults.push(request.url());
  });
  await page.addInitScript(tapSpeakers);
  await page.goto("/");
});
test.afterEach(() => expect(faults).toEqual([]));

test("the download equals Python's output, also at another order and strength", async ({ page }) => {
  await choose(page, "stereo.wav");
  await expectDownloadToEqual(page, "expected.wav");
  await page.getByLabel("Strength").fill("12");
  await page.getByLabel("Order").fill("1");
  await expect(page.getByRole("status")).toHaveText("Cleaned at order 1.");
  await expectDownloadToEqual(page, "expected-order1-12dB.wav");
});

test("the keyboard switches between before and after while it plays, and both are drawn", async ({ page }) => {
  await choose(page, "hiss.wav");
  await page.getByRole("button", { name: "Play" }).press("Enter");
  await expectToHear(page, "less");
  await page.keyboard.press("Tab");
  await page.keyboard.press("ArrowLeft");
  await expectToHear(page, "hiss");
  await page.getByRole("button", { name: "Pause" }).press("Space");
  await expectToHear(page, "nothing");

  const before = await brightness(page, "before");
  // Visibly darker. How much depends on the weights, whose output other tests compare with Python's.
  expect(await brightness(page, "after")).toBeLessThan(0.8 * before);
  await page.getByLabel("Strength").press("Home");
  await expect.poll(() => brightness(page, "after")).toBeCloseTo(before, 1);
});

test("the microphone is cleaned live, and its recording can be downloaded", async ({ page, context }) => {
  await context.grantPermissions(["microphone"]);
  await page.getByRole("button", { name: "Use the microphone" }).click();
  await expect.poll(() => brightness(page, "before")).toBeGreaterThan(5);
  await expectToHear(page, "nothing");
  await page.getByLabel("Listen live").check();
  await page.getByRole("radio", { name: "Before" }).check();
  await expectToHear(page, "hiss");
  await page.getByLabel("Order").fill("0");
  await page.getByRole("radio", { name: "After" }).check();
  await expectToHear(page, "less");

  await page.getByRole("button", { name: "Stop recording" }).click();
  const [cleaned] = await download(page);
  await page.getByLabel("Strength").fill("0");
  const [recorded] = await download(page);
  expect(levelDb(recorded!)).toBeCloseTo(levelDb(readWav(fixture("hiss.wav"))[0]!), -0.5);
  expect(levelDb(cleaned!)).toBeLessThan(levelDb(recorded!) - 6);
});

test("a refused microphone is explained, and the example still works", async ({ page, context }) => {
  await context.grantPermissions([]);
  await page.getByRole("button", { name: "Use the microphone" }).click();
  await expect(page.getByRole("alert")).toContainText("The microphone was refused. Allow it");
  await page.getByRole("button", { name: "Try an example" }).click();
  await expect(page.getByRole("button", { name: "Download" })).toBeEnabled();
  await expect(page.getByRole("alert")).toHaveText("");
});

test("a file that cannot be used is named, as text, and the last result stays", async ({ page }) => {
  await drop(page, "<b>good<b>.wav", readFileSync(fixture("stereo.wav")));
  await expect(page.getByRole("heading", { name: "<b>good<b>.wav" })).toBeVisible();
  await drop(page, "<b>notes<b>.wav", Buffer.from("These are notes, and no sound."));
  await expect(page.getByRole("alert")).toContainText("“<b>notes<b>.wav” holds no audio");
  await choose(page, "long.flac");
  await expect(page.getByRole("alert")).toContainText("“long.flac” is longer than");
  await expectDownloadToEqual(page, "expected.wav");
});

test("damage is reported, and a long name fits a phone", async ({ page }) => {
  await page.setViewportSize({ width: 320, height: 640 });
  await drop(page, `${"long".repeat(30)}.wav`, readFileSync(fixture("damaged.wav")).subarray(0, -4000));
  await expect(page.getByRole("alert")).toContainText(/shorter than its header.* 1 NaN or infinite sample/);
  expect(levelDb((await download(page))[0]!)).toBeGreaterThan(-40);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
});

test("a model that cannot be fetched is reported", async ({ page, context }) => {
  await context.route("**/*.onnx", (route) => route.fulfill({ status: 404 }));
  await page.reload();
  await expect(page.getByRole("alert")).toContainText("The model could not be loaded");
});
