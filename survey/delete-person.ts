import { SeekcacheError } from '../src/common/errors.js';
import type { AnswerStore } from './answer-store.js';
import { foldId } from './external-id.js';
import { isOwnCode, nameOf, numberIn, type Participant } from './participant.js';

export const NAME_KINDS = ['number', 'id', 'code'] as const;

export type NameKind = (typeof NAME_KINDS)[number];

/** A platform's ID is one person in every study. A lab hands out its IDs anew for each. */
function personOf({ id, studyId, externalId, repeatOf, details }: Participant): string | number {
  if (externalId === null) return repeatOf ?? id;
  return JSON.stringify([foldId(externalId), details.isLab && studyId]);
}

/** Deletes every visit of the one person with this number, ID or code, and gives their numbers. */
export function deletePerson(store: AnswerStore, given: string, by?: NameKind): string[] {
  const name = given.trim();
  const number = numberIn(name);
  const refuse = (problem: string): SeekcacheError =>
    new SeekcacheError('conflict', `Nobody was deleted: "${name}" ${problem}.`);
  const named = (by ?? 'id') === 'id' ? store.withExternalId(name) : [];
  const coded = (by ?? 'code') === 'code' ? store.withCode(name) : [];

  // Whoever was meant may have withdrawn, so a name that now fits one person can still be another's.
  const mayBeEither = !by && number && store.hasIssued(number) && store.hasNumberLikeIds();
  if (mayBeEither && !named.some(({ id }) => id === number)) {
    throw refuse('can be a number or an ID here. Say which, with --by number or --by id');
  }
  // The survey's own numbers never have a capital, so P7 is the ID of someone who is gone.
  const isNumber = number && (by ? by === 'number' : name === nameOf(number));
  const matches = [...(isNumber ? store.withNumber(number) : []), ...named, ...coded];
  const people = new Set(matches.map(personOf)).size;
  if (people === 0) {
    const kind = by ?? 'number, ID or code';
    throw new SeekcacheError('not-found', `No participant has the ${kind} "${name}".`);
  }
  if (people > 1) {
    const numbers = matches.slice(0, 10).map(({ id }) => nameOf(id));
    throw refuse(`fits ${people} people (${numbers.join(', ')}). Give one, with --by number`);
  }
  if (coded.length > 0 && !isOwnCode(name)) {
    throw refuse('is a code that everyone gets. Give their number or ID');
  }
  const visits = matches.flatMap((match) => store.visitsOf(match));
  store.delete(visits);
  return [...new Set(visits.map(({ id }) => nameOf(id)))];
}
