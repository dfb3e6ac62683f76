import { once } from 'node:events';
import { renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../../test/support/clock.ts';
import { serveProcess } from '../../test/support/command.ts';
import { folderWith, write } from '../../test/support/files.ts';
import { route, routeAt, serve } from '../../test/support/gateway.ts';
import { eventually, service, textOf } from '../../test/support/network.ts';

const logged = (gateway, pattern) => eventually(() => expect(gateway.logs.at(-1).msg).toMatch(pattern));

describe('a reload', () => {
  test.each([
    ['an edit', (folder, settings) => write(join(folder, 'ocelot.json'), settings)],
    ['a new part', (folder, settings) => write(join(folder, 'ocelot.more.json'), settings)],
    [
      'a rename',
      (folder, settings) => {
        write(join(folder, 'next'), settings);
        renameSync(join(folder, 'next'), join(folder, 'ocelot.json'));
      },
    ],
    [
      "Kubernetes' swap of a link",
      (folder, settings) => {
        write(join(folder, '..2/ocelot.json'), settings);
        symlinkSync('..2', join(folder, '..next'));
        renameSync(join(folder, '..next'), join(folder, '..data'));
      },
    ],
  ])('follows %s, and drops no request', async (_, change) => {
    const [before, after] = [await service('before'), await service('after')];
    const folder = folderWith({ '..1/ocelot.json': { Routes: [route(before)] } });
    symlinkSync('..1', join(folder, '..data'));
    symlinkSync('..data/ocelot.json', join(folder, 'ocelot.json'));
    const gateway = await serve(folder);
    change(folder, { Routes: [route(after)] });
    const answers = new Set();
    while (!answers.has('after')) answers.add((await gateway.call('/')).text);
    expect([...answers]).toEqual(['before', 'after']);
  });

  test('lets a reply in flight finish on a route that is gone', async () => {
    const backend = await service((_, response) => response.write('a'));
    const folder = folderWith({ 'ocelot.json': { Routes: [route(backend)] } });
    const gateway = await serve(folder);
    const [reply] = await once(gateway.begin('/').end(), 'response');
    write(join(folder, 'ocelot.json'), { Routes: [] });
    await logged(gateway, /Reloaded/);
    backend.responses[0].end('b');
    expect([await textOf(reply), await gateway.status('/')]).toEqual(['ab', 404]);
  });

  test('keeps the balancer and connections of an unchanged route', async () => {
    const hosts = [await service('a'), await service('b'), await service('c')];
    const kept = routeAt('/kept', hosts, { LoadBalancer: 'RoundRobin' });
    const folder = folderWith({ 'ocelot.json': { Routes: [kept] } });
    const gateway = await serve(folder);
    const answers = [(await gateway.call('/kept')).text];
    write(join(folder, 'ocelot.json'), { Routes: [routeAt('/new', hosts), kept] });
    await logged(gateway, /Reloaded/);
    for (let count = 0; count < 3; count++) answers.push((await gateway.call('/kept')).text);
    expect(answers.join('')).toBe('abca');
    expect(hosts[0].connections).toBe(1);
  });

  test.each([
    ['broken', '{ "Routes": [ '],
    ['empty', ''],
    ['unsafe', { Routes: [route({ port: 1 }, { AuthenticationOptions: { AuthenticationProviderKey: 'None' } })] }],
  ])('of a file that is %s changes nothing, and the next good one is taken', async (_, bad) => {
    const folder = folderWith({ 'ocelot.json': { Routes: [route(await service())] } });
    const gateway = await serve(folder);
    write(join(folder, 'ocelot.json'), bad);
    await logged(gateway, /refused/);
    expect(await gateway.status('/')).toBe(200);
    write(join(folder, 'ocelot.json'), { Routes: [] });
    await logged(gateway, /Reloaded/);
    expect(await gateway.status('/')).toBe(404);
  });
});

describe('draining', () => {
  test('SIGTERM finishes the requests in flight, takes no more, and exits with 0', async () => {
    const backend = await service(() => {});
    const gateway = await serveProcess(folderWith({ 'ocelot.json': { Routes: [route(backend)] } }));
    const waiting = gateway.call('/');
    await eventually(() => expect(backend.seen).toHaveLength(1));
    gateway.child.kill('SIGTERM');
    await eventually(() => expect(gateway.output).toContain('Draining'));
    await expect(gateway.call('/')).rejects.toThrow('ECONNREFUSED');
    backend.responses[0].end('done');
    expect((await waiting).text).toBe('done');
    expect(await gateway.exited).toBe(0);
  });

  test('cuts what is left after DrainTimeout', async () => {
    const clock = manualClock();
    const backend = await service((_, response) => response.write('endless'));
    const gateway = await serve({ Routes: [route(backend)], GlobalConfiguration: { DrainTimeout: 4 } }, { clock });
    const [reply] = await once(gateway.begin('/').end(), 'response');
    const closing = gateway.close();
    await eventually(() => expect(gateway.gateway.draining).toBe(true));
    clock.advance(4000);
    await expect(textOf(reply)).rejects.toThrow('aborted');
    await closing;
  });
});
