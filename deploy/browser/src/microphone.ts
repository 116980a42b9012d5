/** The microphone: cleaned live, and recorded. */

import { serveLive } from "./engine";
import { unlessStalled } from "./network";
import workletUrl from "./worklet.ts?worker&url";

const REMEDIES: Record<string, string> = {
  NotAllowedError: "The microphone was refused. Allow it in this site's settings and try again, or choose a file.",
  NotFoundError: "No microphone was found. Connect one, or choose a file.",
  NotReadableError: "The microphone could not be opened. Close other programs that use it, or choose a file.",
};

async function openDevice(): Promise<MediaStream> {
  if (!navigator.mediaDevices) {
    throw new Error("The microphone needs a secure page. Open this one with https or on localhost, or choose a file.");
  }
  // The browser's own processing would be heard in "before".
  const audio = { channelCount: 1, noiseSuppression: false, echoCancellation: false, autoGainControl: false };
  try {
    return await navigator.mediaDevices.getUserMedia({ audio });
  } catch (error) {
    throw new Error(REMEDIES[(error as Error).name] ?? `The microphone failed (${error}). Choose a file instead.`);
  }
}

let failedLoads = 0;

async function loadWorklet(context: AudioContext): Promise<void> {
  try {
    // A browser remembers an address that failed.
    await unlessStalled(context.audioWorklet.addModule(`${workletUrl}#${failedLoads}`));
  } catch {
    failedLoads++;
    throw new Error("The recorder could not be loaded. Check the connection, and try again.");
  }
}

export class Microphone {
  private readonly blocks: Float32Array[] = [];
  private samples = 0;

  private constructor(
    private readonly device: MediaStream,
    private readonly source: AudioNode,
    /** Output 0 is before, and output 1 is after. */
    readonly relay: AudioWorkletNode,
  ) {
    relay.port.onmessage = ({ data }: MessageEvent<Float32Array>) => {
      this.blocks.push(data);
      this.samples += data.length;
    };
    source.connect(relay);
  }

  static async open(
    context: AudioContext,
    takePage: () => Promise<void>,
    onFailure: (error: unknown) => void,
  ): Promise<Microphone> {
    const device = await openDevice();
    try {
      await loadWorklet(context);
      await takePage();
      const relay = new AudioWorkletNode(context, "relay", {
        channelCount: 1,
        channelCountMode: "explicit",
        numberOfOutputs: 2,
        outputChannelCount: [1, 1],
      });
      serveLive(relay, onFailure);
      return new Microphone(device, context.createMediaStreamSource(device), relay);
    } catch (error) {
      for (const track of device.getTracks()) track.stop();
      throw error;
    }
  }

  get seconds(): number {
    return this.samples / this.relay.context.sampleRate;
  }

  get unplugged(): boolean {
    return !this.device.active;
  }

  /** Release the device, and return all that it heard, if anything. */
  close(): AudioBuffer | undefined {
    for (const track of this.device.getTracks()) track.stop();
    this.source.disconnect();
    this.relay.disconnect();
    this.relay.port.postMessage(null);
    if (!this.samples) return undefined;

    const recording = this.relay.context.createBuffer(1, this.samples, this.relay.context.sampleRate);
    let written = 0;
    for (const block of this.blocks.splice(0)) {
      recording.getChannelData(0).set(block, written);
      written += block.length;
    }
    return recording;
  }
}
