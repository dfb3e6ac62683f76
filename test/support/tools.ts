import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { folderWith, PROJECT } from './files.ts';

function onPath(name, alsoIn = []) {
  return [...process.env.PATH.split(delimiter), ...alsoIn].map((folder) => join(folder, name)).find(existsSync);
}

/** Skips the test where a program is missing, except under CI, where that is a failure. */
export function requireTool(context, name, debianPackage = name, alsoIn = []) {
  return onPath(name, alsoIn) ?? skip(context, `${name} is missing. Install it with: apt-get install ${debianPackage}`);
}

/** For a program that Debian lacks. */
export function requireCondaTool(context, name, condaPackage = name) {
  const advice = `${name} is missing. Install it with: micromamba create -p ./.tools/${condaPackage} -c conda-forge ${condaPackage}`;
  return onPath(name, [join(PROJECT, '.tools', condaPackage, 'bin')]) ?? skip(context, advice);
}

function skip(context, advice) {
  if (process.env.CI) throw new Error(advice);
  console.warn(advice);
  context.skip(advice);
}

/** A self-signed certificate for localhost. */
export function certificate(context) {
  const openssl = requireTool(context, 'openssl');
  const folder = folderWith();
  const [keyPath, certPath] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  const request = 'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost -addext subjectAltName=DNS:localhost';
  execFileSync(openssl, [...request.split(' '), '-keyout', keyPath, '-out', certPath], { stdio: 'ignore' });
  return { key: readFileSync(keyPath, 'utf8'), cert: readFileSync(certPath, 'utf8'), keyPath, certPath };
}
