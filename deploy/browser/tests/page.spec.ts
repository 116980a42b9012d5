import { expect } from "@playwright/test";
import { readFileSync } from "node:fs";
import {
  button,
  choose,
  download,
  drop,
  expectDownloadToEqual,
  expectResult,
  expectToHear,
  picture,
  test,
} from "./driving";
import { fixture, levelDb, readWav } from "./support";

const RATE = 48000;
const HISS: [number, number] = [-1, 1];
const LESS: [number, number] = [-180, -15];
const NOTHING: [number, number] = [-Infinity, -180];

test("the download equals Python's output, also at another order and strength", async ({ page }) => {
  await choose(page, "stereo.wav");
  await expectDownloadToEqual(page, "expected.wav");
  await page.getByLabel("Strength").fill("12");
  await page.getByLabel("Order").fill("1");
  await expect(page.getByRole("status")).toHaveText("Cleaned at order 1.");
  await expectDownloadToEqual(page, "expected-order1-12dB.wav");
});

test("the keyboard switches between before and after while it plays, and sets the strength", async ({ page }) => {
  await choose(page, "hiss.wav");
  await page.getByRole("button", { name: "Play" }).press("Enter");
  await expectToHear(page, LESS);
  await page.keyboard.press("Tab");
  await page.keyboard.press("ArrowLeft");
  await expectToHear(page, HISS);
  await page.keyboard.press("ArrowRight");
  await expectToHear(page, LESS);
  expect(await picture(page, "after")).not.toBe(await picture(page, "before"));

  await page.getByLabel("Strength").press("Home");
  await expect(page.locator("#strength-text")).toHaveText("off");
  await expectToHear(page, HISS);
  await expect.poll(() => picture(page, "after")).toBe(await picture(page, "before"));
  await page.keyboard.press("ArrowRight");
  await expect(page.locator("#strength-text")).toHaveText("up to 3 dB less noise");
  await expectToHear(page, [-3.5, -2]);
  await button(page, "Pause").press("Space");
  await expectToHear(page, NOTHING);
});

test("the saved sound has as much less noise as the strength says", async ({ page }) => {
  const hissDb = levelDb(readWav(fixture("hiss.wav"))[0]!);
  await choose(page, "hiss.wav");
  expect(levelDb((await download(page))[0]!) - hissDb).toBeLessThan(-15);
  await page.getByLabel("Strength").fill("6");
  expect(levelDb((await download(page))[0]!) - hissDb).toBeCloseTo(-5.5, 0);
});

test("Play at the end starts again, and a double click on Download saves once", async ({ page }) => {
  await choose(page, "hiss.wav");
  await page.getByLabel("Position").press("End");
  await page.evaluate(() => {
    AudioBufferSourceNode.prototype.start = (_, offset) => void (document.title = `from ${offset}`);
  });
  await button(page, "Play").click();
  await expect(page).toHaveTitle("from 0");

  let downloads = 0;
  page.on("download", () => downloads++);
  const label = await page
    .locator("#download")
    .evaluate((own: HTMLElement) => (own.click(), own.click(), own.textContent));
  expect(label).toContain("Saving…");
  await button(page, "Download").dblclick({ delay: 100 });
  await download(page);
  await expect.poll(() => downloads).toBe(3);
  await page.waitForTimeout(500);
  expect(downloads).toBe(3);
});

test("the microphone is cleaned live, and its recording can be downloaded", async ({ page, context }) => {
  await context.grantPermissions(["microphone"]);
  const blank = await page.locator("#before").evaluate((canvas: HTMLCanvasElement) => canvas.toDataURL());
  await page.getByRole("button", { name: "Use the microphone" }).click();
  await expect.poll(() => picture(page, "before")).not.toBe(blank);
  await expectToHear(page, NOTHING);
  await page.getByLabel("Listen live").check();
  await page.getByRole("radio", { name: "Before" }).check();
  await expectToHear(page, HISS);
  await page.getByLabel("Order").fill("0");
  await page.getByRole("radio", { name: "After" }).check();
  await expectToHear(page, LESS);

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
  for (const [name, cause] of [
    ["empty.wav", "is empty"],
    ["lossless.m4a", "is Apple Lossless"],
    ["adpcm.wav", "holds ADPCM, which this browser cannot decode"],
    ["cut.m4a", "is cut off"],
    ["silent-film.mp4", "has no sound track"],
  ]) {
    await choose(page, name!);
    await expect(page.getByRole("alert")).toContainText(`“${name}” ${cause}`);
  }
  await choose(page, "long.flac");
  await expect(page.getByRole("alert")).toContainText("“long.flac” is longer than");
  await expectDownloadToEqual(page, "expected.wav");
});

