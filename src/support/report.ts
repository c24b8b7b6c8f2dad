/** Prints an error that no job or call is left to receive; throwing it would end the process. */
export function reportOrphan(error: unknown): void {
  if (error !== undefined) console.error(error);
}
