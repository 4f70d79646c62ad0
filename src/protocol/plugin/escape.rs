//! Byte stuffing: how a sender keeps its markers out of the data.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::field::Bytes;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Escape {
    byte: u8,
    /// The byte after it is sent with these bits flipped.
    xor: Option<u8>,
    /// Or else: each byte that may follow it, and what the two stand for.
    #[serde(default)]
    codes: BTreeMap<Bytes, Bytes>,
}

/// A frame with its escapes undone.
#[derive(Default)]
pub struct Unescaped {
    pub bytes: Vec<u8>,
    /// For each byte, how many were sent up to and with it.
    pub ends: Vec<usize>,
    /// It has reached its end marker, and what follows that.
    pub is_ended: bool,
}

impl Escape {
    pub fn is_valid(&self) -> bool {
        self.xor.is_some() == self.codes.is_empty()
            && self.codes.iter().all(|(code, meaning)| code.0.len() == 1 && meaning.0.len() == 1)
    }

    fn meaning(&self, code: u8) -> Option<u8> {
        self.xor
            .map(|bits| code ^ bits)
            .or_else(|| self.codes.iter().find(|(known, _)| known.0 == [code]).map(|(_, meaning)| meaning.0[0]))
    }

    /// The first `start` bytes are a marker. With `is_all`, no more bytes will follow these.
    pub fn undo(&self, sent: &[u8], start: usize, (end, after_end): (&[u8], usize), is_all: bool) -> Unescaped {
        let (mut plain, mut at, mut verbatim, mut whole) = (Unescaped::default(), 0, start, None);
        while at < sent.len() && whole != Some(plain.bytes.len()) {
            let meaning = match sent[at..] {
                [byte] if byte == self.byte && !is_all && at >= verbatim => break,
                [byte, code, ..] if byte == self.byte && at >= verbatim => self.meaning(code),
                _ => None,
            };
            if meaning.is_none() && whole.is_none() && at >= verbatim && !end.is_empty() && sent[at..].starts_with(end)
            {
                (verbatim, whole) = (at + end.len(), Some(plain.bytes.len() + end.len() + after_end));
            }
            plain.bytes.push(meaning.unwrap_or(sent[at]));
            at += 1 + usize::from(meaning.is_some());
            plain.ends.push(at);
        }
        plain.is_ended = whole == Some(plain.bytes.len());
        plain
    }
}
