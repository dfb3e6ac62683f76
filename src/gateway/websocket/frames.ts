const CLOSE = 0x8;
const GOING_AWAY = [0x03, 0xe9];

/** Follows the frames of one direction without changing them, so that a close frame can be put between two. */
export class FrameTracker {
  hasClosed = false;
  /** Bytes of this frame's header that have passed, and its whole length once that is known. */
  private headerRead = 0;
  private headerLength = 2;
  private lengthEnd = 2;
  private payloadLeft = 0;

  get isBetweenFrames(): boolean {
    return this.headerRead === 0;
  }

  /** Gives the number of bytes that it took: all, or with `stopsBetween` only those of the frame under way. */
  read(bytes: Uint8Array, stopsBetween = false): number {
    let at = 0;
    while (at < bytes.length && !(stopsBetween && this.headerRead === 0)) {
      if (this.headerRead < this.headerLength) this.readHeaderByte(bytes[at++] as number);
      else {
        const taken = Math.min(this.payloadLeft, bytes.length - at);
        this.payloadLeft -= taken;
        at += taken;
      }
      if (this.headerRead === this.headerLength && this.payloadLeft === 0) {
        this.headerRead = 0;
        this.headerLength = 2;
      }
    }
    return at;
  }

  private readHeaderByte(byte: number): void {
    const index = this.headerRead++;
    if (index === 0) this.hasClosed ||= (byte & 0x0f) === CLOSE;
    else if (index === 1) {
      const length = byte & 0x7f;
      this.lengthEnd = length === 127 ? 10 : length === 126 ? 4 : 2;
      this.headerLength = this.lengthEnd + (byte & 0x80 ? 4 : 0);
      this.payloadLeft = length < 126 ? length : 0;
    } else if (index < this.lengthEnd) this.payloadLeft = this.payloadLeft * 256 + byte;
  }
}

/** A close frame with the code 1001. A service takes only masked ones; a mask of zeros changes nothing. */
export function goingAway(to: 'client' | 'service'): Buffer {
  return Buffer.from(
    to === 'client' ? [0x80 | CLOSE, 2, ...GOING_AWAY] : [0x80 | CLOSE, 0x82, 0, 0, 0, 0, ...GOING_AWAY],
  );
}
