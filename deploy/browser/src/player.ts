/** What the listener hears: a blend of before and after, from a clip or from the microphone. */

const FADE_SECONDS = 0.01;
const END_SECONDS = 0.1; // so little of a clip is not worth playing

export class Mixer {
  readonly before: GainNode;
  readonly after: GainNode;

  constructor(readonly context: AudioContext) {
    this.before = new GainNode(context, { gain: 0 });
    this.after = new GainNode(context, { gain: 0 });
    this.before.connect(context.destination);
    this.after.connect(context.destination);
  }

  /** `noisyShare` is 1 for the input alone, and 0 for the model's output alone. */
  blend(noisyShare: number, volume: number): void {
    const now = this.context.currentTime;
    this.before.gain.setTargetAtTime(volume * noisyShare, now, FADE_SECONDS);
    this.after.gain.setTargetAtTime(volume * (1 - noisyShare), now, FADE_SECONDS);
  }
}

export interface Clip {
  name: string;
  before: AudioBuffer;
  after: AudioBuffer;
}

/** Plays both versions of a clip in step. */
export class Player {
  private sources: AudioBufferSourceNode[] = [];
  private startPosition = 0; // seconds into the clip
  private startTime = 0; // on the context's clock

  constructor(private readonly mixer: Mixer) {}

  get playing(): boolean {
    return this.sources.length > 0;
  }

  get position(): number {
    const elapsed = this.playing ? Math.max(0, this.mixer.context.currentTime - this.startTime) : 0;
    return this.startPosition + elapsed;
  }

  play(clip: Clip): void {
    const { context } = this.mixer;
    this.pause();
    void context.resume();
    this.startTime = context.currentTime + 0.03; // a time still to come, so that both start on the same sample
    for (const side of ["before", "after"] as const) {
      const source = new AudioBufferSourceNode(context, { buffer: clip[side] });
      source.connect(this.mixer[side]);
      source.onended = () => this.rewind();
      source.start(this.startTime, this.startPosition);
      this.sources.push(source);
    }
  }

  /** From where it stands, or from the start if that is the end. */
  resume(clip: Clip): void {
    if (this.position > clip.before.duration - END_SECONDS) this.rewind();
    this.play(clip);
  }

  pause(): void {
    this.startPosition = this.position;
    for (const source of this.sources.splice(0)) {
      source.onended = null;
      source.stop();
    }
  }

  rewind(): void {
    this.pause();
    this.startPosition = 0;
  }

  seek(clip: Clip, seconds: number): void {
    const wasPlaying = this.playing;
    this.pause();
    this.startPosition = seconds;
    if (wasPlaying) this.play(clip);
  }
}

/** Put `noisyShare` of `before` back into `after`, in place. */
export function mixInto(after: Float32Array, before: Float32Array, noisyShare: number): void {
  for (let i = 0; i < after.length; i++) after[i]! += noisyShare * (before[i]! - after[i]!);
}
