//! The protocols, behind one trait, and the registry that names them.

mod bargraph;
mod characters;
mod ditel;
mod eurotherm480;
mod iso1745;
mod modbus;
pub mod plugin;
mod window;
mod x328;

use std::borrow::Cow;
use std::ops::Range;

use compact_str::CompactString;

use crate::transaction::{Check, Meaning, ProtocolId, Role};
use crate::wire::text::seven_bits;
use crate::wire::{Line, Nanos};
pub use window::{Stream, Talk, Window};

/// A silence that a protocol or a device demands or allows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Silence {
    Characters(f64),
    Fixed(Nanos),
    /// So many characters up to 19200 baud, and a fixed time above.
    CharactersOrFixed(f64, Nanos),
}

impl Silence {
    pub fn at(self, line: Option<Line>) -> Option<Nanos> {
        match self {
            Silence::Fixed(time) => Some(time),
            Silence::CharactersOrFixed(_, time) if line?.baud > 19200 => Some(time),
            Silence::Characters(count) | Silence::CharactersOrFixed(count, _) => Some(line?.char_time().scale(count)),
        }
    }
}

impl std::str::FromStr for Silence {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let characters =
            ["characters", "character", "chars", "char", "c"].iter().find_map(|unit| text.strip_suffix(unit));
        match characters.and_then(|count| count.trim().parse::<f64>().ok()) {
            Some(count) if (0.0..1e6).contains(&count) => Ok(Silence::Characters(count)),
            _ => text.parse().map(Silence::Fixed).map_err(|error| format!("{error}, or characters, as in 3.5chars")),
        }
    }
}

/// The facts about a protocol that other modules act on.
#[derive(Clone, Debug)]
pub struct Spec {
    pub name: CompactString,
    pub title: CompactString,
    /// Which specification its rules come from.
    pub family: Family,
    /// Whether traffic alone can show that a bus speaks it.
    pub detectable: bool,
    /// Characters have seven bits, so a tap set to eight hears the parity in bit 7.
    pub seven_bit: bool,
    /// How long a frame may stall before the decoder stops waiting for the rest.
    pub stall: Nanos,
    pub gap_before_frame: Option<Silence>,
    pub pause_in_frame: Option<Silence>,
    /// How long slaves typically need after a broadcast.
    pub turnaround: Option<Nanos>,
    /// What is added to a profile's register numbers on the wire.
    pub register_base: u16,
    /// Addresses that are well formed but not to be used, in decimal.
    pub reserved_addresses: Range<u32>,
}

impl Spec {
    fn new(name: &str, title: &str, family: Family) -> Self {
        Spec {
            name: name.into(),
            title: title.into(),
            family,
            detectable: true,
            seven_bit: false,
            stall: Nanos::seconds(1),
            gap_before_frame: None,
            pause_in_frame: None,
            turnaround: None,
            register_base: 0,
            reserved_addresses: 0..0,
        }
    }

    /// A frame's bytes as the protocol reads them.
    pub fn characters<'a>(&self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        if self.seven_bit { seven_bits(bytes) } else { bytes.into() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    ModbusRtu,
    ModbusAscii,
    X328,
    Eurotherm480,
    Kosmos,
    Bargraph,
    Plugin,
}

