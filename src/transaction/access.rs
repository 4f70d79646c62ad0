//! What a transaction read or wrote, as it stood on the wire.

use std::fmt;

use compact_str::CompactString;
use serde::{Deserialize, Serialize};

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    strum::EnumString,
    strum::IntoStaticStr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Table {
    Coil,
    Discrete,
    Input,
    Holding,
}

impl Table {
    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Table::Coil | Table::Discrete)
    }
}

/// Identifies a parameter of a device.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Key {
    Numbered(Table, u16),
    Named(CompactString),
}

impl Key {
    /// Appends what `Display` gives, at less cost.
    pub fn push_to(&self, out: &mut String) {
        match self {
            Key::Numbered(table, number) => out.extend([table.name(), ":", itoa::Buffer::new().format(*number)]),
            Key::Named(name) => *out += name,
        }
    }

    pub fn named(name: &str) -> Self {
        Key::Named(name.into())
    }

    /// The reverse of `Display`.
    pub fn parse(id: &str) -> Self {
        let numbered = |(table, number): (&str, &str)| Some(Key::Numbered(table.parse().ok()?, number.parse().ok()?));
        id.split_once(':').and_then(numbered).unwrap_or_else(|| Key::named(id))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Key::Numbered(table, number) => write!(f, "{}:{number}", table.name()),
            Key::Named(name) => f.write_str(name),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Direction {
    Read,
    Write,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Data {
    /// An order without a value, or a read that got none.
    Absent,
    /// Big-endian registers, or bits from the lowest of the first byte up.
    Packed(super::frame::Bytes),
    /// Characters as they were sent, and the number that they spell.
    Spelled(CompactString, Option<f64>),
    /// A value that the protocol itself names.
    Described(Box<Description>),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Description {
    pub number: Option<f64>,
    pub text: Option<String>,
    pub name: Option<String>,
    pub unit: Option<String>,
}

impl Data {
    pub fn number(number: impl Into<f64>) -> Self {
        Data::Described(Box::new(Description { number: Some(number.into()), ..Description::default() }))
    }

    pub fn text(number: Option<f64>, text: String) -> Self {
        Data::Described(Box::new(Description { number, text: Some(text), ..Description::default() }))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Access {
    pub direction: Direction,
    pub key: Key,
    /// How many consecutive numbered parameters; 1 for a named one.
    pub count: u16,
    pub data: Data,
}

impl Access {
    pub fn named(direction: Direction, name: &str, data: Data) -> Self {
        Access { direction, key: Key::named(name), count: 1, data }
    }

    pub fn covers(&self, key: &Key) -> bool {
        match (&self.key, key) {
            (Key::Numbered(table, first), Key::Numbered(other, number)) => {
                table == other && number.checked_sub(*first).is_some_and(|index| index < self.count)
            }
            (own, other) => own == other,
        }
    }
}
