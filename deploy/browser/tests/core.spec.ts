import { expect, test } from "@playwright/test";
import { Core, type Stream } from "../src/core";
import { bytes, fixture, largestGap, readWav } from "./support";

const RATE = 48000;
let core: Core;

test.beforeAll(async () => {
  core = await Core.load(bytes("src/core.wasm"), bytes("generated/weights.taer"));
});

function inBlocks(stream: Stream, channels: Float32Array[], size: number): Float32Array[] {
  const outputs: Float32Array[][] = [];
  for (let start = 0; start < channels[0]!.length; start += size) {
    outputs.push(stream.process(channels.map((channel) => channel.subarray(start, start + size))));
  }
  outputs.push(stream.flush());
  return channels.map((_, channel) => Float32Array.from(outputs.flatMap((blocks) => [...blocks[channel]!])));
}

test("stereo equals Python at any block size, and starts afresh after a flush", () => {
  const noisy = readWav(fixture("stereo.wav"));
  const expected = readWav(fixture("expected-live.wav"));
  const stream = core.stream(RATE, 2);
  for (const size of [128, 4801, noisy[0]!.length]) {
    const gaps = inBlocks(stream, noisy, size).map((found, channel) => largestGap(found, expected[channel]!));
    expect(Math.max(...gaps)).toBeLessThan(1e-4);
  }
});

test("a signal shorter than the delay keeps its length", () => {
  for (const length of [0, 1, 959]) {
    expect(inBlocks(core.stream(RATE), [new Float32Array(length)], 7)[0]).toHaveLength(length);
  }
});

test("a NaN is counted, and spoils nothing", () => {
  const stream = core.stream(RATE);
  expect(inBlocks(stream, readWav(fixture("damaged.wav")), 4800)[0]!.every(Number.isFinite)).toBe(true);
  expect(stream.damagedSamples).toBe(1);
  stream.process(readWav(fixture("hiss.wav")));
  expect(stream.speechProbability).toBeGreaterThan(0);
  expect(stream.speechProbability).toBeLessThan(0.5);
});

test("wrong blocks, settings and files are refused, and so is a released stream", async () => {
  const stream = core.stream(RATE);
  expect(() => stream.process([new Int16Array(9) as never])).toThrow("Float32Array");
  expect(() => core.stream(22050)).toThrow("resample");
  expect(() => core.stream(RATE, 1, core.order + 2)).toThrow("order");
  await expect(Core.load(bytes("src/core.wasm"), bytes("index.html"))).rejects.toThrow("taer export");
  stream.release();
  expect(() => stream.flush()).toThrow("released");
});
