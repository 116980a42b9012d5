/** What the page does: it holds a clip, or listens to the microphone. */

import exampleUrl from "../generated/example.wav?url";
import { chooseLiveOrder, clean } from "./engine";
import { decode, encode, MOST_SECONDS } from "./files";
import { Microphone } from "./microphone";
import { noisyShare, page, saveAs, showOrder, showProblem, showText, showTime } from "./page";
import { Mixer, Player, type Clip } from "./player";
import { isBusy, request } from "./requests";
import { Spectrograms } from "./spectrograms";

type Source = Omit<Clip, "after">;

const LISTENING = "Listening. Stop the recording to play or download it.";

export class Demo {
  private readonly mixer: Mixer;
  private readonly player: Player;
  private readonly spectrograms: Spectrograms;
  private clip: Clip | undefined;
  private microphone: Microphone | undefined;
  private order = page.order.valueAsNumber; // of the clip, or of the microphone
  private cleaning: { source: Source; signal: AbortSignal } | undefined;
  private unsavedTake: AudioBuffer | undefined;
  private savedShare: number | undefined; // while a download is being written
  private drawnShare: number | undefined;

  constructor(private readonly context: AudioContext) {
    this.mixer = new Mixer(context);
    this.player = new Player(this.mixer);
    this.spectrograms = new Spectrograms(page.before, page.after, context);
  }

  get holdsUnsavedTake(): boolean {
    return Boolean(this.microphone ?? this.unsavedTake);
  }

  open(files: File[]): void {
    const [file, ...others] = files;
    if (others.length) showProblem(`${files.length} files were dropped. Drop one at a time.`);
    else if (file) this.read(file.name, async () => file);
  }

  openExample(): void {
    this.read("example.wav", fetchExample, () => this.openExample());
  }

  toggleMicrophone(): void {
    if (this.microphone) return this.stopMicrophone(this.microphone);
    if (!this.mayReplace()) return;
    void this.context.resume();
    this.ask("Opening the microphone…", async (signal) => {
      const order = page.order.valueAsNumber;
      const microphone = await Microphone.open(this.context, order, signal, showProblem);
      this.listen(microphone, order);
      return LISTENING;
    });
  }

  changeOrder(): void {
    const order = page.order.valueAsNumber;
    const source = this.sourceBeingCleaned ?? (isBusy() ? undefined : this.clip); // a file being read gets it later
    if (source) return this.startCleaning(source, order);
    if (this.microphone) chooseLiveOrder((this.order = order));
  }

  changeBlend(): void {
    const muted = this.microphone && !page.monitor.checked;
    this.mixer.blend(page.hearBefore.checked ? 1 : noisyShare(), muted ? 0 : 1);
  }

  togglePlaying(): void {
    if (this.player.playing) this.player.pause();
    else if (this.clip) this.player.resume(this.clip);
  }

  seek(share: number): void {
    if (this.clip) this.player.seek(this.clip, share * this.clip.before.duration);
  }

  async download(): Promise<void> {
    const { clip } = this;
    if (!clip || this.savedShare !== undefined) return;
    this.savedShare = 0;
    this.draw();
    try {
      const { wav, loweredDb } = await encode(clip, noisyShare(), (share) => (this.savedShare = share));
      saveAs(wav, `${clip.name.replace(/\.[^.]*$/, "")}-clean.wav`);
      if (this.unsavedTake === clip.before) this.unsavedTake = undefined;
      if (loweredDb) showProblem(`The download is ${loweredDb.toFixed(1)} dB quieter, so that its peaks do not clip.`);
    } finally {
      this.savedShare = undefined;
      this.draw();
    }
  }

