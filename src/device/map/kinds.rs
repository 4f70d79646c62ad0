//! The usual ways to write a data type and a word order.

use super::grid::words;
use crate::device::parameter::{Kind, WordOrder};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Family {
    Unsigned,
    Signed,
    Float,
    Bcd,
    Text,
}

/// A type as it was written, which may leave its width to another column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spelled {
    family: Family,
    /// In bits; for text, in characters.
    width: Option<u16>,
    pub order: Option<WordOrder>,
}

const NAMES: [(Family, Option<u16>, &str); 10] = [
    (
        Family::Unsigned,
        None,
        "u ui uint intu unsigned unsignedint unsignedinteger uinteger enum bool boolean bit bits bitfield bitmap bitmask field map mask hex acc flags binary byte ubyte uchar usint",
    ),
    (Family::Unsigned, None, "word uword ushort unsignedshort unsignedword"),
    (Family::Unsigned, Some(32), "udint dword udword ulong unsignedlong"),
    (
        Family::Signed,
        None,
        "i s si int sint ints integer signed signedint signedinteger short signedshort sword signedword sunssf",
    ),
    (Family::Signed, Some(32), "dint long slong signedlong sdword"),
    (Family::Float, None, "f fp float real single floatingpoint ieee ieeefloat floatieee ieeefloatingpoint"),
    (Family::Float, Some(64), "double lreal"),
    (Family::Unsigned, Some(64), "uqword qword ulint"),
    (Family::Text, None, "string str ascii char text utf"),
    (Family::Bcd, None, "bcd"),
];

pub fn order(cell: &str) -> Option<WordOrder> {
    match words(cell).concat().as_str() {
        "big" | "bige" | "bigendian" | "be" | "bebe" | "msw" | "mswfirst" | "msrf" | "highfirst" | "highwordfirst"
        | "hilo" | "hl" | "no" | "false" => Some(WordOrder::Abcd),
        "swap" | "swapped" | "sw" | "word" | "wordswap" | "wordswapped" | "bele" | "lsw" | "lswfirst" | "lsrf"
        | "lowfirst" | "lowwordfirst" | "lohi" | "lh" => Some(WordOrder::Cdab),
        "byte" | "byteswap" | "lebe" => Some(WordOrder::Badc),
        "wordbyte" | "lele" => Some(WordOrder::Dcba),
        other => other.parse().ok(),
    }
}

/// The bit that a type such as `BIT03` or `bool (bit 4)` names. `BIT8` and `BIT16` are widths.
pub fn single_bit(cell: &str) -> Option<u8> {
    let name = words(cell).concat();
    let digits = name.strip_prefix("boolbit").or(name.strip_prefix("bit").filter(|digits| digits.len() == 2))?;
    digits.parse().ok().filter(|bit| *bit < 16)
}

/// A format of Python's `struct`, such as `>f`.
fn packed(cell: &str) -> Option<Spelled> {
    let [endian @ (b'>' | b'!' | b'<'), letter] = *cell.as_bytes() else { return None };
    let integer = if letter.is_ascii_uppercase() { Family::Unsigned } else { Family::Signed };
    let (family, width) = match letter.to_ascii_lowercase() {
        b'h' => (integer, 16),
        b'i' | b'l' => (integer, 32),
        b'q' => (integer, 64),
        b'f' => (Family::Float, 32),
        b'd' => (Family::Float, 64),
        _ => return None,
    };
    Some(Spelled {
        family,
        width: Some(width),
        order: Some(if endian == b'<' { WordOrder::Dcba } else { WordOrder::Abcd }),
    })
}

impl Spelled {
    pub const UNSIGNED: Spelled = Spelled { family: Family::Unsigned, width: None, order: None };

    pub fn of(cell: &str) -> Option<Spelled> {
        if single_bit(cell).is_some() {
            return Some(Spelled::UNSIGNED);
        }
        let name = words(cell).concat().replace("754", "");
        let ordered = ["cdab", "badc", "dcba", "abcd", "swapped", "swap", "sw", "be"]
            .iter()
            .find_map(|suffix| Some(Spelled { order: order(suffix), ..Spelled::named(name.strip_suffix(suffix)?)? }));
        packed(cell)
            .or_else(|| Spelled::named(&name))
            .or(ordered)
            .or_else(|| Spelled::named(name.strip_suffix('t').filter(|stem| stem.ends_with(['2', '4', '6', '8']))?))
    }

    fn named(name: &str) -> Option<Spelled> {
        let digits = name.chars().filter(char::is_ascii_digit).collect::<String>().parse::<u16>().ok();
        let letters: String = name.chars().filter(|c| !c.is_ascii_digit()).collect();
        let find = |letters: &str| NAMES.iter().find(|(.., names)| names.split(' ').any(|known| known == letters));
        let (width, &(family, usual, _)) = match find(&letters) {
            Some(found) if letters != "byte" => (digits, found),
            // "2 bytes" says nothing of a sign.
            _ if letters == "bytes" || letters == "byte" => (Some(digits.unwrap_or(1).checked_mul(8)?), &NAMES[0]),
            _ => (digits, find(&letters.replace("bits", "").replace("bit", ""))?),
        };
        let is_sized = matches!(family, Family::Text | Family::Bcd)
            || width.is_none_or(|width| matches!(width, 1 | 8 | 16 | 32 | 64));
        is_sized.then_some(Spelled { family, width: width.or(usual), order: None })
    }

    pub fn is_a_byte(self) -> bool {
        self.width == Some(8)
    }

    /// How many registers its name says that it takes.
    pub fn registers(self) -> Option<u16> {
        match self.family {
            Family::Text => None,
            Family::Float => Some(self.width.unwrap_or(32).div_ceil(16)),
            _ => self.width.map(|bits| bits.div_ceil(16)),
        }
    }

    /// The kind and its registers, given those that another column says. None if the two disagree.
    pub fn settled(self, length: Option<u16>) -> Option<(Kind, u16)> {
        let own =
            if self.family == Family::Text { self.width.map(|count| count.div_ceil(2)) } else { self.registers() };
        let registers = match self.family {
            Family::Text | Family::Bcd => length.or(own),
            Family::Float if self.width.is_none() && length == Some(4) => length,
            _ => own.or(length),
        };
        let kind = match (self.family, registers.unwrap_or(1)) {
            (Family::Unsigned, 1) => Kind::U16,
            (Family::Unsigned, 2) => Kind::U32,
            (Family::Unsigned, 4) => Kind::U64,
            (Family::Signed, 1) => Kind::I16,
            (Family::Signed, 2) => Kind::I32,
            (Family::Signed, 4) => Kind::I64,
            (Family::Float, 2) => Kind::F32,
            (Family::Float, 4) => Kind::F64,
            (Family::Text, 1..=125) => Kind::String,
            (Family::Bcd, 1..=4) => Kind::Bcd,
            _ => return None,
        };
        Some((kind, registers.unwrap_or(1)))
    }
}
