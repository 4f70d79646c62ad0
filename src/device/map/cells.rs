//! The usual ways to write a number, a unit, a table, an access right and a list of codes.

use std::sync::LazyLock;

use regex::Regex;

use super::grid::{squashed, words};
use crate::device::meanings::Meanings;
use crate::device::parameter::Permission;
use crate::support::regex;
use crate::support::toml_file::Label;
use crate::transaction::Table;

const UNITS: &str = "v mv kv a ma ka w kw mw va kva var kvar wh kwh mwh varh kvarh vah kvah ah hz °c °f ℃ c k degc % %rh s sec ms min h \
    bar mbar pa kpa hpa psi rpm ppm l l/min l/h m3 m³ m3/h m³/h m/s mm m ° ohm w/m2 w/m² lx";

/// None also where a comma could mark decimals or thousands.
pub fn number(cell: &str) -> Option<f64> {
    let text: String =
        cell.replace('−', "-").chars().filter(|c| !c.is_whitespace() && !matches!(c, '\'' | '’')).collect();
    if let Some(digits) = text.strip_prefix("0x") {
        return u32::from_str_radix(digits, 16).ok().map(f64::from);
    }
    let plain = match (text.rfind(','), text.rfind('.')) {
        (Some(comma), Some(point)) if comma > point => text.replace('.', "").replace(',', "."),
        (Some(_), Some(_)) => text.replace(',', ""),
        (Some(comma), None) if text.len() - comma == 4 && !text.trim_start_matches('-').starts_with('0') => {
            return None;
        }
        _ => text.replace(',', "."),
    };
    plain.parse().ok().filter(|number: &f64| number.is_finite())
}

/// A factor, and whether the way that it is written says that it multiplies: `10`, `x0.1`, `1/10`, `/10`, `10^-1`.
pub fn factor(cell: &str) -> Option<(f64, bool)> {
    if let Some((above, below)) = cell.split_once(['/', '÷']) {
        let above =
            if above.trim().is_empty() { 1.0 } else { number(above.trim_start_matches(['x', 'X', '×', '*']))? };
        return Some((above / number(below)?, true)).filter(|(factor, _)| factor.is_normal());
    }
    if let Some(power) = cell.strip_prefix("10^") {
        return Some((10f64.powf(number(power.trim_matches(['(', ')']))?), true));
    }
    number(cell.trim_matches(['x', 'X', '×', '*'])).map(|factor| (factor, factor.fract() != 0.0))
}

pub fn is_power_of_ten(number: f64) -> bool {
    number > 0.0 && (number.log10() - number.log10().round()).abs() < 1e-9
}

/// What a cell for the unit says of the scale.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Unstated,
    Is(f64),
    /// As in `°C x 10`, which some mean one way and some the other.
    Unclear,
}

/// `0.1V`, `1/10 °C`, `V/10`
pub fn unit(cell: &str) -> (&str, Step) {
    static BEFORE: LazyLock<Regex> =
        LazyLock::new(|| regex(r"^([x×*]?\s*[0-9]+(?:[.,/][0-9]+)?)\s*[x×*]?\s*([^0-9/\s].*)?$"));
    static AFTER: LazyLock<Regex> = LazyLock::new(|| regex(r"^(.+?)\s*\(?([/x×*]\s*[0-9]+(?:[.,][0-9]+)?)\)?$"));
    let cell = cell.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).unwrap_or(cell);
    if let Some(found) = BEFORE.captures(cell) {
        let is_clear = |(_, is_plain): &(f64, bool)| *is_plain || found[1].starts_with(|c: char| c.is_ascii_digit());
        let step = factor(&found[1]).filter(is_clear).filter(|(step, _)| *step > 0.0);
        return (found.get(2).map_or("", |unit| unit.as_str()), step.map_or(Step::Unclear, |(step, _)| Step::Is(step)));
    }
    match AFTER.captures(cell).and_then(|found| Some((found.get(1)?.as_str(), factor(&found[2])?))) {
        Some((unit, (step, true))) => (unit, Step::Is(step)),
        Some((unit, _)) => (unit, Step::Unclear),
        None => (cell, Step::Unstated),
    }
}

pub fn is_unit(cell: &str) -> bool {
    UNITS.split_whitespace().any(|known| {
        cell.len() < 16 && unit(cell).0.split(' ').next().is_some_and(|first| first.to_lowercase() == known)
    })
}

/// Whether some words mention a scale, as in "Voltage (x10)" or "in 0.1 V".
pub fn mentions_scale(text: &str) -> bool {
    static SCALE: LazyLock<Regex> = LazyLock::new(|| {
        regex(
            r"(?i)(?:^|[^0-9.,])0[.,]0*1(?:[^0-9]|$)|(?:[×*/]|\bx)\s*10+\b|\b10+\s*[x×*](?:\W|$)|tenths|hundredths|sunspec|scale factor|(?:divided?|multipl\w+) by",
        )
    });
    SCALE.is_match(text)
}

