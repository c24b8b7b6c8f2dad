// Options that are arrays. An error about an item names the option as the user wrote it.

/** For an array that was translated from one of Node's options: the name of each item. */
const itemNames = new WeakMap<readonly unknown[], (index: number) => string>();

/** Converts Node's option `name`, which is one item or an array, to an array that keeps the name. */
export function listFrom<T>(name: string, value: T | readonly T[]): T[] {
  const list = [value].flat() as T[];
  itemNames.set(list, (index) => Array.isArray(value) ? `${name}[${index}]` : name);
  return list;
}

/** Calls `read` with the name and value of each item of the option `name`. */
export function readList<T>(
  name: string,
  list: unknown = [],
  read: (name: string, item: unknown) => T,
): T[] {
  if (!Array.isArray(list)) throw new TypeError(`${name} must be an array`);
  const nameOf = itemNames.get(list) ?? ((index: number) => `${name}[${index}]`);
  return Array.from(list, (item, index) => read(nameOf(index), item));
}
