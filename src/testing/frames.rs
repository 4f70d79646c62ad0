//! Frames, with checksums worked out as the manuals describe and not by the code under test.

/// Bytes from pairs of hex digits, with or without spaces.
pub fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

/// The bitwise procedure of the FPU-16 manual, section 3.
pub fn with_crc(message: &[u8]) -> Vec<u8> {
    let mut register = 0xFFFFu16;
    for byte in message {
        register ^= u16::from(*byte);
        for _ in 0..8 {
            register = if register & 1 == 1 { register >> 1 ^ 0xA001 } else { register >> 1 };
        }
    }
    [message, &register.to_le_bytes()].concat()
}

pub fn rtu(message: &str) -> Vec<u8> {
    with_crc(&hex(message))
}

pub fn ascii(message: &[u8]) -> Vec<u8> {
    let lrc = (256 - message.iter().map(|byte| u32::from(*byte)).sum::<u32>() % 256) as u8;
    let digits: String = message.iter().chain([&lrc]).map(|byte| format!("{byte:02X}")).collect();
    format!(":{digits}\r\n").into_bytes()
}

fn bcc(text: &str) -> u8 {
    text.bytes().fold(3, |check, byte| check ^ byte)
}

pub fn block(text: &str) -> Vec<u8> {
    [b"\x02", text.as_bytes(), &[3, bcc(text)]].concat()
}

pub fn poll(heading: &str) -> Vec<u8> {
    format!("\x04{heading}\x05").into_bytes()
}

pub fn select(address: &str, text: &str) -> Vec<u8> {
    [b"\x04", address.as_bytes(), &block(text)].concat()
}

pub fn iso(address: &str, text: &str) -> Vec<u8> {
    [
        b"\x01",
        address.as_bytes(),
        b"\x02",
        text.as_bytes(),
        &[3, if bcc(text) < 32 { bcc(text) + 32 } else { bcc(text) }],
    ]
    .concat()
}

pub fn bargraph(address: u32, command: u8, data: &[u8]) -> Vec<u8> {
    let body = [&[0x81, 0][..], &address.to_be_bytes(), &[command, data.len() as u8], data].concat();
    [&[0xFF, 0xFF][..], &body, &[body.iter().fold(0, |check, byte| check ^ byte)]].concat()
}

pub fn flipped(mut frame: Vec<u8>, index: usize, bits: u8) -> Vec<u8> {
    frame[index] ^= bits;
    frame
}
