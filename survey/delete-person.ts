import { SeekcacheError } from '../src/common/errors.js';
import type { AnswerStore } from './answer-store.js';
import { nameOf } from './participant.js';

/**
 * Deletes every visit of the one person with this number, platform id or completion code, and
 * gives their numbers. A platform id reaches into every stored study.
 */
export function deletePerson(store: AnswerStore, name: string): string[] {
  const matches = name.trim() ? store.matching(name.trim()) : [];
  const people = new Set(matches.map((m) => m.externalId?.toLowerCase() ?? m.repeatOf ?? m.id));
  if (people.size === 0) {
    throw new SeekcacheError('not-found', `No participant has the number, ID or code "${name}".`);
  }
  if (people.size > 1) {
    const advice = 'Give another of their names: the number, the ID or their own completion code';
    throw new SeekcacheError('conflict', `"${name}" fits ${people.size} people. ${advice}.`);
  }
  const visits = matches.flatMap((match) => store.visitsOf(match));
  store.delete(visits);
  return [...new Set(visits.map(({ id }) => nameOf(id)))];
}