/// Whether some words mention an offset, as in "offset 1000", "value - 400" or "1000 is 0 °C".
pub fn mentions_offset(text: &str) -> bool {
    static OFFSET: LazyLock<Regex> = LazyLock::new(|| {
        regex(
            r"(?ix) \b offset (?: \s+ of | \s+ by | \s* [:=] )? \s* [-+]? [1-9][0-9]+ | 偏移 | \b subtract
            | \b (?: value | raw | data | reg | register | x ) \)? \s* [-+] \s* [1-9][0-9]* 0 \b
            | \( \s* [-+] \s* [1-9][0-9]* 00 \s* \)
            | \b [1-9][0-9]* 00 \s* (?: = | is | means | -> ) \s* 0 (?: [.,]0 )? \s* (?: ° | ℃ | [acvw] \b )",
        )
    });
    OFFSET.is_match(text)
}

/// Whether some words give each byte of a register a meaning of its own.
pub fn mentions_both_bytes(text: &str) -> bool {
    let words = words(text).join(" ");
    let mentions = |sides: [&str; 2]| {
        sides.iter().any(|side| ["byte", "8 bit", "8bit"].iter().any(|part| words.contains(&format!("{side} {part}"))))
    };
    mentions(["high", "upper"]) && mentions(["low", "lower"])
}

/// `0 to 655.35`, `-40..125`, `[0, 100]`
pub fn range(cell: &str) -> Option<[f64; 2]> {
    static RANGE: LazyLock<Regex> = LazyLock::new(|| {
        regex(
            r"^\[?\s*([-−+]?[0-9]+(?:[.,][0-9]+)?)\s*(?:to|bis|\.\.\.?|…|~|-|–|, |;)\s*([-−+]?[0-9]+(?:[.,][0-9]+)?)[^0-9]*$",
        )
    });
    let found = RANGE.captures(cell)?;
    Some([number(&found[1])?, number(&found[2])?])
}

pub fn table_named(text: &str) -> Option<Table> {
    let words = words(text);
    let has = |wanted: &[&str]| words.iter().any(|word| wanted.contains(&word.as_str()));
    match squashed(text).as_str() {
        "hr" | "4x" | "analog" | "analogue" => Some(Table::Holding),
        "ir" | "3x" | "input" | "inputs" => Some(Table::Input),
        "di" | "1x" | "inputstatus" => Some(Table::Discrete),
        "0x" | "digital" => Some(Table::Coil),
        name if has(&["holding"]) || name.starts_with("holdingreg") => {
            Some(Table::Holding).filter(|_| !has(&["input"]))
        }
        name if has(&["discrete"]) || name.starts_with("discreteinput") => Some(Table::Discrete),
        name if name.contains("inputreg") => Some(Table::Input),
        _ => has(&["coil", "coils"]).then_some(Table::Coil),
    }
}

pub fn table_of_initial(cell: &str) -> Option<Table> {
    [("h", Table::Holding), ("i", Table::Input), ("c", Table::Coil), ("d", Table::Discrete)]
        .into_iter()
        .find(|(initial, _)| cell.eq_ignore_ascii_case(initial))
        .map(|(_, table)| table)
}

/// `4`, `FC03`, `3/6/16`. None if the functions are of several tables.
pub fn table_of_functions(text: &str) -> Option<Table> {
    let text = text.to_lowercase().replace("0x", "");
    let table = |digits: &str| match digits.parse::<u8>().ok()? {
        1 | 5 | 15 => Some(Table::Coil),
        2 => Some(Table::Discrete),
        3 | 6 | 10 | 16 | 23 => Some(Table::Holding),
        4 => Some(Table::Input),
        _ => None,
    };
    let mut tables = text.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty()).map(table);
    let first = tables.next()??;
    (text.len() <= 24 && tables.flatten().all(|table| table == first)).then_some(first)
}

pub fn access(cell: &str) -> Option<Permission> {
    match squashed(cell).as_str() {
        "r" | "ro" | "read" | "readonly" => Some(Permission::Read),
        "w" | "wo" | "write" | "writeonly" => Some(Permission::Write),
        "rw" | "wr" | "readwrite" | "readandwrite" => Some(Permission::Both),
        _ => None,
    }
}

/// `0=Off; 1=On`. Anything else in such a column is a remark.
pub fn codes(cell: &str) -> Option<Meanings> {
    let code = |pair: &str| {
        pair.split_once(['=', ':'])
            .and_then(|(number, meaning)| Some((number.trim().parse().ok()?, Label::cleaned(meaning))))
    };
    let pairs = cell.split([';', ',', '\n', '|']).filter(|pair| !pair.trim().is_empty());
    pairs.map(code).collect::<Option<_>>().map(Meanings).filter(|codes| !codes.0.is_empty())
}

/// `3`, `b3`, `Bit 3`
pub fn bit(cell: &str) -> Option<u8> {
    cell.to_lowercase().trim_start_matches(['b', 'i', 't', ' ']).parse().ok().filter(|bit| *bit < 32)
}
