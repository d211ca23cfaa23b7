// The most that one Node process can do: any range of zeros, from memory, with nothing looked up.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

const sizeBytes = Number(process.argv[2]);
const zeros = Buffer.alloc(32 * 2 ** 20, 0);

const server = createServer((request, response) => {
  const [first = 0, last = 0] = request.headers.range!.match(/\d+/g)!.map(Number);
  const end = Math.min(last + 1, sizeBytes);
  const at = first % (zeros.length / 2);
  response.writeHead(206, {
    'Content-Type': 'video/mp4',
    'Content-Range': `bytes ${first}-${end - 1}/${sizeBytes}`,
    'Content-Length': end - first,
    ETag: '"zeros"',
  });
  response.end(zeros.subarray(at, at + end - first));
}).listen(0, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
