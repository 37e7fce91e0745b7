const WIDE_RATE = 0x01;
const CONTACT = 0x02;
const CONTACT_SUPPORTED = 0x04;
const ENERGY = 0x08;
const INTERVALS = 0x10;

/**
 * Decode a Bluetooth Heart Rate Measurement (0x2A37) from a DataView; null if it is cut short.
 * `contact` is null where the strap cannot tell whether it touches skin.
 */
export function decodeHeartRate(packet) {
  if (packet.byteLength < 2) return null;
  const flags = packet.getUint8(0);
  const header = 2 + (flags & WIDE_RATE ? 1 : 0) + (flags & ENERGY ? 2 : 0);
  if (packet.byteLength < header) return null;
  const intervalsMs = [];
  for (let at = header; flags & INTERVALS && at + 2 <= packet.byteLength; at += 2) {
    intervalsMs.push((packet.getUint16(at, true) * 1000) / 1024);
  }
  return {
    bpm: flags & WIDE_RATE ? packet.getUint16(1, true) : packet.getUint8(1),
    contact: flags & CONTACT_SUPPORTED ? Boolean(flags & CONTACT) : null,
    intervalsMs,
  };
}
