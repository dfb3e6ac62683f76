import { randomUUID } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Transporter } from 'nodemailer';
import type { Log } from '../../telemetry/log.ts';
import { messageOf, printable } from '../../text.ts';
import type { AccountSettings } from '../settings/accounts.ts';

export interface Letter {
  readonly to: string;
  readonly subject: string;
  readonly paragraphs: readonly string[];
}

const TIMEOUT = 10_000;

/** One plain address: no name, list, quoting or comment, which a mail server could read as another. */
export function isEmail(text: string): boolean {
  return text.length <= 254 && /^[^\s\p{C}@"(),:;<>[\\\]]+@[\p{L}\p{N}-]+(\.[\p{L}\p{N}-]+)+$/u.test(text);
}

/** Sends plain text, by SMTP or into a folder. The library loads with the first letter. */
export class Mailer {
  private transport: Promise<Transporter> | undefined;
  private readonly settings: AccountSettings['mail'];
  private readonly log: Log;

  constructor(settings: AccountSettings['mail'], log: Log) {
    this.settings = settings;
    this.log = log;
  }

  /** Asked before we look for an account, so that an outage reads the same whether there is one or not. */
  isUp(): Promise<boolean> {
    return this.attempt(async () =>
      this.settings.Host === undefined ? this.makeFolder() : (await this.open()).verify(),
    );
  }

  send({ to, subject, paragraphs }: Letter): Promise<boolean> {
    const { From = 'no-reply@localhost', Host, Folder } = this.settings;
    const text = `${paragraphs.map(printable).join('\n\n')}\n`;
    return this.attempt(async () => {
      const { message } = await (await this.open()).sendMail({
        from: From,
        to: { name: '', address: to },
        subject,
        text,
      });
      if (Host !== undefined) return;
      await this.makeFolder();
      const name = `${new Date().toISOString().replaceAll(':', '-')}-${randomUUID().slice(0, 8)}.eml`;
      await writeFile(join(Folder, name), message as Buffer, { mode: 0o600 });
    });
  }

  private makeFolder(): Promise<unknown> {
    return mkdir(this.settings.Folder, { recursive: true, mode: 0o700 });
  }

  private attempt(work: () => Promise<unknown>): Promise<boolean> {
    return work().then(
      () => true,
      (error) => {
        this.log.error({ cause: messageOf(error) }, 'Mail cannot be sent');
        return false;
      },
    );
  }

  private open(): Promise<Transporter> {
    const { Host: host, Port: port, Username: user, Password: pass } = this.settings;
    const isLoopback = /^(localhost|127\.[\d.]+|::1)$/i.test(host ?? '');
    const security = this.settings.Security ?? (port === 465 ? 'Tls' : isLoopback ? 'None' : 'StartTls');
    this.transport ??= import('nodemailer').then(({ createTransport }) =>
      host === undefined
        ? (createTransport({ streamTransport: true, buffer: true }) as Transporter)
        : (createTransport({
            host,
            port,
            secure: security === 'Tls',
            requireTLS: security === 'StartTls',
            ignoreTLS: security === 'None',
            auth: user === undefined ? undefined : { user, pass },
            connectionTimeout: TIMEOUT,
            greetingTimeout: TIMEOUT,
            socketTimeout: TIMEOUT,
          }) as Transporter),
    );
    return this.transport;
  }
}
