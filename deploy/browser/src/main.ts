/** Loads the model, then joins the page's controls to the demo. */

import exampleUrl from "../generated/example.wav?url";
import { Demo } from "./demo";
import { highestOrder, modelRate } from "./engine";
import { onDrop, page, showProblem, showSettings } from "./page";

/** Run what the user asked for. A failure becomes a message on the page. */
function attempt(action: () => Promise<void>): void {
  page.problem.textContent = "";
  action().catch(showProblem);
}

async function example(): Promise<File> {
  const response = await fetch(exampleUrl).catch(() => undefined);
  if (!response?.ok) throw new Error("The example could not be loaded. Check the connection, or choose a file.");
  return new File([await response.blob()], "example.wav");
}

function connect(demo: Demo): void {
  page.choose.onclick = () => page.file.click();
  page.file.onchange = () => {
    attempt(() => demo.open([...page.file.files!]));
    page.file.value = ""; // so that the same file can be chosen again
  };
  page.example.onclick = () => attempt(async () => demo.open([await example()]));
  page.record.onclick = () => attempt(() => demo.toggleMicrophone());
  page.play.onclick = () => demo.togglePlaying();
  page.position.oninput = () => demo.seek(page.position.valueAsNumber / 100);
  page.order.onchange = () => attempt(() => demo.changeOrder());
  page.download.onclick = () => attempt(() => demo.download());
  page.result.oninput = () => {
    showSettings();
    demo.changeBlend();
  };
  demo.changeBlend();

  // A timer, because a hidden page gets no animation frames.
  setInterval(() => demo.watchMicrophone().catch(showProblem), 500);
  requestAnimationFrame(function draw() {
    demo.draw();
    requestAnimationFrame(draw);
  });
}

async function start(): Promise<Demo> {
  try {
    const demo = new Demo(new AudioContext({ sampleRate: await modelRate() }));
    connect(demo);
    page.sources.disabled = false;
    return demo;
  } finally {
    page.status.textContent = "";
  }
}

page.order.max = String(highestOrder);
page.order.value = String(highestOrder);
showSettings();
const started = start();
started.catch(showProblem);
onDrop((files) => attempt(async () => (await started).open(files)));
