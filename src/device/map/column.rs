//! What a column of a register map can be, and what its heading suggests.

use super::grid::{squashed, words};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantArray)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Column {
    Ignored,
    Address,
    /// The address of a value's last register.
    Last,
    Name,
    Description,
    Table,
    #[strum(serialize = "type")]
    Kind,
    Length,
    Order,
    Bit,
    Unit,
    Multiplier,
    Divisor,
    /// One or the other.
    Factor,
    Decimals,
    /// Added after scaling.
    Add,
    /// Some other arithmetic, which leaves the value raw.
    Formula,
    Access,
    Min,
    Max,
    Range,
    Codes,
    Slave,
}

/// Each with the words that suggest it, those that say most first. A word may also be two run together.
const HEADINGS: [(Column, &str); 23] = [
    (Column::Ignored, "default initial example sample group category version firmware since"),
    (Column::Slave, "slave slaveid unitid slaveaddress deviceaddress station"),
    (Column::Last, "addrend addressend endaddr endaddress endregister registerend lastaddress lastregister endadresse"),
    (Column::Divisor, "divisor divider division divide div teiler"),
    (Column::Multiplier, "multiplier multiply multiplicator multiplikator mult res resolution auflösung"),
    (Column::Decimals, "decimals decimalplaces decimalpoint precision dp nachkommastellen"),
    (
        Column::Factor,
        "scale scaling scalefactor factor faktor gain ratio coefficient skalierung precision accuracy facteur escala sf 系数 倍率 精度",
    ),
    (Column::Formula, "formula conversion expression equation transform"),
    (Column::Order, "order byteorder wordorder endian endianness swap"),
    (Column::Min, "min lo low minimum minvalue lowerlimit"),
    (Column::Max, "max hi high maximum maxvalue upperlimit"),
    (Column::Range, "range limits bereich wertebereich 范围"),
    (Column::Bit, "bit bitno"),
    (Column::Table, "table function functioncode fc func area registertype regtype objecttype inputtype funktion"),
    (Column::Kind, "type datatype typ datentyp format encoding tipo 数据类型 类型"),
    (Column::Length, "length len size words bytes count quantity qty registers regs anzahl länge 长度"),
    (Column::Access, "access rw readwrite permission permissions mode zugriff attribute 读写"),
    (Column::Unit, "unit units uom einheit unité unite unidad unità enhet eenheid 单位"),
    (
        Column::Name,
        "name title label tag parameter parametre signal variable point nom nombre nome bezeichnung naam datapoint 名称",
    ),
    (
        Column::Description,
        "description desc descr beschreibung meaning definition descripción descrizione content text english item function 描述 说明",
    ),
    (
        Column::Address,
        "address addr adr adress adresse adres dirección direccion indirizzo register reg registre registro registernumber regno offset modbus hex dec decimal start index id 地址 寄存器地址",
    ),
    (Column::Formula, "offset"),
    (Column::Codes, "values encoding enum enumeration codes options states"),
];

/// What a heading could mean, the likeliest first. Whole words count, never a part of one.
pub fn suggested_by(heading: &str) -> Vec<Column> {
    let of = |text: &str| {
        let mut own = words(text);
        own.extend(words(text).windows(2).map(<[String]>::concat).chain([squashed(text)]));
        let fits = move |(_, known): &&(Column, &str)| known.split(' ').any(|word| own.iter().any(|own| own == word));
        HEADINGS.iter().filter(fits).map(|(column, _)| *column)
    };
    // What stands in brackets is a remark, unless it is all there is.
    of(heading.split(['(', '[']).next().unwrap_or(heading)).chain(of(heading)).collect()
}

/// As a spreadsheet names it.
pub fn letter(index: usize) -> String {
    let last = char::from(b'A' + (index % 26) as u8);
    if index < 26 { last.to_string() } else { format!("{}{last}", letter(index / 26 - 1)) }
}
