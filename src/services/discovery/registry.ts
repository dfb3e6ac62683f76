/** What a route asks a registry for. */
export interface WantedService {
  readonly name: string;
  readonly namespace: string | undefined;
}

export interface Instance {
  readonly host: string;
  readonly port: number;
  /** Absent where the registry does not say. */
  readonly secure?: boolean | undefined;
  readonly weight?: number | undefined;
  readonly version?: string | undefined;
}

export interface Registry {
  /** Equal for two that would give the same answers. */
  readonly identity: unknown;
  /** Gives the whole list, and again whenever it may have changed. After a failure it is called anew. */
  watch(service: WantedService, signal: AbortSignal): AsyncIterable<readonly Instance[]>;
}
