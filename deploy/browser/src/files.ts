/** Reading the user's file, and writing the result. */

import { ALL_FORMATS, AudioBufferSource, BlobSource, BufferTarget, Input, Output, WavOutputFormat } from "mediabunny";
import { mixInto, type Clip } from "./player";

/** A page holds both versions in memory, at 23 MB for each minute and channel. */
export const MOST_SECONDS = 20 * 60;
const LENGTH_TOLERANCE_SECONDS = 0.5; // codecs pad their ends
const UNKNOWN_WAV_SIZE = 0xffffffff; // as written to a pipe

/** What the container says, which is known without decoding. Zero for a container that only the browser knows. */
async function statedSeconds(file: File): Promise<number> {
  try {
    const track = await new Input({ source: new BlobSource(file), formats: ALL_FORMATS }).getPrimaryAudioTrack();
    return (await track?.getDurationFromMetadata()) ?? (await track?.computeDuration()) ?? 0;
  } catch {
    return 0;
  }
}

/** A WAV file states its size, but decoders take what is there without a word. */
async function isCutShort(file: File): Promise<boolean> {
  const header = await file.slice(0, 8).arrayBuffer();
  if (new TextDecoder().decode(header.slice(0, 4)) !== "RIFF") return false;
  const statedBytes = new DataView(header).getUint32(4, true);
  return statedBytes > file.size && statedBytes !== UNKNOWN_WAV_SIZE;
}

function checkLength(file: File, seconds: number): void {
  if (seconds <= MOST_SECONDS) return;
  throw new Error(
    `“${file.name}” is longer than the ${MOST_SECONDS / 60} minutes that this page can hold. ` +
      "Cut it, or clean it with the taer enhance command.",
  );
}

export interface Decoded {
  audio: AudioBuffer;
  warnings: string[];
}

/** The browser resamples to the context's rate. The channels are kept. */
export async function decode(file: File, context: AudioContext): Promise<Decoded> {
  const seconds = await statedSeconds(file);
  checkLength(file, seconds);
  let audio: AudioBuffer;
  try {
    audio = await context.decodeAudioData(await file.arrayBuffer());
  } catch {
    throw new Error(`“${file.name}” holds no audio that this browser can read. Choose a WAV, MP3, M4A or FLAC file.`);
  }
  checkLength(file, audio.duration);

  const warnings: string[] = [];
  if (audio.duration < seconds - LENGTH_TOLERANCE_SECONDS) {
    warnings.push(
      `Only ${audio.duration.toFixed(1)} of ${seconds.toFixed(1)} s could be read; the file may be damaged.`,
    );
  }
  if (await isCutShort(file)) warnings.push("The file is shorter than its header says. What is there is cleaned.");
  const damaged = zeroDamagedSamples(audio);
  if (damaged) warnings.push(`${damaged} NaN or infinite sample(s) were taken as zero.`);
  return { audio, warnings };
}

function zeroDamagedSamples(audio: AudioBuffer): number {
  let count = 0;
  for (let channel = 0; channel < audio.numberOfChannels; channel++) {
    const samples = audio.getChannelData(channel);
    for (let i = 0; i < samples.length; i++) {
      if (Number.isFinite(samples[i])) continue;
      samples[i] = 0;
      count++;
    }
  }
  return count;
}

export interface Encoded {
  wav: Blob;
  limitedSamples: number;
}

/** The cleaned clip at the chosen strength, as 16-bit WAV. */
export async function encode({ before, after }: Clip, noisyShare: number): Promise<Encoded> {
  const { length, numberOfChannels, sampleRate } = after;
  const output = new Output({ format: new WavOutputFormat(), target: new BufferTarget() });
  const track = new AudioBufferSource({ codec: "pcm-s16" });
  output.addAudioTrack(track);
  await output.start();

  let limitedSamples = 0;
  const partLength = 10 * sampleRate;
  for (let start = 0; start < length; start += partLength) {
    const part = new AudioBuffer({ length: Math.min(partLength, length - start), numberOfChannels, sampleRate });
    for (let channel = 0; channel < numberOfChannels; channel++) {
      const samples = part.getChannelData(channel);
      after.copyFromChannel(samples, channel, start);
      mixInto(samples, before.getChannelData(channel).subarray(start), noisyShare);
      for (const sample of samples) if (Math.abs(sample) > 1) limitedSamples++;
    }
    await track.add(part);
    await new Promise((resume) => setTimeout(resume)); // lets the page draw
  }
  await output.finalize();
  return { wav: new Blob([output.target.buffer!], { type: "audio/wav" }), limitedSamples };
}
