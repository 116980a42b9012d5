/** What the page does: it holds a clip, or listens to the microphone. */

import exampleUrl from "../generated/example.wav?url";
import { chooseLiveOrder, clean } from "./engine";
import { decode, encode, MOST_SECONDS } from "./files";
import { showProblem, showStatus } from "./messages";
import { Microphone } from "./microphone";
import { fetchBytes } from "./network";
import { noisyShare, page, saveAs, showOrder, showText, showTime } from "./page";
import { Mixer, Player, type Clip } from "./player";
import { isBusy, request, type Work } from "./requests";
import { Spectrograms } from "./spectrograms";

interface Source extends Omit<Clip, "after"> {
  warning: string;
  /** A take lives only in the page. A page is not told whether a download was saved, so it stays one. */
  take?: "new" | "downloaded";
}

interface Result extends Clip {
  source: Source;
  order: number;
}

export class Demo {
  private readonly mixer: Mixer;
  private readonly player: Player;
  private readonly spectrograms: Spectrograms;
  private source: Source | undefined; // the latest, which becomes the clip once it is cleaned
  private clip: Result | undefined;
  private microphone: Microphone | undefined;
  private cleaning: AbortController | undefined;
  private savedShare: number | undefined; // while a download is being written
  private drawnShare: number | undefined;

  constructor(private readonly context: AudioContext) {
    this.mixer = new Mixer(context);
    this.player = new Player(this.mixer);
    this.spectrograms = new Spectrograms(page.before, page.after, context);
  }

  get holdsTake(): boolean {
    return Boolean(this.microphone ?? this.source?.take ?? this.clip?.source.take);
  }

  open(files: File[]): void {
    const [file, ...others] = files;
    if (others.length) showProblem("request", `${files.length} files were dropped. Drop one at a time.`);
    else if (file) this.read(file.name, async () => file);
  }

  openExample(): void {
    this.read("example.wav", fetchExample, () => this.openExample());
  }

  toggleMicrophone(): void {
    if (this.microphone) return this.stopMicrophone(this.microphone);
    if (!this.mayReplace()) return;
    void this.context.resume();
    void request("Opening the microphone…", async (takePage) => {
      const onFailure = (error: unknown): void => showProblem("cleaning", error);
      this.listen(await Microphone.open(this.context, takePage, onFailure));
    });
  }

  changeOrder(): void {
    if (this.microphone) chooseLiveOrder(page.order.valueAsNumber);
    else if (this.source) void this.clean(this.source);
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
      clip.source.take &&= "downloaded";
      const lowered = `The download is ${loweredDb.toFixed(1)} dB quieter, so that its peaks do not clip.`;
      showProblem("download", loweredDb ? lowered : "");
    } catch (error) {
      showProblem("download", error);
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
    page.download.disabled = saved !== undefined || isBusy() || Boolean(this.cleaning);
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
    const cause = unplugged ? "microphone was disconnected" : "page is full";
    this.stopMicrophone(this.microphone, `The ${cause}. The recording so far is kept.`);
  }

  /** Whether something else may take the page. A take stays until that has succeeded. */
  private mayReplace(): boolean {
    const take = this.source?.take ?? this.clip?.source.take;
    if (take === "new") return confirm("Your recording has not been downloaded. Discard it?");
    return !take || confirm("Check that the download of your recording was saved. Discard it from this page?");
  }

  private read(name: string, getFile: () => Promise<File>, retry?: () => void): void {
    if (this.microphone) {
      return showProblem("request", "The microphone is on. Stop the recording, then choose the file.");
    }
    if (!this.mayReplace()) return;
    const work: Work = async (takePage, signal) => {
      const { audio, warnings } = await decode(await getFile(), this.context, signal);
      await takePage();
      void this.clean({ name, before: audio, warning: warnings.length ? `“${name}”: ${warnings.join(" ")}` : "" });
    };
    void request(`Reading “${name}”…`, work, retry);
    this.draw();
  }

  private listen(microphone: Microphone): void {
    this.cancelCleaning();
    this.microphone = microphone;
    this.source = this.clip = undefined;
    this.changeOrder();
    this.startAfresh("");
    this.spectrograms.follow(microphone.relay);
    microphone.relay.connect(this.mixer.before, 0);
    microphone.relay.connect(this.mixer.after, 1);
    showStatus("clip", { text: "Listening. Stop the recording to play or download it." });
    document.body.dataset["mode"] = "live";
    page.record.textContent = "Stop recording";
    page.name.textContent = "Microphone";
  }

  private stopMicrophone(microphone: Microphone, warning = ""): void {
    this.microphone = undefined;
    const take = microphone.close();
    this.changeBlend();
    document.body.dataset["mode"] = "empty";
    page.record.textContent = "Use the microphone";
    showStatus("clip");
    showProblem("request", take ? "" : "Nothing was recorded. Try again, and speak before you stop.");
    if (take) void this.clean({ name: "recording", before: take, warning, take: "new" });
  }

  private cancelCleaning(): void {
    this.cleaning?.abort();
    this.cleaning = undefined;
    showProblem("cleaning", "");
  }

  /** The last clip stays playable meanwhile. */
  private async clean(source: Source, order = page.order.valueAsNumber): Promise<void> {
    this.cancelCleaning();
    this.source = source;
    const { signal } = (this.cleaning = new AbortController());
    const report = (progress: number): void => showStatus("clip", { text: `Cleaning “${source.name}”…`, progress });
    showOrder(order);
    report(0);
    this.draw();
    try {
      const after = await clean(source.before, order, signal, report);
      signal.throwIfAborted();
      this.show({ name: source.name, before: source.before, after, source, order });
    } catch (error) {
      if (signal.aborted) return;
      showProblem("cleaning", error, () => void this.clean(source, order));
    }
    this.cleaning = undefined;
    showOrder(this.clip?.order ?? order); // that of what is heard
    showStatus("clip", this.clip && { text: `Cleaned at order ${this.clip.order}.` });
    this.draw();
  }

  /** Another sound is heard cleaned and from its start, and the last one's messages go. */
  private startAfresh(warning: string): void {
    this.player.rewind();
    page.hearAfter.checked = true;
    this.changeBlend();
    showProblem("clip", warning);
    showProblem("download", "");
  }

  private show(clip: Result): void {
    if (clip.source !== this.clip?.source) {
      this.startAfresh(clip.source.warning);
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
  const bytes = await fetchBytes(exampleUrl).catch(() => {
    throw new Error("The example could not be loaded. Check the connection, or choose a file.");
  });
  return new File([bytes], "example.wav");
}
