//! Synthetic Modbus traffic for the benchmarks.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);

/// Requests and their replies, without end: eight units, six functions, 1 to 16 registers, and 2% exceptions.
pub fn exchanges() -> impl Iterator<Item = [Vec<u8>; 2]> {
    let mut random = fastrand::Rng::with_seed(485);
    std::iter::repeat_with(move || {
        let (unit, function) = (random.u8(1..=8), [3, 3, 3, 4, 4, 1, 5, 6, 16][random.usize(..9)]);
        let (start, count) = (random.u8(..100), random.u8(1..=16));
        let mut data = |len: u8| [vec![len], (0..len).map(|_| random.u8(..)).collect()].concat();
        let head = vec![unit, function, 0, start, 0, count];
        let (request, mut reply) = match function {
            1 => (vec![unit, function, 0, start, 0, 16], [vec![unit, function], data(2)].concat()),
            3 | 4 => (head, [vec![unit, function], data(count * 2)].concat()),
            5 => (vec![unit, function, 0, start, 0xFF, 0], vec![unit, function, 0, start, 0xFF, 0]),
            6 => (head.clone(), head),
            _ => ([head.clone(), data(count * 2)].concat(), head),
        };
        if random.u8(..50) == 0 {
            reply = vec![unit, function | 0x80, 2];
        }
        [request, reply].map(|frame| [&frame[..], &CRC.checksum(&frame).to_le_bytes()].concat())
    })
}

/// A pcap of link type USER0, a frame to a packet, 20 ms apart.
pub fn write_pcap(path: &Path, transactions: usize) -> std::io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    file.write_all(&words(&[0xA1B2_C3D4, 0x0004_0002, 0, 0, 65535, 147]))?;
    for (index, frame) in (0u32..).zip(exchanges().take(transactions).flatten()) {
        let len = frame.len() as u32;
        file.write_all(&words(&[1_700_000_000 + index / 50, index % 50 * 20_000, len, len]))?;
        file.write_all(&frame)?;
    }
    file.flush()
}

/// The same frames as a master's log.
#[allow(dead_code, reason = "only one of the benchmarks reads logs")]
pub fn write_log(path: &Path, transactions: usize) -> std::io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for (index, frame) in exchanges().take(transactions).flatten().enumerate() {
        let (second, way) = (index / 50, ["TX", "RX"][index % 2]);
        write!(file, "{:02}:{:02}:{:02}.{:03} {way}:", second / 3600, second / 60 % 60, second % 60, index % 50 * 20)?;
        frame.iter().try_for_each(|byte| write!(file, " {byte:02X}"))?;
        writeln!(file)?;
    }
    file.flush()
}
