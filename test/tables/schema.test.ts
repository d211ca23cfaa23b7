import { expect, test } from 'vitest';
import { z } from 'zod';
import { checked } from '../../src/tables/schema.js';

const schema = z.object({ title: z.string(), moments: z.array(z.number().min(0)).max(2) });

test.each([
  [{ title: 'a', moments: [1, 2, 3] }, 'moments: give at most 2 entries'],
  [{ title: 'a', moments: [-1] }, 'moments[0]: give at least 0'],
  [{ title: [], moments: [] }, 'title: give text'],
  [{ moments: [] }, 'title: it is missing'],
])('%j is refused in plain words', (value, cause) => {
  expect(() => checked(schema, value, 'The file')).toThrow(`The file is not valid. ${cause}.`);
});
