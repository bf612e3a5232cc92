const UNITS = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];

/**
 * As the programs write it: "512 B", "1.50 MiB", "20.0 GiB".
 * @param {number} bytes
 */
export function formatBytes(bytes) {
  if (bytes < 1024) return `${Math.round(bytes)} B`;
  let value = bytes / 1024;
  let unit = 0;
  for (; value >= 1023.5; unit++) value /= 1024;
  return `${value.toFixed(Number(value < 9.995) + Number(value < 99.95))} ${UNITS[unit]}`;
}

/** @param {number} bytesPerSecond */
export function formatRate(bytesPerSecond) {
  return `${formatBytes(bytesPerSecond)}/s`;
}

/**
 * "1 file", "12,000 files".
 * @param {number} count
 * @param {string} noun
 */
export function formatCount(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {number} number */
function twoDigits(number) {
  return String(number).padStart(2, "0");
}

/**
 * "42s", "3m07s", "2h05m", "3d04h".
 * @param {number} seconds
 */
export function formatDuration(seconds) {
  const whole = Math.round(seconds);
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(whole / unit));
  if (days) return `${days}d${twoDigits(hours % 24)}h`;
  if (hours) return `${hours}h${twoDigits(minutes % 60)}m`;
  return minutes ? `${minutes}m${twoDigits(whole % 60)}s` : `${whole}s`;
}

/**
 * "2020-09-13 14:26", in the reader's time zone.
 * @param {number} unixSeconds
 */
export function formatTime(unixSeconds) {
  const time = new Date(unixSeconds * 1000);
  if (Number.isNaN(time.getTime())) return "";
  const [month, day, hour, minute] =
    [time.getMonth() + 1, time.getDate(), time.getHours(), time.getMinutes()].map(twoDigits);
  return `${time.getFullYear()}-${month}-${day} ${hour}:${minute}`;
}