/// A checksum that is right by a method other than the protocol's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub enum WrongMethod {
    #[strum(to_string = "its two bytes are swapped")]
    Swapped,
    #[strum(to_string = "it starts from 0000 instead of FFFF")]
    StartsFromZero,
    #[strum(to_string = "it leaves out the address")]
    WithoutAddress,
    #[strum(to_string = "it is left off")]
    Omitted,
    #[strum(to_string = "it includes STX")]
    WithStx,
    #[strum(to_string = "it leaves out ETX")]
    WithoutEtx,
    #[strum(to_string = "it includes the address")]
    WithAddress,
    #[strum(to_string = "it leaves out the sync byte")]
    WithoutSync,
    #[strum(to_string = "it is a sum instead of an exclusive or")]
    Sum,
    #[strum(to_string = "it is an exclusive or instead of a sum")]
    Xor,
    #[strum(to_string = "it is not negated")]
    NotNegated,
    #[strum(to_string = "it sums the characters instead of the bytes")]
    OverCharacters,
    #[strum(to_string = "32 is not added to a value below 32")]
    NotRaised,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Damage {
    /// `expected` and `actual` are in wire order, in their low `size` bytes.
    Checksum {
        expected: u32,
        actual: u32,
        size: u8,
        method: Option<WrongMethod>,
    },
    CutShort,
    /// Characters are missing or out of place, so the checksum cannot even be located.
    Garbled,
    AddressNotDoubled,
    /// A character failed its parity, and no checksum vouches for the frame.
    Character,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Integrity {
    Verified,
    Unchecked,
    Damaged(Damage),
}

impl Integrity {
    /// Compares a one-byte checksum; `others` are what other methods would give.
    fn of_byte(expected: u8, actual: u8, others: impl IntoIterator<Item = (WrongMethod, u8)>) -> Self {
        if expected == actual {
            return Integrity::Verified;
        }
        let method = others.into_iter().find(|(_, value)| *value == actual).map(|(method, _)| method);
        Integrity::Damaged(Damage::Checksum { expected: expected.into(), actual: actual.into(), size: 1, method })
    }

    pub fn check(self) -> Check {
        match self {
            Integrity::Verified => Check::Ok,
            Integrity::Unchecked => Check::None,
            Integrity::Damaged(_) => Check::Bad,
        }
    }

    pub fn wrong_method(self) -> Option<WrongMethod> {
        if let Integrity::Damaged(Damage::Checksum { method, .. }) = self { method } else { None }
    }

    /// Intact, or wrong only in a way that chance does not produce.
    fn is_deliberate(self) -> bool {
        self.check() != Check::Bad || self.wrong_method().is_some()
    }
}

/// How much a frame says for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Evidence {
    /// Only the conversation makes it a frame, as with a lone ACK.
    Contextual,
    /// Too regular to be chance, but other protocols have such frames too.
    Supporting,
    /// It names its protocol.
    Telling,
}

/// A frame found at the start of a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cut {
    pub len: usize,
    pub role: Role,
    pub integrity: Integrity,
    pub evidence: Evidence,
}

impl Cut {
    fn telling(len: usize, role: Role, integrity: Integrity) -> Self {
        Cut { len, role, integrity, evidence: Evidence::Telling }
    }

    fn supporting(len: usize, role: Role, integrity: Integrity) -> Self {
        Cut { len, role, integrity, evidence: Evidence::Supporting }
    }

    fn contextual(len: usize, role: Role, integrity: Integrity) -> Self {
        Cut { len, role, integrity, evidence: Evidence::Contextual }
    }

    fn damaged(len: usize, role: Role, damage: Damage) -> Self {
        Cut::contextual(len, role, Integrity::Damaged(damage))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probe {
    Yes(Cut),
    No,
    /// The bytes so far could go either way. Never the answer for a window that has ended.
    NeedMore,
}

impl Probe {
    fn or_else(self, next: impl FnOnce() -> Probe) -> Probe {
        if self == Probe::No { next() } else { self }
    }

    fn filter(self, keep: impl FnOnce(&Cut) -> bool) -> Probe {
        match self {
            Probe::Yes(cut) if !keep(&cut) => Probe::No,
            other => other,
        }
    }
}

/// Whether a request is owed a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Due {
    Reply,
    Nothing,
    /// The request is damaged or not understood.
    Unknown,
}

/// A frame as a protocol reads it, with any parity bits removed.
#[derive(Clone, Copy)]
pub struct Heard<'a> {
    pub bytes: &'a [u8],
    pub is_intact: bool,
}

/// A labelled stretch of a frame.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub name: String,
    pub range: Range<usize>,
    pub value: String,
}

/// Labels a frame from left to right, and stops quietly where a damaged one runs out.
struct Labeller<'a> {
    bytes: &'a [u8],
    at: usize,
    fields: Vec<Field>,
}

