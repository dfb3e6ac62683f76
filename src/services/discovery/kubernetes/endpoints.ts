import type { Instance, Listed, WantedService } from '../registry.ts';

/** One of the two kinds of object in which Kubernetes lists a service's pods. */
export interface EndpointKind {
  /** The path and query that select a service's objects. */
  targetOf(namespace: string, name: string): string;
  /** Ready addresses, with the ports that they share. */
  groupsIn(object: Listed): { readonly addresses: readonly string[]; readonly ports: readonly Listed[] }[];
}

export const SLICES: EndpointKind = {
  targetOf: (namespace, name) =>
    `/apis/discovery.k8s.io/v1/namespaces/${namespace}/endpointslices?labelSelector=${encodeURIComponent(`kubernetes.io/service-name=${name}`)}`,
  groupsIn: ({ endpoints, ports }) => [
    {
      addresses: (endpoints ?? []).flatMap(({ addresses, conditions }: Listed) =>
        conditions?.ready === false ? [] : (addresses?.[0] ?? []),
      ),
      ports: ports ?? [],
    },
  ],
};

export const ENDPOINTS: EndpointKind = {
  targetOf: (namespace, name) =>
    `/api/v1/namespaces/${namespace}/endpoints?fieldSelector=${encodeURIComponent(`metadata.name=${name}`)}`,
  groupsIn: ({ subsets }) =>
    (subsets ?? []).map(({ addresses, ports }: Listed) => ({
      addresses: (addresses ?? []).map(({ ip }: Listed) => ip),
      ports: ports ?? [],
    })),
};

/** A port's number can differ between groups, so it is chosen in each. */
export function podsIn(object: Listed, kind: EndpointKind, { port: wanted, scheme }: WantedService): Instance[] {
  return kind.groupsIn(object).flatMap(({ addresses, ports }) => {
    const usable = ports.filter(({ protocol = 'TCP' }) => protocol === 'TCP');
    const named = (text: string | undefined): Listed =>
      usable.find(({ name, port }) => text !== undefined && [name, String(port)].includes(text.toLowerCase()));
    const chosen = wanted === undefined ? (named(scheme) ?? usable[0]) : named(wanted);
    if (chosen === undefined) return [];
    const secure = chosen.name === 'https' ? true : chosen.name === 'http' ? false : undefined;
    return addresses.map((host) => ({ host, port: chosen.port, secure }));
  });
}
