import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';

function launch(args: string[], env: Record<string, string>) {
  const child = spawn(process.execPath, [packagePath('dist/src/cli/main.js'), ...args], {
    env: { ...process.env, ...env },
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const exited = once(child, 'close').then(([code]) => code as number | null);
  const stop = (signal: NodeJS.Signals = 'SIGTERM') => {
    child.kill(signal);
    return exited;
  };
  onTestFinished(async () => void (await stop('SIGKILL')));
  return { child, output, exited, stop };
}

/** Runs the built command to its end. */
export async function runCli(args: string[], env = {}) {
  const { output, exited } = launch(args, env);
  const code = await exited;
  return { code, ...output };
}

/** Starts a command that serves, and waits for the address it prints. */
export async function startCli(args: string[], env = {}) {
  const running = launch(args, env);
  const url = await new Promise<string>((resolve, reject) => {
    running.child.stdout.on('data', () => {
      const address = /http:\/\/[\w.]+:\d+/.exec(running.output.stdout);
      if (address) resolve(address[0]);
    });
    void running.exited.then(() => reject(new Error(`It stopped: ${running.output.stderr}`)));
  });
  return { ...running, url };
}