impl<'a> Labeller<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        Labeller { bytes, at: 0, fields: Vec::new() }
    }

    fn rest(&self) -> &'a [u8] {
        &self.bytes[self.at..]
    }

    fn take(&mut self, name: &str, len: usize, show: impl FnOnce(&[u8]) -> String) -> &mut Self {
        let range = self.at..(self.at + len).min(self.bytes.len());
        if !range.is_empty() {
            self.at = range.end;
            self.fields.push(Field { name: name.to_owned(), value: show(&self.bytes[range.clone()]), range });
        }
        self
    }

    fn text(&mut self, name: &str, len: usize) -> &mut Self {
        self.take(name, len, crate::wire::text::spelled)
    }

    fn hex(&mut self, name: &str, len: usize) -> &mut Self {
        self.take(name, len, crate::wire::text::hex)
    }

    fn number(&mut self, name: &str, len: usize) -> &mut Self {
        self.take(name, len, |bytes| big_endian(bytes).to_string())
    }

    fn text_while(&mut self, name: &str, belongs: impl Fn(u8) -> bool) -> &mut Self {
        self.text(name, self.rest().iter().take_while(|byte| belongs(**byte)).count())
    }

    /// Takes the next byte if it is this one.
    fn marker(&mut self, name: &str, byte: u8) -> &mut Self {
        self.text(name, usize::from(self.rest().first() == Some(&byte)))
    }

    fn finish(&mut self) -> Vec<Field> {
        std::mem::take(&mut self.hex("Other bytes", self.rest().len()).fields)
    }
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |check, byte| check ^ byte)
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |check, byte| check.wrapping_add(*byte))
}

/// One protocol, and the state of its conversation on one bus.
///
/// The decoder asks `probe` at each frame boundary. When that fails it looks ahead for a `landmark`, and offers the
/// bytes before it to `salvage`. Each frame that it cuts then goes to `request`, `response` or `control`.
pub trait Protocol: Send + Sync {
    fn spec(&self) -> &Spec;

    /// The same protocol with nothing heard yet.
    fn fresh(&self) -> Box<dyn Protocol>;

    /// A frame that proves itself wherever it stands, without help from the conversation.
    fn landmark(&self, window: &Window) -> Probe;

    /// The frame that the conversation expects here, or else any other.
    fn probe(&self, window: &Window, _talk: &Talk) -> Probe {
        self.landmark(window)
    }

    /// A damaged or irregular frame at the start of a window that ends where intact traffic resumes.
    fn salvage(&self, window: &Window, talk: &Talk) -> Option<Cut>;

    fn request(&mut self, frame: Heard, meaning: &mut Meaning) -> Due;

    /// `request` is the intact request that the frame answers, if there is one; `meaning` then holds what it meant.
    fn response(&mut self, request: Option<&[u8]>, frame: Heard, meaning: &mut Meaning);

    fn control(&mut self) {}

    /// Bytes were missed or unreadable, so the conversation may have moved on.
    fn lose_track(&mut self) {}

    /// Why this intact response cannot be the answer to this intact request.
    fn mismatch(&self, request: &[u8], response: &[u8]) -> Option<String>;

    fn fields(&self, role: Role, bytes: &[u8]) -> Vec<Field>;
}

pub struct Registry(Vec<Box<dyn Protocol>>);

impl Registry {
    pub fn built_in() -> Self {
        Registry(vec![
            Box::new(modbus::Rtu::modbus()),
            Box::new(modbus::Rtu::jbus()),
            Box::new(modbus::Ascii::new()),
            Box::new(x328::Bisynch::new()),
            Box::new(eurotherm480::Special::new()),
            Box::new(iso1745::Iso1745::new()),
            Box::new(ditel::Ditel::new()),
            Box::new(bargraph::Bargraph::new()),
        ])
    }

    /// Takes the place of a protocol of the same name.
    pub fn add(&mut self, protocol: Box<dyn Protocol>) {
        match self.find(&protocol.spec().name) {
            Some(id) => self.0[id.0] = protocol,
            None => self.0.push(protocol),
        }
    }

    pub fn find(&self, name: &str) -> Option<ProtocolId> {
        self.iter().find(|(_, protocol)| protocol.spec().name.eq_ignore_ascii_case(name)).map(|(id, _)| id)
    }

    pub fn get(&self, id: ProtocolId) -> &dyn Protocol {
        self.0[id.0].as_ref()
    }

    pub fn iter(&self) -> impl Iterator<Item = (ProtocolId, &dyn Protocol)> {
        self.0.iter().enumerate().map(|(index, protocol)| (ProtocolId(index), protocol.as_ref()))
    }

    pub fn detectable(&self) -> impl Iterator<Item = (ProtocolId, &dyn Protocol)> {
        self.iter().filter(|(_, protocol)| protocol.spec().detectable)
    }
}
