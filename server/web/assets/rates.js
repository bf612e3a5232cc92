const WINDOW_SECONDS = 3;

/** How fast a total has grown over the last few seconds. */
export class RateMeter {
  constructor() {
    /** @type {{seconds: number, total: number}[]} */
    this.samples = [];
  }

  /**
   * Takes a reading and gives the rate, or null for the first reading. Starts afresh if the clock
   * or the total went back.
   * @param {number} seconds
   * @param {number} total
   */
  update(seconds, total) {
    this.samples = this.samples.filter((old) => old.seconds < seconds && old.total <= total);
    while (this.samples.length > 1 && seconds - this.samples[0].seconds > WINDOW_SECONDS) {
      this.samples.shift();
    }
    const [first] = this.samples;
    this.samples.push({ seconds, total });
    return first ? (total - first.total) / (seconds - first.seconds) : null;
  }
}