  /** Bring the moving parts of the page up to date. */
  draw(): void {
    const saved = this.savedShare;
    showText(page.play, this.player.playing ? "Pause" : "Play");
    showText(page.download, saved === undefined ? "Download the result" : `Saving… ${Math.round(100 * saved)}%`);
    page.download.disabled = saved !== undefined || Boolean(this.sourceBeingCleaned);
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
  watchMicrophone(): void {
    if (!this.microphone) return;
    const { unplugged, seconds } = this.microphone;
    if (!unplugged && seconds < MOST_SECONDS) return;
    this.stopMicrophone(this.microphone);
    showProblem(`The ${unplugged ? "microphone was disconnected" : "page is full"}. The recording so far is kept.`);
  }

  private get sourceBeingCleaned(): Source | undefined {
    return this.cleaning?.signal.aborted ? undefined : this.cleaning?.source;
  }

  /** Make a request. When it ends, the slider shows the order of what is heard, whatever happened meanwhile. */
  private ask(status: string, work: (signal: AbortSignal) => Promise<string>, retry?: () => void): void {
    void request(status, work, retry).then(() => isBusy() || showOrder(this.order));
    this.draw();
  }

  /** Whether something else may take the page. A take that is on show stays until that has succeeded. */
  private mayReplace(): boolean {
    if (!this.unsavedTake) return true;
    if (!confirm("Your recording has not been downloaded. Discard it?")) return false;
    if (this.unsavedTake !== this.clip?.before) this.unsavedTake = undefined;
    return true;
  }

  private read(name: string, getFile: () => Promise<File>, retry?: () => void): void {
    if (this.microphone) return showProblem("The microphone is on. Stop the recording, then choose the file.");
    if (!this.mayReplace()) return;
    const work = async (signal: AbortSignal): Promise<string> => {
      const { audio, warnings } = await decode(await getFile(), this.context, signal);
      signal.throwIfAborted();
      this.startCleaning({ name, before: audio }, page.order.valueAsNumber);
      showProblem(warnings.join(" "));
      return "";
    };
    this.ask(`Reading “${name}”…`, work, retry);
  }

  private listen(microphone: Microphone, order: number): void {
    this.player.rewind();
    this.microphone = microphone;
    this.order = order;
    this.clip = this.unsavedTake = undefined;
    this.changeBlend();
    this.spectrograms.follow(microphone.relay);
    microphone.relay.connect(this.mixer.before, 0);
    microphone.relay.connect(this.mixer.after, 1);
    document.body.dataset["mode"] = "live";
    page.record.textContent = "Stop recording";
    page.name.textContent = "Microphone";
  }

  private stopMicrophone(microphone: Microphone): void {
    this.microphone = undefined;
    this.unsavedTake = microphone.close();
    this.changeBlend();
    document.body.dataset["mode"] = "empty";
    page.record.textContent = "Use the microphone";
    if (this.unsavedTake) this.startCleaning({ name: "recording", before: this.unsavedTake }, this.order);
    else this.ask("", () => Promise.reject(new Error("Nothing was recorded. Try again, and speak before you stop.")));
  }

  /** The last clip stays playable meanwhile. */
  private startCleaning(source: Source, order: number): void {
    const work = async (signal: AbortSignal): Promise<string> => {
      const job = (this.cleaning = { source, signal });
      try {
        const after = await clean(source.before, order, signal, (share) => (page.progress.value = share));
        signal.throwIfAborted();
        this.order = order;
        this.show({ ...source, after });
        return `Cleaned at order ${order}.`;
      } finally {
        if (this.cleaning === job) this.cleaning = undefined;
        this.draw();
      }
    };
    showOrder(order);
    this.ask(`Cleaning “${source.name}”…`, work, () => this.startCleaning(source, order));
  }

  private show(clip: Clip): void {
    if (clip.before !== this.unsavedTake) this.unsavedTake = undefined;
    if (clip.before !== this.clip?.before) {
      this.player.rewind();
      this.spectrograms.drawBefore(clip.before);
    }
    if (this.player.playing) this.player.play(clip);
    this.clip = clip;
    this.drawnShare = undefined;
    const { numberOfChannels, sampleRate } = clip.after;
    const channels = ["mono", "stereo"][numberOfChannels - 1] ?? `${numberOfChannels} channels`;
    document.body.dataset["mode"] = "clip";
    page.name.textContent = clip.name;
    page.format.textContent = `16-bit WAV, ${sampleRate / 1000} kHz, ${channels}`;
  }
}

async function fetchExample(): Promise<File> {
  const response = await fetch(exampleUrl).catch(() => undefined);
  if (!response?.ok) throw new Error("The example could not be loaded. Check the connection, or choose a file.");
  return new File([await response.blob()], "example.wav");
}
