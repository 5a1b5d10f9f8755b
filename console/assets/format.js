// Formats counts, sizes and durations for display.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const brief = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

/** @param {number} number */
export const count = (number) => (number < 1e15 ? whole.format(number) : number.toExponential(1));

/**
 * @param {number} number
 * @param {string} one
 */
export const counted = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;

/** @param {number} number */
export function bytes(number) {
  const power = Math.min(Math.floor(Math.log2(Math.max(number, 1)) / 10), 4);
  const scaled = number / 1024 ** power;
  return `${(power && scaled < 100 ? brief : whole).format(scaled)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds >= 1) return `${brief.format(seconds)} s`;
  return `${brief.format(Math.round(seconds * 1e5) / 100)} ms`;
}

/**
 * Cuts a text to at most `length` characters.
 * @param {string} text
 * @param {number} length
 */
export const clipped = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);
