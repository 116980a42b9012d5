/** Fetching the page's own files. A slow connection may take its time, but one that has stopped is an error. */

const STALL_SECONDS = 15;

export function unlessStalled<T>(step: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`nothing came for ${STALL_SECONDS} s`)), 1000 * STALL_SECONDS);
    step.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

export async function fetchBytes(url: string): Promise<ArrayBuffer> {
  const connection = new AbortController();
  try {
    const response = await unlessStalled(fetch(url, { signal: connection.signal }));
    if (!response.ok) throw new Error(`${url} has the HTTP status ${response.status}`);
    const reader = response.body!.getReader();
    const parts: BlobPart[] = [];
    for (let part; !(part = await unlessStalled(reader.read())).done;) parts.push(part.value);
    return await new Blob(parts).arrayBuffer();
  } finally {
    connection.abort(); // or another try would wait behind this one
  }
}
