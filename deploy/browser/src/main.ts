/** Loads the model, then joins the page's controls to the demo. */

import { Demo } from "./demo";
import { highestOrder, startEngine } from "./engine";
import { onDrop, onPress, page, showOrder, showSettings } from "./page";
import { isBusy, request } from "./requests";

let demo: Demo | undefined;
let droppedEarly: File[] = [];

function connect(demo: Demo): void {
  page.choose.onclick = () => page.file.click();
  page.file.onchange = () => {
    demo.open([...page.file.files!]);
    page.file.value = ""; // so that the same file can be chosen again
  };
  onPress(page.example, () => demo.openExample());
  onPress(page.record, () => demo.toggleMicrophone());
  onPress(page.download, () => demo.download());
  page.play.onclick = () => demo.togglePlaying();
  page.position.oninput = () => demo.seek(page.position.valueAsNumber / 100);
  page.order.onchange = () => demo.changeOrder();
  page.result.onsubmit = (event) => event.preventDefault(); // Enter on a control
  page.result.oninput = () => {
    showSettings();
    demo.changeBlend();
  };
  demo.changeBlend();
  addEventListener("beforeunload", (event) => {
    if (demo.holdsTake) event.preventDefault(); // the browser asks
  });

  // A timer, because a hidden page gets no animation frames.
  setInterval(() => demo.watchMicrophone(), 500);
  requestAnimationFrame(function draw() {
    demo.draw();
    requestAnimationFrame(draw);
  });
}

async function start(): Promise<void> {
  const load = async (): Promise<void> => {
    demo = new Demo(new AudioContext({ sampleRate: await startEngine() }));
    connect(demo);
    page.sources.disabled = false;
  };
  await request("Loading the model…", load, start);
  demo?.open(droppedEarly.splice(0));
}

page.order.max = String(highestOrder);
showOrder(highestOrder);
onDrop((files) => {
  if (demo) return demo.open(files);
  droppedEarly = files;
  if (!isBusy()) void start();
});
void start();
