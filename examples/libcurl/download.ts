// Downloads with libcurl's easy interface, whose one call blocks for the whole transfer.

import { AsyncCallback, dlopen, opaque, UnsafePointerView } from "@fermata/async/dlopen";

const Easy = opaque("CURL");
const SETOPT = { name: "curl_easy_setopt", result: "i32" } as const;

const { symbols: curl } = dlopen("libcurl.so.4", {
  curl_easy_init: { parameters: [], result: Easy },
  setText: { ...SETOPT, parameters: [Easy, "i32", "...", "cstring"] },
  setNumber: { ...SETOPT, parameters: [Easy, "i32", "...", "long"] },
  setFunction: { ...SETOPT, parameters: [Easy, "i32", "...", "function"] },
  curl_easy_perform: { parameters: [Easy], result: "i32", suspending: true },
  curl_easy_strerror: { parameters: ["i32"], result: "cstring" },
  curl_easy_cleanup: { parameters: [Easy], result: "void", suspending: true },
}, { cooperative: true });

const OPTION = { URL: 10002, WRITEFUNCTION: 20011, FAILONERROR: 45 };
const WRITE = { parameters: ["pointer", "usize", "usize", "pointer"], result: "usize" } as const;

/** Gives each piece of the body to `take`. The transfer waits for it, if it returns a promise. */
export async function download(
  url: string,
  take: (bytes: Uint8Array) => unknown,
  signal?: AbortSignal,
): Promise<void> {
  using write = new AsyncCallback(WRITE, async (start, _, length) => {
    const bytes = new Uint8Array(Number(length));
    UnsafePointerView.copyInto(start!, bytes);
    await take(bytes);
    return length;
  });
  const handle = curl.curl_easy_init();
  try {
    curl.setText(handle, OPTION.URL, url);
    curl.setFunction(handle, OPTION.WRITEFUNCTION, write.pointer);
    curl.setNumber(handle, OPTION.FAILONERROR, 1n);
    const code = await curl.curl_easy_perform.with({ signal })(handle);
    if (code !== 0) throw new Error(curl.curl_easy_strerror(code)!);
  } finally {
    await curl.curl_easy_cleanup(handle);
  }
}
