export interface Address {
  readonly isSecure: boolean;
  readonly name: string;
  readonly port: number;
}

export const ADDRESS_FORMS = 'Write it as http://127.0.0.1:5000 or https://*:5001.';

/** ASP.NET's form of an address to listen on. */
export function parseListenAddress(url: string): Address | undefined {
  const [, scheme, name, port = scheme === 'https' ? '443' : '80'] =
    /^(https?):\/\/([\w.*+-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}))?\/?$/.exec(url.trim().toLowerCase()) ?? [];
  return name === undefined || Number(port) > 65_535
    ? undefined
    : { isSecure: scheme === 'https', name, port: Number(port) };
}