test("an MP3 is measured, unless it states its length", async ({ page }) => {
  await choose(page, "no-length.mp3");
  await expectResult(page, "no-length.mp3");
  await expect(page.getByRole("alert")).toHaveText("");
  await expect(page.locator("#time")).toHaveText("0:00 / 0:04");
  await drop(page, "cut.mp3", readFileSync(fixture("with-length.mp3")).subarray(0, 30_000));
  await expect(page.getByRole("alert")).toContainText("of 4.0 s could be read");
});

test("files that were joined end to end are cleaned whole, though their format changes", async ({ page }) => {
  const hissDb = levelDb(readWav(fixture("hiss.wav"))[0]!);
  for (const name of ["joined.mp3", "joined-bare.mp3", "joined.opus", "joined.wav"]) {
    await choose(page, name);
    await expectResult(page, name);
    await expect(page.getByRole("alert")).toHaveText("");
    await page.getByLabel("Strength").fill("0");
    const [, right] = await download(page);
    expect(Math.abs(right!.length / RATE - 9), name).toBeLessThan(0.2); // a bare MP3 keeps its encoder's padding
    for (const second of [1, 4, 7]) {
      expect(levelDb(right!.subarray(second * RATE, (second + 1) * RATE)), name).toBeGreaterThan(hissDb - 9);
    }
  }
});

test("a video's sound that starts late and ends early keeps its time, and is not called damaged", async ({ page }) => {
  for (const name of ["late.mp4", "late.mkv"]) {
    await choose(page, name);
    await expectResult(page, name);
    await expect(page.getByRole("alert")).toHaveText("");
    await page.getByLabel("Strength").fill("0");
    const [sound] = await download(page);
    expect(sound!.findIndex((sample) => Math.abs(sample) > 0.04) / RATE, name).toBeCloseTo(1.5, 2);
    expect(sound!.length / RATE, name).toBeCloseTo(4.5, 1);
  }
  await drop(page, "cut.mkv", readFileSync(fixture("late.mkv")).subarray(0, 150_000));
  await expect(page.getByRole("alert")).toContainText("s could be read");
});

test("a message lasts as long as it is true", async ({ page }) => {
  const alert = page.getByRole("alert");
  await drop(page, "cut.mp3", readFileSync(fixture("with-length.mp3")).subarray(0, 30_000));
  await page.getByLabel("Order").fill("1");
  await expect(page.getByRole("status")).toHaveText("Cleaned at order 1.");
  await expect(alert).toContainText("“cut.mp3”: Only");
  await choose(page, "empty.wav");
  await expect(alert).toContainText(/“empty.wav” is empty.*\s“cut.mp3”: Only/);

  await choose(page, "loud.wav");
  await expectResult(page, "loud.wav");
  await expect(alert).toHaveText("");
  await download(page);
  await expect(alert).toContainText("quieter");
  await choose(page, "loud-hiss.wav");
  await expectResult(page, "loud-hiss.wav");
  await expect(alert).toHaveText("");
  await page.getByLabel("Strength").fill("0");
  await download(page);
  await expect(alert).toContainText("quieter");
  await page.getByLabel("Strength").fill("42");
  await download(page);
  await expect(alert).toHaveText("");
});

test("a new file is heard cleaned, though the last was left on Before", async ({ page }) => {
  await choose(page, "stereo.wav");
  await page.getByRole("radio", { name: "Before" }).check();
  await choose(page, "hiss.wav");
  await expectResult(page, "hiss.wav");
  await expect(page.getByRole("radio", { name: "After" })).toBeChecked();
  await button(page, "Play").click();
  await expectToHear(page, LESS);
  await page.getByRole("radio", { name: "Before" }).check();
  await page.getByLabel("Order").fill("1");
  await expect(page.getByRole("status")).toHaveText("Cleaned at order 1.");
  await expectToHear(page, HISS);
});

test("peaks beyond full scale are not clipped", async ({ page }) => {
  await choose(page, "loud.wav");
  const [saved] = await download(page);
  await expect(page.getByRole("alert")).toContainText("quieter");
  expect(saved!.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0)).toBeCloseTo(0.95, 3);
});

test("on a phone, a long name fits, and messages are seen beside Download", async ({ page }) => {
  await page.setViewportSize({ width: 320, height: 640 });
  await drop(page, `${"long".repeat(30)}.wav`, readFileSync(fixture("damaged.wav")).subarray(0, -4000));
  await expect(page.getByRole("alert")).toContainText(/shorter than its header.* 1 NaN or infinite sample/);
  expect(levelDb((await download(page))[0]!)).toBeGreaterThan(-40);
  await expect(page.getByRole("heading", { level: 1 })).not.toBeInViewport();
  for (const role of ["status", "alert"] as const) await expect(page.getByRole(role)).toBeInViewport({ ratio: 1 });
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
});
