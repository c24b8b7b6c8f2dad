// Decodes a PNG with libpng as its bytes arrive. A damaged one is an ordinary rejection.

import {
  AsyncCallback,
  dlopen,
  list,
  type PointerValue,
  ref,
  tailCall,
  UnsafePointerView,
} from "@fermata/async/dlopen";

const SETTING = { parameters: ["pointer"], result: "void" } as const;
const MEASURE = { parameters: ["pointer", "pointer"], result: "u32" } as const;

const c = dlopen("libpng16.so.16", {
  // These three may ask for more input.
  png_read_info: { parameters: ["pointer", "pointer"], result: "void", suspending: true },
  png_read_image: { parameters: ["pointer", list("buffer")], result: "void", suspending: true },
  png_read_end: { parameters: ["pointer", "pointer"], result: "void", suspending: true },

  png_create_read_struct: {
    parameters: ["cstring", "pointer", "function", "function"],
    result: "pointer",
  },
  png_create_info_struct: { parameters: ["pointer"], result: "pointer" },
  png_destroy_read_struct: {
    parameters: [ref("pointer"), ref("pointer"), "pointer"],
    result: "void",
  },
  png_set_read_fn: { parameters: ["pointer", "pointer", "function"], result: "void" },
  png_set_user_limits: { parameters: ["pointer", "u32", "u32"], result: "void" },
  png_set_expand: SETTING,
  png_set_scale_16: SETTING,
  png_set_gray_to_rgb: SETTING,
  png_set_interlace_handling: SETTING,
  png_set_add_alpha: { parameters: ["pointer", "u32", "i32"], result: "void" },
  png_get_image_width: MEASURE,
  png_get_image_height: MEASURE,
  png_error: { parameters: ["pointer", "cstring"], result: "void" },
}).symbols;

const MESSAGE = { parameters: ["pointer", "cstring"], result: "void" } as const;
const READ = { parameters: ["pointer", "pointer", "usize"], result: "void" } as const;
const AFTER_COLOUR = 1;
const LONGEST_SIDE = 16_384;

export interface Image {
  width: number;
  height: number;
  /** Red, green, blue and alpha, row by row. */
  pixels: Uint8Array;
}

export async function decodePng(source: AsyncIterable<Uint8Array>): Promise<Image> {
  await using input = new Input(source);
  let readError: unknown;
  // libpng expects its error callback to `longjmp`, and aborts the process if it returns.
  using fail = new AsyncCallback(MESSAGE, (_, message) => {
    throw readError ?? new Error(`Cannot decode the PNG: ${message}`);
  }, { noReturn: true });
  using warn = new AsyncCallback(MESSAGE, () => {});
  using read = new AsyncCallback(READ, async (png, out, size) => {
    try {
      await input.fill(new Uint8Array(UnsafePointerView.getArrayBuffer(out!, Number(size))));
    } catch (error) {
      // The read callback is `void`, so it reports a failure through `png_error`.
      readError = error;
      return tailCall(c.png_error, png, "the input failed");
    }
  });

  const png = c.png_create_read_struct("1.6.0", null, fail.pointer, warn.pointer);
  const info = c.png_create_info_struct(png);
  try {
    if (info === null) throw new Error("Cannot decode the PNG: libpng is out of memory");
    c.png_set_read_fn(png, null, read.pointer);
    return await readImage(png, info);
  } finally {
    c.png_destroy_read_struct(png, info, null);
  }
}

async function readImage(png: PointerValue, info: PointerValue): Promise<Image> {
  c.png_set_user_limits(png, LONGEST_SIDE, LONGEST_SIDE);
  await c.png_read_info(png, info);
  c.png_set_expand(png);
  c.png_set_scale_16(png);
  c.png_set_gray_to_rgb(png);
  c.png_set_add_alpha(png, 0xffff, AFTER_COLOUR);
  c.png_set_interlace_handling(png);

  const [width, height] = [c.png_get_image_width(png, info), c.png_get_image_height(png, info)];
  const pixels = new Uint8Array(4 * width * height);
  const rows = Array.from({ length: height }, (_, y) => pixels.subarray(4 * width * y));
  await c.png_read_image(png, rows);
  await c.png_read_end(png, null);
  return { width, height, pixels };
}

/** Cuts a stream into the pieces that libpng asks for. */
class Input implements AsyncDisposable {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #rest: Uint8Array = new Uint8Array();

  constructor(source: AsyncIterable<Uint8Array>) {
    this.#chunks = source[Symbol.asyncIterator]();
  }

  async fill(out: Uint8Array): Promise<void> {
    while (out.length > this.#rest.length) {
      out.set(this.#rest);
      out = out.subarray(this.#rest.length);
      const next = await this.#chunks.next();
      if (next.done) throw new Error("Cannot decode the PNG: it ends too soon");
      this.#rest = next.value;
    }
    out.set(this.#rest.subarray(0, out.length));
    this.#rest = this.#rest.subarray(out.length);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#chunks.return?.();
  }
}
