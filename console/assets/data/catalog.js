// What the console knows of the data, and when it reads that anew.

import { makeExamples } from "./examples.js";
import { Labels } from "./labels.js";
import { NO_VOCABULARY, readPredicates, withClasses } from "./vocabulary.js";

/** @import { Cluster } from "../cluster/cluster.js" */
/** @import { Example } from "./examples.js" */
/** @import { Vocabulary } from "./vocabulary.js" */

/** Under other clients' writes, the vocabulary is read anew at this interval, or once the size has doubled. */
const REFRESH_MILLISECONDS = 60_000;
/** The first pause after a failed reading. It doubles with each failure. */
const RETRY_MILLISECONDS = 1000;

export class Catalog {
  vocabulary = NO_VOCABULARY;
  labels = new Labels(NO_VOCABULARY);
  /** @type {Example[]} */
  examples = [];
  #onChange;
  /**
   * The server's state at the last complete reading.
   * @type {{ instance: string, writes: number, triples: number, time: number } | undefined}
   */
  #read;
  #version = "";
  #isReading = false;
  #isOutdated = false;
  #failures = 0;
  #notBefore = 0;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** Has the next call of `follow` read the vocabulary, as after the user's own write. */
  invalidate() {
    this.#isOutdated = true;
    this.labels.forget();
  }

  /**
   * The vocabulary, with the server's present word on its graphs: another client may just have made the first one.
   * @param {AbortSignal} signal
   * @returns {Promise<Vocabulary>}
   */
  async current(signal) {
    const fresh = await readPredicates(signal);
    if (this.vocabulary !== NO_VOCABULARY)
      return { ...this.vocabulary, namedGraphs: fresh.namedGraphs, isUnion: fresh.isUnion };
    [this.vocabulary, this.labels] = [fresh, new Labels(fresh)];
    return fresh;
  }

  /**
   * Reads the vocabulary if the server's state calls for it.
   * @param {Cluster} cluster
   */
  async follow({ instance, writes, triples }) {
    if (this.#version !== `${instance} ${writes}`) this.labels.forget();
    this.#version = `${instance} ${writes}`;
    const [read, time] = [this.#read, Date.now()];
    const isDue =
      this.#isOutdated ||
      read?.instance !== instance ||
      triples > 2 * read.triples ||
      2 * triples < read.triples ||
      (writes !== read.writes && time - read.time > REFRESH_MILLISECONDS);
    if (!isDue || this.#isReading || time < this.#notBefore) return;
    [this.#isReading, this.#isOutdated] = [true, false];
    const isComplete = await this.#readAll();
    this.#isReading = false;
    this.#read = isComplete ? { instance, writes, triples, time } : undefined;
    this.#failures = isComplete ? 0 : this.#failures + 1;
    const pause = Math.min(RETRY_MILLISECONDS * 2 ** (this.#failures - 1), REFRESH_MILLISECONDS);
    this.#notBefore = isComplete ? 0 : Date.now() + pause;
  }

  /** Resolves to whether all was read. After a failure, the part that was read is used. */
  async #readAll() {
    /** @type {Vocabulary | undefined} */
    let vocabulary;
    try {
      vocabulary = await readPredicates();
      this.labels = new Labels(vocabulary);
      if (this.vocabulary === NO_VOCABULARY) this.vocabulary = vocabulary;
      vocabulary = await withClasses(vocabulary);
      for (const entries of [vocabulary.predicates, vocabulary.classes]) {
        const labels = await this.labels.of(entries.map(({ iri }) => iri));
        for (const entry of entries) entry.label = labels.get(entry.iri);
      }
      this.examples = await makeExamples(vocabulary);
      return true;
    } catch {
      return false;
    } finally {
      this.vocabulary = vocabulary ?? this.vocabulary;
      this.#onChange();
    }
  }
}
