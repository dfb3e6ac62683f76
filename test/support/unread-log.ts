import { once } from 'node:events';
import { serveProcess } from './command.ts';
import { folderWith } from './files.ts';
import { route } from './gateway.ts';

/** A gateway that has logged `count` numbered lines of 1 KiB, which nobody has read yet. */
export async function withUnreadLog(count, args = []) {
  const plugin = `export default { handlers: { Fill({ log }) {
    for (let line = 0; line < ${count}; line++) log.info(String(line).padStart(948, '#'));
    return { status: 200 };
  } } };`;
  const settings = { Plugins: ['./fill.js'], Routes: [route({ port: 1 }, { DelegatingHandlers: ['Fill'] })] };
  const program = await serveProcess(folderWith({ 'fill.js': plugin, 'ocelot.json': settings }), { args });
  const { child } = program;
  child.stdout.pause();
  await program.call('/');
  return {
    /** Stops it while the lines are on their way, and gives them. */
    async readAndStop() {
      await once(child.stdout.resume(), 'data');
      child.kill('SIGTERM');
      await program.exited;
      return program.output.split('\n').filter((line) => line.includes('##'));
    },
    /** Gives the exit code, or the signal that ended it. */
    async stopUnread() {
      child.kill('SIGTERM');
      const [code, signal] = await once(child, 'exit');
      return code ?? signal;
    },
  };
}
