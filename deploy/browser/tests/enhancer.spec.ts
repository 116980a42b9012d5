import { expect, test } from "@playwright/test";
import { Model, type Stream } from "../src/enhancer";
import { bytes, fixture, largestGap, readWav } from "./support";

let model: Model;

test.beforeAll(async () => {
  model = await Model.load(bytes(fixture("graph.onnx")));
});

/** No call is awaited before the next is made. */
async function inBlocks(stream: Stream, signal: Float32Array, size: number): Promise<Float32Array> {
  const outputs = [];
  for (let start = 0; start < signal.length; start += size) {
    outputs.push(stream.process(signal.subarray(start, start + size)));
  }
  outputs.push(stream.flush());
  return Float32Array.from((await Promise.all(outputs)).flatMap((block) => [...block]));
}

test("a stream equals Python at any block size, and starts afresh after a flush", async () => {
  const noisy = readWav(fixture("stereo.wav"))[0]!;
  const expected = readWav(fixture("expected-left.wav"))[0]!;
  const stream = model.stream();
  for (const size of [128, 4801, noisy.length]) {
    expect(largestGap(await inBlocks(stream, noisy, size), expected)).toBeLessThan(1e-4);
  }
});

test("a signal shorter than a hop keeps its length", async () => {
  for (const length of [0, 1, model.facts.hopSamples - 1]) {
    expect(await inBlocks(model.stream(), new Float32Array(length), 7)).toHaveLength(length);
  }
});

test("a NaN is counted, and spoils nothing", async () => {
  const stream = model.stream();
  const output = await inBlocks(stream, readWav(fixture("damaged.wav"))[0]!, 4800);
  expect(output.every(Number.isFinite)).toBe(true);
  expect(stream.damagedSamples).toBe(1);
});

test("integer samples and other files are refused", async () => {
  await expect(model.stream().process(new Int16Array(9) as never)).rejects.toThrow("Float32Array");
  await expect(Model.load(bytes("index.html"))).rejects.toThrow("taer export");
});
