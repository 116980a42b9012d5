/** Files that were joined end to end, as by `cat`. A browser stops without a word where their format changes. */

import { MP3, OGG, WAVE, type InputFormat } from "mediabunny";

// Of MPEG audio, layer III.
const MPEG_1_KILOBITS = [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
const MPEG_2_KILOBITS = [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];
const MPEG_1_RATES = [44100, 48000, 32000];
const RATE_DIVISORS = [4, NaN, 2, 1]; // by the version's two bits

function textAt(bytes: Uint8Array, at: number, length: number): string {
  return String.fromCharCode(...bytes.subarray(at, at + length));
}

/** Of the ID3 tag that starts here, or 0. */
export function tagSize(bytes: Uint8Array, at: number): number {
  if (textAt(bytes, at, 3) !== "ID3") return 0;
  return 10 + bytes.subarray(at + 6, at + 10).reduce((sum, byte) => 128 * sum + byte, 0);
}

/** Only an MP3's first frame may do so. Without that, its length is a guess from the bit rate of that frame. */
export function statesLength(bytes: Uint8Array, frame: number): boolean {
  return [13, 21, 36].some((offset) => /Xing|Info|VBRI/.test(textAt(bytes, frame + offset, 4)));
}

function frameAt(bytes: Uint8Array, at: number): { size: number; format: string } | undefined {
  if (bytes[at] !== 0xff || at + 4 > bytes.length) return undefined;
  const [kind, speed, mode] = [bytes[at + 1]!, bytes[at + 2]!, bytes[at + 3]!];
  if ((kind & 0xe6) !== 0xe2) return undefined;
  const divisor = RATE_DIVISORS[(kind >> 3) & 3]!;
  const rate = (MPEG_1_RATES[(speed >> 2) & 3] ?? NaN) / divisor;
  const kilobits = (divisor === 1 ? MPEG_1_KILOBITS : MPEG_2_KILOBITS)[speed >> 4];
  if (!rate || !kilobits) return undefined;
  const size = Math.floor(((divisor === 1 ? 144_000 : 72_000) * kilobits) / rate) + ((speed >> 1) & 1);
  return { size, format: `${rate} Hz, ${mode >> 6 === 3 ? "mono" : "stereo"}` };
}

function* mp3Starts(bytes: Uint8Array): Generator<number> {
  let format: string | undefined;
  for (let at = 0; at < bytes.length;) {
    const frame = frameAt(bytes, at);
    // Other bytes may look like one frame, but not like two in a row.
    if (!frame || frameAt(bytes, at + frame.size)?.format !== frame.format) {
      at += tagSize(bytes, at) || 1;
      continue;
    }
    if (format && (frame.format !== format || statesLength(bytes, at))) yield at;
    format = frame.format;
    at += frame.size;
  }
}

/** A file opens with a marked page for each of its tracks. */
function* oggStarts(bytes: Uint8Array): Generator<number> {
  let wasOpening = true;
  for (let at = 0; at >= 0; at = bytes.indexOf("O".charCodeAt(0), at + 1)) {
    if (textAt(bytes, at, 5) !== "OggS\0") continue;
    const isOpening = bytes[at + 5] === 2;
    if (isOpening && !wasOpening) yield at;
    wasOpening = isOpening;
  }
}

function* wavStarts(bytes: Uint8Array): Generator<number> {
  const view = new DataView(bytes.buffer);
  for (let at = 0; at + 8 <= bytes.length && textAt(bytes, at, 4) === "RIFF"; at += 8 + view.getUint32(at + 4, true)) {
    if (at) yield at;
  }
}

const STARTS = new Map<InputFormat | undefined, typeof wavStarts>([
  [MP3, mp3Starts],
  [OGG, oggStarts],
  [WAVE, wavStarts],
]);

/** The files that `content` was joined from. Nearly always that is one, itself. */
export function split(content: ArrayBuffer, format: InputFormat | undefined): ArrayBuffer[] {
  const starts = [0, ...(STARTS.get(format)?.(new Uint8Array(content)) ?? [])];
  return starts.length === 1 ? [content] : starts.map((start, i) => content.slice(start, starts[i + 1]));
}

/** One after the other, behind `lead` seconds of silence. A mono part goes to every channel. */
export function join(parts: AudioBuffer[], lead: number): AudioBuffer {
  const { sampleRate } = parts[0]!;
  let written = Math.round(lead * sampleRate);
  if (parts.length === 1 && !written) return parts[0]!;
  const length = parts.reduce((sum, part) => sum + part.length, written);
  const numberOfChannels = Math.max(...parts.map((part) => part.numberOfChannels));
  const whole = new AudioBuffer({ length, numberOfChannels, sampleRate });
  for (const part of parts) {
    const isMono = part.numberOfChannels === 1;
    for (let channel = 0; channel < (isMono ? whole : part).numberOfChannels; channel++) {
      whole.copyToChannel(part.getChannelData(isMono ? 0 : channel), channel, written);
    }
    written += part.length;
  }
  return whole;
}
