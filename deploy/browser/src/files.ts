/** Reading the user's file, and writing the result. */

import {
  ALL_FORMATS,
  AudioBufferSource,
  BlobSource,
  BufferTarget,
  EncodedPacketSink,
  Input,
  MP3,
  Output,
  WavOutputFormat,
} from "mediabunny";
import { mixInto, type Clip } from "./player";

/** A page holds both versions in memory, at 23 MB for each minute and channel. */
export const MOST_SECONDS = 20 * 60;
const LENGTH_TOLERANCE_SECONDS = 0.5; // codecs pad their ends
const UNKNOWN_WAV_SIZE = 0xffffffff; // as written to a pipe
const CEILING = 0.95;
const USE_THE_COMMAND = "clean it with the taer enhance command";

/** What is known without decoding. */
interface Survey {
  tracks?: number; // of sound; unknown for a container that only the browser reads
  codec?: string;
  seconds: number;
}

async function survey(file: File): Promise<Survey> {
  const found: Survey = { seconds: 0 };
  try {
    const input = new Input({ source: new BlobSource(file), formats: ALL_FORMATS });
    const [track, ...others] = await input.getAudioTracks();
    found.tracks = track ? 1 + others.length : 0;
    if (!track) return found;
    found.codec = String((await track.getCodec()) ?? (await track.getInternalCodecId()));
    const isGuessed = (await input.getFormat()) === MP3 && !(await hasLengthHeader(file));
    const stated = isGuessed ? null : await track.getDurationFromMetadata();
    // Counting packets stops just past the limit, so that a huge file is refused quickly.
    const last = stated ? null : await new EncodedPacketSink(track).getPacket(MOST_SECONDS + 1, { metadataOnly: true });
    found.seconds = stated || (last ? last.timestamp + last.duration : 0);
  } catch {
    // The browser may decode it all the same.
  }
  return found;
}

/** Without this header in its first frame, an MP3's length is a guess from the bit rate of that frame. */
async function hasLengthHeader(file: File): Promise<boolean> {
  const hasTag = (await file.slice(0, 3).text()) === "ID3";
  const size = new Uint8Array(await file.slice(6, 10).arrayBuffer());
  const start = hasTag ? 10 + size.reduce((sum, byte) => 128 * sum + byte, 0) : 0;
  return /Xing|Info|VBRI/.test(await file.slice(start, start + 64).text());
}

function whyUndecodable({ tracks, codec }: Survey): string {
  if (tracks === 0) return "has no sound track. Choose a file with sound.";
  if (!codec) return "holds no audio that this browser can read. Choose a WAV, MP3, M4A or FLAC file.";
  if (/alac/i.test(codec))
    return `is Apple Lossless, which this browser cannot decode. Convert it to FLAC, or ${USE_THE_COMMAND}.`;
  return `is damaged, or this browser cannot decode its sound (${codec}). Convert it to WAV, or ${USE_THE_COMMAND}.`;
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
      `Cut it, or ${USE_THE_COMMAND}.`,
  );
}

export interface Decoded {
  audio: AudioBuffer;
  warnings: string[];
}

/** The browser resamples to the context's rate. The channels are kept. */
export async function decode(file: File, context: AudioContext, signal: AbortSignal): Promise<Decoded> {
  if (!file.size) throw new Error(`“${file.name}” is empty (0 bytes). Download or copy it again.`);
  const found = await survey(file);
  const { seconds, tracks = 1 } = found;
  checkLength(file, seconds);
  const bytes = await file.arrayBuffer().catch(() => {
    throw new Error(`“${file.name}” could not be opened. It may be a folder, or too large, or it was moved.`);
  });
  signal.throwIfAborted(); // decoding cannot be stopped
  const audio = await context.decodeAudioData(bytes).catch(() => {
    throw new Error(`“${file.name}” ${whyUndecodable(found)}`);
  });
  checkLength(file, audio.duration);

  const warnings: string[] = [];
  if (tracks > 1) warnings.push(`The file has ${tracks} sound tracks, and only one is used.`);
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
  loweredDb: number;
}

/** The cleaned clip at the chosen strength, as 16-bit WAV. If it would clip, all of it is turned down. */
export async function encode(clip: Clip, noisyShare: number, onProgress: (share: number) => void): Promise<Encoded> {
  let peak = 0;
  for await (const part of mixedParts(clip, noisyShare, (share) => onProgress(share / 2))) {
    for (const samples of channelsOf(part)) for (const sample of samples) peak = Math.max(peak, Math.abs(sample));
  }
  const gain = peak > 1 ? CEILING / peak : 1;

  const output = new Output({ format: new WavOutputFormat(), target: new BufferTarget() });
  const track = new AudioBufferSource({ codec: "pcm-s16" });
  output.addAudioTrack(track);
  await output.start();
  for await (const part of mixedParts(clip, noisyShare, (share) => onProgress((1 + share) / 2))) {
    for (const samples of channelsOf(part)) for (let i = 0; i < samples.length; i++) samples[i]! *= gain;
    await track.add(part);
  }
  await output.finalize();
  return { wav: new Blob([output.target.buffer!], { type: "audio/wav" }), loweredDb: -20 * Math.log10(gain) };
}

async function* mixedParts(
  { before, after }: Clip,
  noisyShare: number,
  onProgress: (share: number) => void,
): AsyncGenerator<AudioBuffer> {
  const { length, numberOfChannels, sampleRate } = after;
  const partLength = 10 * sampleRate;
  for (let start = 0; start < length; start += partLength) {
    const part = new AudioBuffer({ length: Math.min(partLength, length - start), numberOfChannels, sampleRate });
    channelsOf(part).forEach((samples, channel) => {
      after.copyFromChannel(samples, channel, start);
      mixInto(samples, before.getChannelData(channel).subarray(start), noisyShare);
    });
    onProgress(start / length);
    yield part;
    if (!document.hidden) await new Promise((resume) => setTimeout(resume)); // lets the page draw
  }
}

function channelsOf(audio: AudioBuffer): Float32Array<ArrayBuffer>[] {
  return Array.from({ length: audio.numberOfChannels }, (_, channel) => audio.getChannelData(channel));
}
