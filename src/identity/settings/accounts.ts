import { createPrivateKey, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { resolve as resolvePath } from 'node:path';
import { readNamedFile } from '../../config/named-file.ts';
import type { Resolved, Values } from '../../config/options/option.ts';
import { resolve } from '../../config/options/option.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { dataFolder } from '../../storage/options.ts';
import { hooksOf } from '../hooks.ts';
import type { accountSections } from './account-options.ts';
import { accountOptions, mailOptions, passwordOptions, twoFactorOptions } from './account-options.ts';
import type { serverOptions } from './options.ts';

export interface AccountSettings {
  /** The server's public address, for links and passkeys. It never comes from a request. */
  readonly address: string | undefined;
  readonly accounts: Resolved<typeof accountOptions> & { readonly AllowPasswordReset: boolean };
  readonly password: Resolved<typeof passwordOptions>;
  readonly mail: Resolved<typeof mailOptions> & { readonly Folder: string };
  readonly twoFactor: Resolved<typeof twoFactorOptions>;
  readonly saml: { readonly entityId: string | undefined; readonly pem: string | undefined };
}

type Written = Values<typeof accountSections> &
  Pick<Values<typeof serverOptions>, 'IssuerUri' | 'PublicOrigin' | 'Path'>;

export function readAccountSettings(server: Written, gateway: GatewayContext): AccountSettings {
  const { report } = gateway;
  const address = addressOf(server);
  const accounts = resolve(accountOptions, [server.Accounts], report);
  const twoFactor = resolve(twoFactorOptions, [server.TwoFactor], report);
  const requireAddress = <Key extends string>(values: { readonly [Name in Key]?: boolean }, key: Key): void => {
    if (!values[key] || address !== undefined) return;
    const cause = `${key} needs the server's public address, which is never taken from a request.`;
    report.error('KEY_MISSING', report.at(values, key), cause, 'Set IdentityServer.IssuerUri or PublicOrigin.');
  };
  requireAddress(accounts, 'AllowRegistration');
  requireAddress(accounts, 'AllowPasswordReset');
  requireAddress(twoFactor, 'Passkeys');
  if (twoFactor.Passkeys && address !== undefined && !suitsPasskeys(new URL(address))) {
    const cause = 'Browsers allow passkeys only at an https address with a name, or at localhost.';
    report.warn('VALUE_DOUBTFUL', report.at(twoFactor, 'Passkeys'), cause);
  }
  if (twoFactor.Sms !== undefined && twoFactor.Sms.Url === undefined && !hooksOf(gateway).has('sendSms'))
    report.warn(
      'SETTING_INACTIVE',
      report.at(twoFactor, 'Sms'),
      'Sms has no effect without a Url or a plugin to send.',
    );
  return {
    address,
    accounts: { ...accounts, AllowPasswordReset: accounts.AllowPasswordReset ?? address !== undefined },
    password: resolve(passwordOptions, [server.Password], report),
    mail: readMail(server.Mail, gateway),
    twoFactor,
    saml: { entityId: server.Saml?.EntityId, pem: readSamlKey(server.Saml ?? {}, gateway) },
  };
}

function addressOf({ PublicOrigin, IssuerUri = '', Path = '' }: Written): string | undefined {
  if (PublicOrigin !== undefined) return PublicOrigin.replace(/\/$/, '') + Path;
  const issuer = URL.parse(IssuerUri.trim());
  if (issuer === null || !/^https?:$/.test(issuer.protocol)) return undefined;
  return issuer.origin + (issuer.pathname.replace(/\/$/, '') || Path);
}

function suitsPasskeys({ protocol, hostname }: URL): boolean {
  return /(^|\.)localhost$/.test(hostname) || (protocol === 'https:' && isIP(hostname.replace(/[[\]]/g, '')) === 0);
}

function readMail(written: Written['Mail'], gateway: GatewayContext): AccountSettings['mail'] {
  const { report } = gateway;
  const mail = resolve(mailOptions, [written], report);
  if (mail.Host !== undefined && mail.From === undefined)
    report.error('KEY_MISSING', report.at(mail, 'Host'), 'Mail by SMTP needs a sender.', 'Add From.');
  const idle =
    mail.Host === undefined ? (['Port', 'Security', 'Username', 'Password'] as const) : (['Folder'] as const);
  for (const key of idle.filter((name) => written?.[name] !== undefined)) {
    const cause = `${key} has no effect ${mail.Host === undefined ? 'without' : 'beside'} a Host.`;
    report.warn('SETTING_INACTIVE', report.at(mail, key), cause);
  }
  const Folder =
    mail.Folder === undefined
      ? resolvePath(dataFolder(gateway), 'mail')
      : resolvePath(report.at(mail, 'Folder')?.source.folder ?? '.', mail.Folder);
  return { ...mail, Folder };
}

function readSamlKey(saml: NonNullable<Written['Saml']>, gateway: GatewayContext): string | undefined {
  const pem = readNamedFile(saml, 'Certificate', gateway)?.toString();
  if (pem === undefined) return undefined;
  try {
    const key = createPrivateKey(pem);
    if (key.asymmetricKeyType === 'rsa' && new X509Certificate(pem).checkPrivateKey(key)) return pem;
  } catch {
    // Reported below, with what the file must hold.
  }
  const cause = 'This file must hold a certificate and its RSA key, as PEM with no password.';
  return gateway.report.error('VALUE_INVALID', gateway.report.at(saml, 'Certificate'), cause);
}
