import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Orders } from '../../src/admin/orders.js';
import type { GivenSettings } from '../../src/config/settings.js';
import { startOrigin } from '../support/origin.js';
import { AS_ADMIN, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { admin, statusOf } from './support.js';

const [OLD, NEW] = [noise(50_000, 1), noise(50_000, 2)];

/** A parent and two edges. The second edge also has the first as its sibling, and can be restarted. */
async function startTree(more: GivenSettings = {}) {
  const origin = await startOrigin({ 'a.mp4': OLD, 'b.mp4': OLD });
  const common = { origin: origin.url, policy: 'lru', revalidate: 3600 };
  const parent = await startCache(common);
  const edge = await startCache({ ...common, parent: parent.url });
  const settings = { ...common, parent: parent.url, siblings: edge.url, data: tempDir(), ...more };
  const other = await startCache(settings);
  const all = [parent, edge, other];
  for (const name of ['a.mp4', 'b.mp4']) for (const node of all) await node.read(name);
  const restart = () => startCache({ ...settings, port: new URL(other.url).port });
  return { origin, parent, edge, other, all, restart };
}

test.each([0, 1, 2])('one action at node %i of a tree reaches all three', async (at) => {
  const { origin, all } = await startTree();
  const act = async (action: string) => {
    const { status, nodes } = await admin(all[at]!, action, { videos: ['a.mp4'] });
    expect([status, nodes.length], action).toEqual([200, 3]);
  };
  const each = (path: string) => Promise.all(all.map(({ url }) => statusOf('GET', url + path)));
  origin.files['a.mp4'] = NEW;
  await act('purge');
  for (const node of all.toReversed()) expect((await node.read('a.mp4')).equals(NEW)).toBe(true);
  await act('pin');
  expect(all.map((node) => node.admin.pins.names())).toEqual(Array(3).fill(['a.mp4']));
  await act('warm');
  await act('block');
  expect(await each('/media/a.mp4')).toEqual([451, 451, 451]);
  await act('unblock');
  expect(await each('/media/a.mp4')).toEqual([200, 200, 200]);
});

test('a node that was down is named, and catches up before it serves', async () => {
  const { origin, parent, other, restart } = await startTree();
  await other.close();
  Object.assign(origin.files, { 'a.mp4': NEW, 'c.mp4': NEW });
  const report = await admin(parent, 'purge', { videos: ['a.mp4'] });
  expect(report).toMatchObject({ status: 503, error: expect.stringContaining('1 of 3 nodes') });
  expect(report.nodes.filter(({ done }: any) => !done)).toMatchObject([{ node: other.url }]);
  await admin(parent, 'block', { videos: ['b.mp4'] });
  await admin(parent, 'pin', { videos: ['c.mp4'] });

  const back = await restart();
  const [a, b] = await Promise.all([back.read('a.mp4'), statusOf('GET', back.mediaUrl('b.mp4'))]);
  expect([a.equals(NEW), b]).toEqual([true, 451]);
  await expect.poll(() => back.admin.pins.list()).toMatchObject([{ cachedBytes: NEW.length }]);
});

test('purged bytes are not copied back from peers that take no orders from this node', async () => {
  const { origin, parent, edge, other } = await startTree();
  for (const node of [parent, edge]) node.reload({ ...node.settings, adminToken: 'theirs' });
  other.reload({ ...other.settings, groupToken: 'ours' });
  origin.files['a.mp4'] = NEW;
  expect((await admin(other, 'purge', { videos: ['a.mp4'] })).error).toContain('--admin-token');
  expect((await other.read('a.mp4')).equals(NEW)).toBe(true);
});

test('local leaves the other nodes out', async () => {
  const { parent, all } = await startTree();
  await admin(parent, 'pin', { videos: ['a.mp4'], local: true });
  await Promise.all(all.map((node) => node.admin.group.catchUp()));
  expect(all.map((node) => node.admin.pins.names())).toEqual([['a.mp4'], [], []]);
});

test('behind a load balancer, a node without peers does not pass for the whole cluster', async () => {
  const { url } = await startCache({ origin: tempDir() });
  const headers = { ...AS_ADMIN, 'seekcache-balanced': 'yes' };
  expect(await statusOf('POST', `${url}/api/admin/purge`, headers, '{"all":true}')).toBe(400);
  expect(await statusOf('POST', `${url}/api/admin/purge?video=a.mp4`, headers)).toBe(200);
});

test('nodes agree, in whatever sequence they hear of orders', () => {
  const order = fc.record({
    kind: fc.constantFrom('purge' as const, 'block' as const, 'pin' as const),
    name: fc.constantFrom('a', 'A', 'a/', 'a/b'),
    isOn: fc.boolean(),
    atMs: fc.nat(4),
  });
  const property = fc.property(fc.array(order), (orders) => {
    const [one, two] = [new Orders(), new Orders()];
    for (const heard of orders) one.merge([heard]);
    for (const heard of [...orders, ...orders].reverse()) two.merge([heard]);
    expect([one.digest, one.namesOf('block')]).toEqual([two.digest, two.namesOf('block')]);
    expect(one.blockCount).toBe(one.namesOf('block').length);
  });
  fc.assert(property, { seed: 1 });
});
