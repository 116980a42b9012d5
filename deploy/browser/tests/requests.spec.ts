/** The last request that succeeds wins, no recording is lost unasked, and a failed fetch can be tried again. */

import { expect, type Page } from "@playwright/test";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { button, choose, download, drop, expectDownloadToEqual, expectResult, test } from "./driving";
import { fixture } from "./support";

declare global {
  var release: (() => Promise<unknown>) | undefined;
}

/** The next decoding, or the next opening of the microphone, ends only when the returned function is called. */
async function holdBack(page: Page, step: "decodeAudioData" | "getUserMedia"): Promise<() => Promise<void>> {
  await expect(button(page, "Choose a file")).toBeEnabled();
  await page.evaluate((step) => {
    const owner: any = step === "getUserMedia" ? MediaDevices.prototype : BaseAudioContext.prototype;
    const real = owner[step];
    globalThis.release = undefined;
    owner[step] = function (input: unknown) {
      owner[step] = real;
      const result = real.call(this, input);
      return new Promise((resolve) => (globalThis.release = () => (resolve(result), result)));
    };
  }, step);
  return async () => {
    await page.evaluate(() => release!().then(() => undefined));
    await page.waitForTimeout(500); // what must not happen would begin at once
  };
}

const held = (page: Page): Promise<unknown> => page.waitForFunction(() => globalThis.release !== undefined);

async function record(page: Page): Promise<void> {
  await button(page, "Use the microphone").click();
  await expect(button(page, "Stop recording")).toBeVisible();
  await expect(page.locator("#time")).toHaveText(/^0:(?!00)\d\d$/);
}

/** Runs `action`, answers the question that it must raise, and returns that question's kind. */
async function answer(page: Page, reply: "accept" | "dismiss", action: () => Promise<unknown>): Promise<string> {
  const asked = page.waitForEvent("dialog").then(async (dialog) => (await dialog[reply](), dialog.type()));
  await action();
  return asked;
}

const reload = (page: Page): Promise<unknown> => page.evaluate(() => void setTimeout(() => location.reload()));

test.beforeEach(async ({ context }) => {
  await context.grantPermissions(["microphone"]);
});

test("a slow file says that it is being read, and yields to a later file or the microphone", async ({ page }) => {
  let finish = await holdBack(page, "decodeAudioData");
  await choose(page, "hiss.wav");
  await expect(page.getByRole("status")).toHaveText("Reading “hiss.wav”…");
  await held(page);
  await choose(page, "stereo.wav");
  await expectResult(page, "stereo.wav");
  await finish();
  await expectResult(page, "stereo.wav");
  await expectDownloadToEqual(page, "expected.wav");

  finish = await holdBack(page, "decodeAudioData");
  await choose(page, "hiss.wav");
  await held(page);
  await record(page);
  await finish();
  await expect(page.getByRole("status")).toContainText("Listening");
  await expect(page.getByRole("heading", { name: "Microphone" })).toBeVisible();
});

test("a microphone that is allowed late yields to a later file, and is released", async ({ page }) => {
  const finish = await holdBack(page, "getUserMedia");
  await button(page, "Use the microphone").click();
  await held(page);
  await choose(page, "stereo.wav");
  await expectResult(page, "stereo.wav");
  await finish();
  await expect.poll(() => page.evaluate(async () => ((await release!()) as MediaStream).active)).toBe(false);
  await expectResult(page, "stereo.wav");
});

test("a take is never lost without a question, even after a download that was refused", async ({ page, context }) => {
  let questions = 0;
  page.on("dialog", () => questions++);
  await record(page);
  await button(page, "Stop recording").dblclick();
  await expectResult(page, "recording");
  expect(questions).toBe(0);

  const file = readFileSync(fixture("damaged.wav"));
  expect(await answer(page, "dismiss", () => button(page, "Use the microphone").click())).toBe("confirm");
  expect(await answer(page, "dismiss", () => button(page, "Try an example").click())).toBe("confirm");
  expect(await answer(page, "dismiss", () => drop(page, "other.wav", file))).toBe("confirm");
  await expectResult(page, "recording");
  // What fails replaces nothing, so the take is still guarded.
  await answer(page, "accept", () => drop(page, "notes.txt", Buffer.from("No sound.")));
  await expect(page.getByRole("alert")).toContainText("holds no audio");
  await answer(page, "dismiss", () => button(page, "Use the microphone").click());

  const browser = await context.newCDPSession(page);
  const { browserContextId } = (await browser.send("Target.getTargetInfo")).targetInfo;
  await browser.send("Browser.setDownloadBehavior", { behavior: "deny", browserContextId: browserContextId! });
  await button(page, "Download").click();
  await expect(button(page, "Download the result")).toBeEnabled();
  expect(await answer(page, "dismiss", () => button(page, "Try an example").click())).toBe("confirm");
  expect(await answer(page, "dismiss", () => reload(page))).toBe("beforeunload");
  await expectResult(page, "recording");

  await answer(page, "accept", () => drop(page, "other.wav", file));
  await expectResult(page, "other.wav");
  await choose(page, "hiss.wav");
  await expectResult(page, "hiss.wav");
  expect(questions).toBe(8);
});

