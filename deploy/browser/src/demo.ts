/** What the page does: it holds a clip, or listens to the microphone. */

import { chooseLiveOrder, clean } from "./engine";
import { decode, encode, MOST_SECONDS } from "./files";
import { Microphone } from "./microphone";
import { noisyShare, page, saveAs, showProblem, showText, showTime } from "./page";
import { Mixer, Player, type Clip } from "./player";
import { Spectrograms } from "./spectrograms";

export class Demo {
  private readonly mixer: Mixer;
  private readonly player: Player;
  private readonly spectrograms: Spectrograms;
  private clip: Clip | undefined;
  private source: Omit<Clip, "after"> | undefined; // of the clip, or of the one that is being cleaned
  private cleaning: AbortController | undefined;
  private microphone: Microphone | undefined;
  private openingMicrophone = false;
  private drawnShare: number | undefined;

  constructor(private readonly context: AudioContext) {
    this.mixer = new Mixer(context);
    this.player = new Player(this.mixer);
    this.spectrograms = new Spectrograms(page.before, page.after, context);
  }

  async open(files: File[]): Promise<void> {
    const [file, ...others] = files;
    if (!file) return;
    if (others.length) throw new Error(`${files.length} files were dropped. Drop one at a time.`);
    if (this.microphone) throw new Error("The microphone is on. Stop the recording, then choose the file.");
    const { audio, warnings } = await decode(file, this.context);
    page.problem.textContent = warnings.join(" ");
    this.source = { name: file.name, before: audio };
    await this.cleanSource();
  }

  async toggleMicrophone(): Promise<void> {
    if (this.microphone) return this.stopMicrophone(this.microphone);
    if (this.openingMicrophone) return;
    this.openingMicrophone = true;
    try {
      void this.context.resume();
      await chooseLiveOrder(page.order.valueAsNumber);
      this.listen(await Microphone.open(this.context, showProblem));
    } finally {
      this.openingMicrophone = false;
    }
  }

  changeOrder(): Promise<void> {
    return this.microphone ? chooseLiveOrder(page.order.valueAsNumber) : this.cleanSource();
  }

  changeBlend(): void {
    const muted = this.microphone && !page.monitor.checked;
    this.mixer.blend(page.hearBefore.checked ? 1 : noisyShare(), muted ? 0 : 1);
  }

  togglePlaying(): void {
    if (this.player.playing) this.player.pause();
    else if (this.clip) this.player.play(this.clip);
  }

  seek(share: number): void {
    if (this.clip) this.player.seek(this.clip, share * this.clip.before.duration);
  }

  async download(): Promise<void> {
    if (!this.clip) return;
    const stem = this.clip.name.replace(/\.[^.]*$/, "");
    const { wav, limitedSamples } = await encode(this.clip, noisyShare());
    saveAs(wav, `${stem}-clean.wav`);
    if (limitedSamples) showProblem(`${limitedSamples} sample(s) were limited to full scale. Lower the input's level.`);
  }

  /** Bring the moving parts of the page up to date. */
  draw(): void {
    showText(page.play, this.player.playing ? "Pause" : "Play");
    if (this.microphone) {
      showTime(this.microphone.seconds);
      this.spectrograms.scroll(this.microphone.seconds, noisyShare());
    } else if (this.clip) {
      showTime(this.player.position, this.clip.before.duration);
      if (this.drawnShare !== noisyShare()) this.spectrograms.drawAfter(this.clip, noisyShare());
      this.drawnShare = noisyShare();
    }
  }

  /** End a recording that cannot go on, and keep it. */
  async watchMicrophone(): Promise<void> {
    if (!this.microphone) return;
    if (this.microphone.unplugged) showProblem("The microphone was disconnected. The recording so far is kept.");
    else if (this.microphone.seconds >= MOST_SECONDS) showProblem("The recording is as long as this page can hold.");
    else return;
    await this.stopMicrophone(this.microphone);
  }

  private listen(microphone: Microphone): void {
    this.cleaning?.abort();
    this.player.rewind();
    this.microphone = microphone;
    this.clip = this.source = undefined;
    this.changeBlend();
    this.spectrograms.follow(microphone.relay);
    microphone.relay.connect(this.mixer.before, 0);
    microphone.relay.connect(this.mixer.after, 1);
    document.body.dataset["mode"] = "live";
    page.record.textContent = "Stop recording";
    page.name.textContent = "Microphone";
    page.status.textContent = "Listening. Stop the recording to play or download it.";
  }

  private async stopMicrophone(microphone: Microphone): Promise<void> {
    this.microphone = undefined;
    document.body.dataset["mode"] = "empty";
    page.record.textContent = "Use the microphone";
    page.status.textContent = "";
    this.source = { name: "recording", before: microphone.close() };
    this.changeBlend();
    await this.cleanSource();
  }

  /** The last clip stays playable meanwhile. A later call, or the microphone, takes over from this one. */
  private async cleanSource(): Promise<void> {
    if (!this.source) return;
    const source = this.source;
    const order = page.order.valueAsNumber;
    this.cleaning?.abort();
    const job = (this.cleaning = new AbortController());
    page.status.textContent = `Cleaning “${source.name}”…`;
    page.progress.value = 0;
    page.progress.hidden = false;
    page.download.disabled = true;
    try {
      const after = await clean(source.before, order, job.signal, (share) => (page.progress.value = share));
      job.signal.throwIfAborted();
      this.show({ ...source, after });
      page.status.textContent = `Cleaned at order ${order}.`;
    } catch (error) {
      if (job.signal.aborted) return;
      page.status.textContent = "";
      throw error;
    } finally {
      if (this.cleaning === job) page.progress.hidden = true;
    }
  }

  private show(clip: Clip): void {
    if (clip.before !== this.clip?.before) {
      this.player.rewind();
      this.spectrograms.drawBefore(clip.before);
    }
    if (this.player.playing) this.player.play(clip);
    this.clip = clip;
    this.drawnShare = undefined;
    this.draw();
    const { numberOfChannels, sampleRate } = clip.after;
    const channels = ["mono", "stereo"][numberOfChannels - 1] ?? `${numberOfChannels} channels`;
    document.body.dataset["mode"] = "clip";
    page.name.textContent = clip.name;
    page.format.textContent = `16-bit WAV, ${sampleRate / 1000} kHz, ${channels}`;
    page.download.disabled = false;
  }
}
