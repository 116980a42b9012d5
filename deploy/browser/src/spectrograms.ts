/** The two spectrograms, on one colour scale: of a whole clip, or scrolling with the microphone. */

import FFT from "fft.js";
import { mixInto, type Clip } from "./player";

const FRAME = 2048;
const RANGE_DB = 75;
const LIVE_TOP_DB = -15;
const LIVE_COLUMNS_PER_SECOND = 100;
const TICKS_HZ = [500, 2000, 5000, 12000];
const COLOURS = ["#0b0a1a", "#3b0f70", "#8c2981", "#de4968", "#fe9f6d", "#fcfdbf"]; // after matplotlib's magma

const fft = new FFT(FRAME);
const spectrum = new Float64Array(2 * FRAME);
// Scaled so that a sine at full scale reads 0 dB.
const hann = Float32Array.from({ length: FRAME }, (_, i) => (4 / FRAME) * Math.sin((Math.PI * i) / FRAME) ** 2);
const palette = makePalette();

const mel = (hz: number): number => Math.log1p(hz / 700);
const hertz = (mels: number): number => 700 * Math.expm1(mels);

/** 256 pixels, from quiet to loud. */
function makePalette(): Uint32Array {
  const pen = new OffscreenCanvas(256, 1).getContext("2d")!;
  const gradient = pen.createLinearGradient(0, 0, 256, 0);
  COLOURS.forEach((colour, i) => gradient.addColorStop(i / (COLOURS.length - 1), colour));
  pen.fillStyle = gradient;
  pen.fillRect(0, 0, 256, 1);
  return new Uint32Array(pen.getImageData(0, 0, 256, 1).data.buffer);
}

function frameAt(audio: AudioBuffer, share: number): Float32Array[] {
  const start = Math.floor(share * Math.max(0, audio.length - FRAME));
  return Array.from({ length: audio.numberOfChannels }, (_, channel) => {
    const frame = new Float32Array(FRAME);
    frame.set(audio.getChannelData(channel).subarray(start, start + FRAME));
    return frame;
  });
}

class Spectrogram {
  readonly width: number;
  private readonly pen: CanvasRenderingContext2D;
  private readonly firstBins: number[]; // of each row from the bottom, and of one more

  constructor(
    private readonly canvas: HTMLCanvasElement,
    sampleRate: number,
  ) {
    this.width = canvas.width;
    this.pen = canvas.getContext("2d")!;
    const topMel = mel(sampleRate / 2);
    const binAt = (row: number): number => Math.round((hertz((topMel * row) / canvas.height) * FRAME) / sampleRate);
    this.firstBins = Array.from({ length: canvas.height + 1 }, (_, row) => binAt(row));

    for (const hz of TICKS_HZ.filter((hz) => hz < sampleRate / 2)) {
      const tick = Object.assign(document.createElement("span"), { className: "tick", ariaHidden: "true" });
      tick.textContent = `${hz / 1000} kHz`;
      tick.style.bottom = `${(100 * mel(hz)) / topMel}%`;
      canvas.after(tick);
    }
  }

  /** One frame of each channel -> each row's level in dB: that of its loudest bin. Overwrites the frames. */
  column(frames: Float32Array[]): Float32Array {
    const powers = new Float32Array(this.canvas.height);
    for (const frame of frames) {
      for (let i = 0; i < FRAME; i++) frame[i]! *= hann[i]!;
      fft.realTransform(spectrum, frame);
      for (let row = 0; row < powers.length; row++) {
        const end = Math.max(this.firstBins[row]! + 1, this.firstBins[row + 1]!);
        for (let bin = this.firstBins[row]!; bin < end; bin++) {
          powers[row] = Math.max(powers[row]!, spectrum[2 * bin]! ** 2 + spectrum[2 * bin + 1]! ** 2);
        }
      }
    }
    return powers.map((power) => 10 * Math.log10(power + 1e-20));
  }

  /** The columns enter at the right, and push the picture to the left. */
  append(columns: Float32Array[], topDb: number): void {
    const image = new ImageData(columns.length, this.canvas.height);
    const pixels = new Uint32Array(image.data.buffer);
    columns.forEach((levels, x) => {
      levels.forEach((db, row) => {
        const brightness = Math.min(1, Math.max(0, 1 + (db - topDb) / RANGE_DB));
        pixels[(image.height - 1 - row) * image.width + x] = palette[Math.round(255 * brightness)]!;
      });
    });
    this.pen.drawImage(this.canvas, -image.width, 0);
    this.pen.putImageData(image, this.width - image.width, 0);
  }

  clear(): void {
    this.pen.clearRect(0, 0, this.width, this.canvas.height);
  }
}

export class Spectrograms {
  private readonly before: Spectrogram;
  private readonly after: Spectrogram;
  private readonly taps: [AnalyserNode, AnalyserNode];
  private topDb = 0;
  private liveColumns = 0;

  constructor(before: HTMLCanvasElement, after: HTMLCanvasElement, context: AudioContext) {
    this.before = new Spectrogram(before, context.sampleRate);
    this.after = new Spectrogram(after, context.sampleRate);
    this.taps = [new AnalyserNode(context, { fftSize: FRAME }), new AnalyserNode(context, { fftSize: FRAME })];
  }

  drawBefore(audio: AudioBuffer): void {
    const columns = this.shares().map((share) => this.before.column(frameAt(audio, share)));
    const loudestDb = Math.max(...columns.map((levels) => Math.max(...levels)));
    this.topDb = Math.max(loudestDb, -100); // silence stays dark
    this.before.append(columns, this.topDb);
  }

  drawAfter(clip: Clip, noisyShare: number): void {
    const columns = this.shares().map((share) => {
      const frames = frameAt(clip.after, share);
      frameAt(clip.before, share).forEach((noisy, channel) => mixInto(frames[channel]!, noisy, noisyShare));
      return this.after.column(frames);
    });
    this.after.append(columns, this.topDb);
  }

  follow(relay: AudioWorkletNode): void {
    this.taps.forEach((tap, output) => relay.connect(tap, output));
    this.before.clear();
    this.after.clear();
    this.liveColumns = 0;
  }

  /** Draw the microphone up to `seconds` after its start. */
  scroll(seconds: number, noisyShare: number): void {
    const due = Math.floor(seconds * LIVE_COLUMNS_PER_SECOND);
    const count = Math.min(due - this.liveColumns, this.before.width);
    if (!count) return;
    this.liveColumns = due;
    const [before, after] = [new Float32Array(FRAME), new Float32Array(FRAME)];
    this.taps[0].getFloatTimeDomainData(before);
    this.taps[1].getFloatTimeDomainData(after);
    mixInto(after, before, noisyShare);
    this.before.append(Array(count).fill(this.before.column([before])), LIVE_TOP_DB);
    this.after.append(Array(count).fill(this.after.column([after])), LIVE_TOP_DB);
  }

  /** Where each column lies in a clip, from 0 to 1. */
  private shares(): number[] {
    return Array.from({ length: this.before.width }, (_, x) => x / (this.before.width - 1));
  }
}
