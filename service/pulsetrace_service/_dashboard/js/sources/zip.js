// An upload is one file and a WFDB record is several, so they travel as an uncompressed zip.

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});
const VERSION = 20;
const UTF8_NAMES = 0x800;
const FIRST_OF_1980 = 0x21;

async function crc32(file) {
  const reader = file.stream().getReader();
  let crc = -1;
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    for (const byte of piece.value) crc = CRC_TABLE[(crc ^ byte) & 0xff] ^ (crc >>> 8);
  }
  return ~crc;
}

// Little-endian fields, as bytes.
const two = (...values) => values.flatMap((value) => [value & 0xff, (value >>> 8) & 0xff]);
const four = (...values) => values.flatMap((value) => two(value, value >>> 16));

export async function zip(files, name) {
  const [parts, directory] = [[], []];
  let offset = 0;
  for (const file of files) {
    const path = [...new TextEncoder().encode(file.name)];
    const entry = [
      ...two(VERSION, UTF8_NAMES, 0, 0, FIRST_OF_1980),
      ...four(await crc32(file), file.size, file.size),
      ...two(path.length, 0),
    ];
    const header = Uint8Array.from([...four(0x04034b50), ...entry, ...path]);
    directory.push(
      ...four(0x02014b50),
      ...two(VERSION),
      ...entry,
      ...two(0, 0, 0),
      ...four(0, offset),
      ...path,
    );
    parts.push(header, file);
    offset += header.length + file.size;
  }
  const end = [
    ...four(0x06054b50),
    ...two(0, 0, files.length, files.length),
    ...four(directory.length, offset),
    ...two(0),
  ];
  return new File([...parts, Uint8Array.from([...directory, ...end])], name);
}
