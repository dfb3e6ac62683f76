import { join } from 'node:path';
import { folderWith, write } from './files.ts';
import { serve } from './gateway.ts';
import { call, post } from './network.ts';

export const ADMIN_SECRET = 'admin-secret-0123456789';
export const ADMIN = { Secret: ADMIN_SECRET };
export const ADMIN_FORM = {
  grant_type: 'client_credentials',
  client_id: 'admin',
  client_secret: ADMIN_SECRET,
  scope: 'admin',
};

/** Gives a function that calls the admin API at `url`. */
export async function adminAt(url) {
  const token = (await post(url, '/administration/connect/token', ADMIN_FORM)).json.access_token;
  return Object.assign(
    (method, path, body, headers) =>
      call(url, `/administration${path}`, {
        method,
        token,
        headers,
        body: typeof body === 'object' ? JSON.stringify(body) : body,
      }),
    { token },
  );
}

export async function administered(settings, { folder = folderWith(), ...options } = {}) {
  write(join(folder, 'ocelot.json'), { Administration: ADMIN, ...settings });
  const gateway = await serve(folder, options);
  return { ...gateway, folder, admin: await adminAt(gateway.url) };
}
