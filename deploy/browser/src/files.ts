/** Reading the user's file, and writing the result. */

import {
  ALL_FORMATS,
  AudioBufferSource,
  BlobSource,
  BufferTarget,
  EncodedPacketSink,
  Input,
  MP3,
  MP4,
  QTFF,
  Output,
  WavOutputFormat,
  type InputFormat,
} from "mediabunny";
import { join, split, statesLength, tagSize } from "./joined";
import { mixInto, type Clip } from "./player";

/** A page holds both versions in memory, at 23 MB for each minute and channel. */
export const MOST_SECONDS = 20 * 60;
const LENGTH_TOLERANCE_SECONDS = 0.5; // codecs pad their ends
const UNKNOWN_WAV_SIZE = 0xffffffff; // as written to a pipe
const CEILING = 0.95;
const USE_THE_COMMAND = "clean it with the taer enhance command";
const WAV_CODECS: Record<string, string> = { 2: "ADPCM", 17: "ADPCM", 49: "GSM" }; // by their format tags

/** What is known without decoding. */
interface Survey {
  format?: InputFormat; // unknown for a container that only the browser reads
  tracks?: number; // of sound; unknown if the container cannot be read
  codec?: string | undefined;
  lead: number; // the seconds by which the picture starts before the sound
  seconds: number; // of sound
}

async function survey(file: Blob): Promise<Survey> {
  const found: Survey = { lead: 0, seconds: 0 };
  try {
    const input = new Input({ source: new BlobSource(file), formats: ALL_FORMATS });
    found.format = await input.getFormat();
    const [track, ...others] = await input.getAudioTracks();
    found.tracks = track ? 1 + others.length : 0;
    if (!track) return found;
    found.codec = String((await track.getCodec()) ?? (await track.getInternalCodecId()));
    const start = Math.max(0, await track.getFirstTimestamp()); // what lies before zero is not played
    found.lead = Math.max(0, start - Math.max(0, await input.getFirstTimestamp()));

    const isGuessed = found.format === MP3 && !(await hasLengthHeader(file));
    const stated = isGuessed ? null : await track.getDurationFromMetadata();
    if (stated) {
      found.seconds = stated - start;
      if (found.seconds > MOST_SECONDS || (await input.getTracks()).length === 1) return found;
      // The stated end may be that of another track. If none reaches it, the file is cut short.
      if ((await input.computeDuration()) < stated - LENGTH_TOLERANCE_SECONDS) return found;
    }
    // Counting packets stops just past the limit, so that a huge file is refused quickly.
    const last = await new EncodedPacketSink(track).getPacket(start + MOST_SECONDS + 1, { metadataOnly: true });
    if (last) found.seconds = last.timestamp + last.duration - start;
  } catch (error) {
    // The browser may decode it all the same. Of a compressed WAV, only the error tells the codec.
    const tag = /format tag (\d+)/.exec(String(error))?.[1];
    if (tag) found.codec = WAV_CODECS[tag] ?? `WAV format ${tag}`;
  }
  return found;
}

async function hasLengthHeader(file: Blob): Promise<boolean> {
  const bytesAt = async (at: number) => new Uint8Array(await file.slice(at, at + 64).arrayBuffer());
  return statesLength(await bytesAt(tagSize(await bytesAt(0), 0)), 0);
}

function whyUndecodable({ format, tracks, codec }: Survey): string {
  if (!format) return "holds no audio that this browser can read. Choose a WAV, MP3, M4A or FLAC file.";
  if (tracks === 0) return "has no sound track. Choose a file with sound.";
  if (!codec) {
    const part = format === MP4 || format === QTFF ? "index" : "header";
    return `is cut off or damaged: its ${part} cannot be read. Copy or export it again from where it was recorded.`;
  }
  if (!tracks) return `holds ${codec}, which this browser cannot decode. Convert it to FLAC, or ${USE_THE_COMMAND}.`;
  if (/alac/i.test(codec))
    return `is Apple Lossless, which this browser cannot decode. Convert it to FLAC, or ${USE_THE_COMMAND}.`;
  return `is damaged, or this browser cannot decode its sound (${codec}). Convert it to FLAC, or ${USE_THE_COMMAND}.`;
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

/** The browser resamples to the context's rate. The channels are kept, and a video's sound keeps its time. */
export async function decode(file: File, context: AudioContext, signal: AbortSignal): Promise<Decoded> {
  if (!file.size) throw new Error(`“${file.name}” is empty (0 bytes). Download or copy it again.`);
  const found = await survey(file);
  const { format, lead, tracks = 1 } = found;
  checkLength(file, lead + found.seconds);
  const bytes = await file.arrayBuffer().catch(() => {
    throw new Error(`“${file.name}” could not be opened. It may be a folder, or too large, or it was moved.`);
  });
  const parts = split(bytes, format);
  let seconds = lead;
  for (const part of parts) {
    seconds += (parts.length === 1 ? found : await survey(new Blob([part]))).seconds;
    checkLength(file, seconds);
  }
  const sounds: AudioBuffer[] = [];
  for (const part of parts) {
    signal.throwIfAborted(); // decoding cannot be stopped
    const sound = await context.decodeAudioData(part).catch(() => undefined);
    if (sound) sounds.push(sound);
  }
  if (!sounds.length) throw new Error(`“${file.name}” ${whyUndecodable(found)}`);
  const audio = join(sounds, lead);
  checkLength(file, audio.duration);

  const warnings: string[] = [];
  if (tracks > 1) warnings.push(`The file has ${tracks} sound tracks, and only one is used.`);
  if (sounds.length < parts.length) {
    warnings.push(`Only ${sounds.length} of the ${parts.length} files that it was joined from could be read.`);
  } else if (audio.duration < seconds - LENGTH_TOLERANCE_SECONDS) {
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
