import { readFileSync } from "node:fs";
import { join } from "node:path";
import wavefile from "wavefile";
import which from "which";

export const fixture = (name: string): string => join(import.meta.dirname, "../test-results/fixtures", name);

/** Undefined leaves the choice to Playwright, which uses the browser that it installed. */
export const CHROMIUM = process.env["CHROMIUM"] ?? which.sync("chromium", { nothrow: true }) ?? undefined;
export const CHROMIUM_FLAGS = [
  "--disable-gpu", // without a GPU, Chromium would emulate one, slowly
  "--use-fake-device-for-media-stream",
  `--use-file-for-fake-audio-capture=${fixture("microphone.wav")}`,
];

export function bytes(path: string): ArrayBuffer {
  return new Uint8Array(readFileSync(path)).buffer;
}

/** The channels, from -1 to 1. */
export function readWav(path: string): Float32Array[] {
  const wav = new wavefile.WaveFile(readFileSync(path));
  wav.toBitDepth("32f");
  const channels = [wav.getSamples(false)].flat();
  return channels.map((samples) => Float32Array.from(samples));
}

export function levelDb(samples: Float32Array): number {
  return 10 * Math.log10(samples.reduce((sum, sample) => sum + sample ** 2, 1e-20) / samples.length);
}

/** Infinite if the lengths differ. */
export function largestGap(found: Float32Array, expected: Float32Array): number {
  if (found.length !== expected.length) return Infinity;
  return found.reduce((most, sample, i) => Math.max(most, Math.abs(sample - expected[i]!)), 0);
}
