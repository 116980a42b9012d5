/** On the audio thread: trades the microphone's samples with the worker, and plays before and after in step. */

declare const sampleRate: number;
declare function registerProcessor(name: string, processor: new () => AudioWorkletProcessor): void;
declare class AudioWorkletProcessor {
  readonly port: MessagePort;
}

const RING = 10 * sampleRate;
// The cushion is gathered before playing, against the worker's jitter. It grows by a step with each dropout.
const CUSHION_STEP = Math.round(0.04 * sampleRate);
const LARGEST_CUSHION = 6 * CUSHION_STEP;

class Relay extends AudioWorkletProcessor {
  private readonly before = new Float32Array(RING);
  private readonly after = new Float32Array(RING);
  private worker: MessagePort | null | undefined;
  private workerIsBusy = false;
  private playing = false;
  private cushion = CUSHION_STEP;
  // Counts of samples, each at most the one above it.
  private heard = 0;
  private sent = 0;
  private cleaned = 0;
  private played = 0;

  constructor() {
    super();
    // The page sends the worker's port to start, and null to stop.
    this.port.onmessage = ({ data: worker }: MessageEvent<MessagePort | null>) => {
      this.worker?.close();
      this.worker = worker;
      if (worker) worker.onmessage = ({ data }) => this.receive(data);
    };
  }

  process(inputs: Float32Array[][], outputs: Float32Array[][]): boolean {
    const block = inputs[0]?.[0];
    if (!block) return this.worker !== null;
    for (const sample of block) this.before[this.heard++ % RING] = sample;
    this.port.postMessage(block.slice()); // the page keeps the recording
    this.send();
    this.play(outputs[0]![0]!, outputs[1]![0]!);
    return true;
  }

  /** One block is under way at a time. A slow device so gets longer blocks, which cost less per sample. */
  private send(): void {
    if (!this.worker || this.workerIsBusy) return;
    const block = new Float32Array(this.heard - this.sent);
    for (let i = 0; i < block.length; i++) block[i] = this.before[this.sent++ % RING]!;
    this.worker.postMessage(block, [block.buffer]);
    this.workerIsBusy = true;
  }

  private receive(blocks: Float32Array[]): void {
    for (const block of blocks) {
      for (const sample of block) this.after[this.cleaned++ % RING] = sample;
    }
    this.workerIsBusy = false;
  }

  private play(before: Float32Array, after: Float32Array): void {
    const ready = this.cleaned - this.played;
    if (this.playing && ready < before.length) {
      this.playing = false;
      this.cushion = Math.min(this.cushion + CUSHION_STEP, LARGEST_CUSHION);
    } else if (!this.playing && ready >= this.cushion) {
      this.playing = true;
      this.played = this.cleaned - this.cushion; // what a stall left behind is skipped
    }
    if (!this.playing) return;
    for (let i = 0; i < before.length; i++, this.played++) {
      before[i] = this.before[this.played % RING]!;
      after[i] = this.after[this.played % RING]!;
    }
  }
}

registerProcessor("relay", Relay);

export {};
