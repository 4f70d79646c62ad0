//! What the user may say of a map where it cannot be told.

use std::str::FromStr;

use super::column::Column;
use crate::device::parameter::{Kind, WordOrder};
use crate::transaction::Table;

/// How a map numbers its registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Numbering {
    Decimal,
    #[strum(serialize = "from-1")]
    DecimalFromOne,
    Hex,
    #[strum(serialize = "hex-from-1")]
    HexFromOne,
    References,
    #[strum(serialize = "references-from-0")]
    ReferencesFromZero,
}

#[derive(Clone, Copy, Debug, PartialEq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Operation {
    Multiplies,
    Divides,
}

#[derive(Clone, Copy, Debug, PartialEq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Limits {
    Raw,
    Scaled,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Setting {
    Addresses(Numbering),
    Factor(Operation),
    Limits(Limits),
    /// These three are for the rows that give none.
    Kind(Kind),
    Order(WordOrder),
    Table(Table),
    Slave(u8),
    Column(usize, Column),
}

/// `[ADDRESS:]KEY=VALUE`
#[derive(Clone, Debug, PartialEq)]
pub struct MapOption {
    /// The address of the `--device` that it is for, if not for all.
    pub device: Option<String>,
    pub setting: Setting,
}

fn setting(key: &str, value: &str) -> Option<Setting> {
    let index = || {
        key.bytes().try_fold(0, |index, letter| {
            letter.is_ascii_lowercase().then(|| index * 26 + usize::from(letter - b'a') + 1)
        })
    };
    Some(match key {
        "addresses" => Setting::Addresses(value.parse().ok()?),
        "factor" => Setting::Factor(value.parse().ok()?),
        "limits" => Setting::Limits(value.parse().ok()?),
        "type" => Setting::Kind(super::kinds::Spelled::of(value)?.settled(None)?.0),
        "order" => Setting::Order(value.parse().ok()?),
        "table" => Setting::Table(super::cells::table_named(value)?),
        "slave" => Setting::Slave(value.parse().ok()?),
        _ if key.len() <= 2 => Setting::Column(index()?.checked_sub(1)?, value.parse().ok()?),
        _ => return None,
    })
}

impl std::fmt::Display for MapOption {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.device.iter().try_for_each(|device| write!(f, "{device}:"))?;
        match &self.setting {
            Setting::Addresses(numbering) => write!(f, "addresses={numbering}"),
            Setting::Factor(operation) => write!(f, "factor={operation}"),
            Setting::Limits(limits) => write!(f, "limits={limits}"),
            Setting::Kind(kind) => write!(f, "type={kind}"),
            Setting::Order(order) => write!(f, "order={order}"),
            Setting::Table(table) => write!(f, "table={}", table.name()),
            Setting::Slave(slave) => write!(f, "slave={slave}"),
            Setting::Column(index, column) => write!(f, "{}={column}", super::column::letter(*index)),
        }
    }
}

impl FromStr for MapOption {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.to_lowercase();
        let (device, rest) =
            text.split_once(':').map_or((None, &*text), |(device, rest)| (Some(device.to_owned()), rest));
        let setting = rest.split_once('=').and_then(|(key, value)| setting(key.trim(), value.trim()));
        Ok(MapOption {
            device,
            setting: setting.ok_or(
                "write KEY=VALUE, as in addresses=hex, factor=divides or C=unit; `bustap map --help` lists them",
            )?,
        })
    }
}

/// The settings for one map. A later one outranks an earlier.
#[derive(Default)]
pub struct Settings {
    pub addresses: Option<Numbering>,
    pub factor: Option<Operation>,
    pub limits: Option<Limits>,
    pub kind: Option<Kind>,
    pub order: Option<WordOrder>,
    pub table: Option<Table>,
    pub slave: Option<u8>,
    pub columns: Vec<(usize, Column)>,
}

impl Settings {
    pub fn for_device(address: &str, options: &[MapOption]) -> Self {
        let mut all = Settings::default();
        for option in options.iter().filter(|option| option.device.as_ref().is_none_or(|device| device == address)) {
            match option.setting {
                Setting::Addresses(numbering) => all.addresses = Some(numbering),
                Setting::Factor(operation) => all.factor = Some(operation),
                Setting::Limits(limits) => all.limits = Some(limits),
                Setting::Kind(kind) => all.kind = Some(kind),
                Setting::Order(order) => all.order = Some(order),
                Setting::Table(table) => all.table = Some(table),
                Setting::Slave(slave) => all.slave = Some(slave),
                Setting::Column(index, column) => all.columns.push((index, column)),
            }
        }
        all
    }
}
