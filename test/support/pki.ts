import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { folderWith } from './files.ts';
import { requireTool } from './tools.ts';

/** A private certificate authority. `issue` makes a certificate under it, or under another `issuer`. */
export function pki(context) {
  const program = requireTool(context, 'openssl');
  const folder = folderWith();
  const openssl = (...args) => execFileSync(program, args, { stdio: 'pipe' });
  let count = 0;

  function issue(
    name,
    { issuer = root, isAuthority = false, subject = `/CN=${name}`, names = `DNS:${name}`, days = 2 } = {},
  ) {
    const [KeyPath, Path, request, extensions] = ['key', 'pem', 'csr', 'ext'].map((type) =>
      join(folder, `${count}.${type}`),
    );
    count++;
    writeFileSync(
      extensions,
      isAuthority ? 'basicConstraints=CA:TRUE' : `basicConstraints=CA:FALSE\nsubjectAltName=${names}`,
    );
    openssl(
      ...'req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'.split(' '),
      '-subj',
      subject,
      '-keyout',
      KeyPath,
      '-out',
      request,
    );
    const signer = issuer === null ? ['-signkey', KeyPath] : ['-CA', issuer.files.Path, '-CAkey', issuer.files.KeyPath];
    openssl('x509', '-req', '-in', request, '-days', String(days), '-extfile', extensions, '-out', Path, ...signer);
    const chain = issuer?.isRoot === false ? issuer.cert : '';
    writeFileSync(Path, readFileSync(Path, 'utf8') + chain);
    return {
      files: { Path, KeyPath },
      isRoot: issuer === null,
      key: readFileSync(KeyPath, 'utf8'),
      cert: readFileSync(Path, 'utf8'),
    };
  }

  function pfxOf({ files }, Password, ...flags) {
    const Path = join(folder, `${count++}.pfx`);
    openssl(
      'pkcs12',
      '-export',
      '-in',
      files.Path,
      '-inkey',
      files.KeyPath,
      '-passout',
      `pass:${Password}`,
      '-out',
      Path,
      ...flags,
    );
    return { Path, Password };
  }

  const root = issue(`authority ${basename(folder)}`, { issuer: null, isAuthority: true });
  return { root, ca: root.cert, issue, pfxOf, local: issue('localhost', { names: 'DNS:localhost,IP:127.0.0.1' }) };
}