test("a bad file cancels nothing: not a take that is being cleaned, nor a file being read", async ({ page }) => {
  const dropNotes = (): Promise<void> => drop(page, "notes.txt", Buffer.from("No sound."));
  await record(page);
  await page.evaluate(() => {
    const post = Worker.prototype.postMessage;
    Worker.prototype.postMessage = function (...message: any[]) {
      Worker.prototype.postMessage = post;
      globalThis.release = async () => post.apply(this, message as never);
    };
  });
  await button(page, "Stop recording").click();
  await held(page);
  await answer(page, "accept", dropNotes);
  await expect(page.getByRole("alert")).toContainText("holds no audio");
  await expect(page.getByRole("status")).toHaveText("Cleaning “recording”…");
  await page.evaluate(() => release!());
  await expectResult(page, "recording");
  expect((await download(page))[0]!.length).toBeGreaterThanOrEqual(48000);

  const finish = await holdBack(page, "decodeAudioData");
  await answer(page, "accept", () => choose(page, "stereo.wav"));
  await held(page);
  await answer(page, "accept", dropNotes);
  await expect(page.getByRole("alert")).toContainText("holds no audio");
  await finish();
  await expectResult(page, "stereo.wav");
  await expect(page.getByRole("alert")).toContainText("holds no audio");
});

test("Download waits for a file that is being read, and then saves that one", async ({ page }) => {
  await choose(page, "hiss.wav");
  await expectResult(page, "hiss.wav");
  const finish = await holdBack(page, "decodeAudioData");
  await choose(page, "stereo.wav");
  await held(page);
  await expect(button(page, "Download")).toBeDisabled();
  await finish();
  await expectDownloadToEqual(page, "expected.wav");
});

test("leaving asks first, during a take and after it", async ({ page }) => {
  await record(page);
  expect(await answer(page, "dismiss", () => reload(page))).toBe("beforeunload");
  await button(page, "Stop recording").click();
  await expectResult(page, "recording");
  expect(await answer(page, "dismiss", () => reload(page))).toBe("beforeunload");
  await expectResult(page, "recording");
});

test("after Back, the sliders agree with their labels", async ({ page }) => {
  await choose(page, "damaged.wav");
  await page.getByLabel("Strength").fill("12");
  await page.getByLabel("Order").fill("1");
  await page.goto("about:blank");
  await page.goBack();
  await choose(page, "stereo.wav");
  await expectResult(page, "stereo.wav");
  // A browser either keeps the whole page or loads it anew.
  const kept = (await page.getByLabel("Order").inputValue()) === "1";
  await expect(page.getByLabel("Strength")).toHaveValue(kept ? "12" : "42");
  await expect(page.locator(".settings span")).toHaveText(
    kept ? ["up to 12 dB less noise", "1 of 4"] : ["full", "4 of 4"],
  );
  await expectDownloadToEqual(page, kept ? "expected-order1-12dB.wav" : "expected.wav");
});

test("a start that fails is reported, whichever file is missing, and a retry works", async ({ page, context }) => {
  await expect(button(page, "Choose a file")).toBeEnabled();
  for (const [attempt, part] of ["worker-*.js", "*.taer", "*.wasm"].entries()) {
    await context.route(`**/${part}`, (route) => route.abort());
    await (attempt ? button(page, "Try again").click() : page.reload());
    await expect(page.getByRole("alert")).toHaveText("The model could not be loaded. Check the connection.");
    await expect(page.getByRole("status")).toHaveText("");
    await context.unrouteAll();
  }
  await button(page, "Try again").click();
  await choose(page, "damaged.wav");
  await expectResult(page, "damaged.wav");
});

test("a fetch that stalls, at its start or halfway, can be tried again", async ({ page, context }) => {
  await page.clock.install();
  const expectFailure = (text: string): Promise<void> =>
    expect(async () => {
      await page.clock.fastForward(5000);
      expect(await page.getByRole("alert").textContent()).toContain(text);
    }).toPass({ intervals: [100], timeout: 120_000 });

  for (const [attempt, part] of ["*.taer", "worker-*.js"].entries()) {
    await context.route(`**/${part}`, () => undefined);
    await (attempt ? button(page, "Try again").click() : page.reload({ waitUntil: "commit" }));
    await expectFailure("The model could not be loaded");
    await context.unrouteAll();
  }
  await button(page, "Try again").click();
  await expect(button(page, "Choose a file")).toBeEnabled();

  // The example comes in ten parts, 10 s apart. The first time, they stop halfway.
  await page.evaluate(() => {
    const [real, stops] = [fetch, [5]];
    globalThis.fetch = async (url) => {
      const bytes = new Uint8Array(await (await real(url)).arrayBuffer());
      const [size, stop] = [Math.ceil(bytes.length / 10), stops.pop()];
      let part = 0;
      const pull = async (body: ReadableStreamDefaultController): Promise<void> => {
        await new Promise((resume) => part === stop || (globalThis.release = async () => resume(0)));
        body.enqueue(bytes.slice(part * size, ++part * size));
        if (part === 10) body.close();
      };
      return new Response(new ReadableStream({ pull }));
    };
  });
  const sendSlowly = async (parts: number): Promise<void> => {
    for (let part = 0; part < parts; part++) {
      await held(page);
      await page.clock.pauseAt((await page.evaluate(() => Date.now())) + 10_000);
      await page.evaluate(() => [release!, (globalThis.release = undefined)][0]!());
    }
    await page.clock.resume();
  };
  await button(page, "Try an example").click();
  await sendSlowly(5);
  await expectFailure("The example could not be loaded");
  await button(page, "Try again").click();
  await sendSlowly(10);
  await expectResult(page, "example.wav");
});

test("the page is under 3 MB, and needs no connection once it has loaded", async ({ page, context }) => {
  const files = readdirSync("dist", { recursive: true, encoding: "utf8" }).map((name) => statSync(`dist/${name}`));
  expect(files.reduce((sum, file) => sum + file.size, 0)).toBeLessThan(3e6);
  await expect(button(page, "Choose a file")).toBeEnabled();
  await context.route("**/*", (route) => route.abort());
  await choose(page, "stereo.wav");
  await expectResult(page, "stereo.wav");
  await page.getByLabel("Order").fill("1");
  await expect(page.getByRole("status")).toHaveText("Cleaned at order 1.");
});
