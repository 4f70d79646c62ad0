//! Judging each column by its heading and its contents together.

use std::collections::HashSet;

use super::addresses::Written;
use super::cells;
use super::column::{Column, suggested_by};
use super::grid::{Grid, Row, words};
use super::header::{header, is_number};
use super::kinds::{self, Spelled};
use super::options::Settings;
use crate::transaction::Table;

/// A column is judged by this many cells.
const JUDGED: usize = 400;
const MOST_COLUMNS: usize = 64;

/// A row with a register, and the table that the section title above it names.
pub struct Record {
    pub row: Row,
    pub section: Option<Table>,
}

pub struct Sheet {
    pub name: String,
    pub headings: Vec<String>,
    pub columns: Vec<Column>,
    pub records: Vec<Record>,
    /// A program's format fixes what everything means.
    pub is_fixed: bool,
}

/// The cells of one column that are not blank.
struct Contents<'a> {
    cells: Vec<&'a str>,
    rows: usize,
}

impl Contents<'_> {
    fn share(&self, is: impl Fn(&str) -> bool) -> f64 {
        self.cells.iter().filter(|cell| is(cell)).count() as f64 / self.cells.len().max(1) as f64
    }

    /// The share of the rows that it tells apart.
    fn variety(&self) -> f64 {
        self.cells.iter().collect::<HashSet<_>>().len() as f64 / self.rows.max(1) as f64
    }

    fn allows(&self, column: Column) -> bool {
        let is_whole = |cell: &str, most: f64| {
            cells::number(cell).is_some_and(|number| number.fract() == 0.0 && (0.0..=most).contains(&number))
        };
        let share = self.share(|cell| match column {
            Column::Address | Column::Last => Written::of(cell).is_some(),
            Column::Name | Column::Description => cell.contains(char::is_alphabetic),
            Column::Table => cells::table_named(cell)
                .or(cells::table_of_initial(cell))
                .or(cells::table_of_functions(cell).filter(|_| Spelled::of(cell).is_none()))
                .is_some(),
            Column::Kind => cells::access(cell).is_none() && cells::codes(cell).is_none(),
            Column::Length => is_whole(cell, 250.0),
            Column::Slave => is_whole(cell, 255.0),
            Column::Decimals => is_whole(cell, 6.0),
            Column::Bit => cells::bit(cell).is_some(),
            Column::Access => cells::access(cell).is_some(),
            Column::Unit => {
                !is_number(cell) || cells::unit(cell).1 != cells::Step::Unstated && cell.contains(['.', ','])
            }
            Column::Order => kinds::order(cell).is_some() || cell.contains(char::is_alphabetic),
            _ => true,
        });
        match column {
            Column::Address => {
                share >= 0.5
                    && (self.variety() > 0.1 || self.rows < 20)
                    && self.cells.iter().any(|cell| cell.contains(|c: char| c.is_ascii_digit()))
                    && (self.rows < 4 || self.cells.iter().any(|cell| *cell != self.cells[0]))
            }
            Column::Name | Column::Description => share >= 0.5,
            _ => share >= 0.5 || self.cells.is_empty(),
        }
    }

    /// What the cells show by themselves.
    fn evident(&self) -> Option<Column> {
        let mostly = |is: &dyn Fn(&str) -> bool| self.share(is) >= 0.7;
        let is_factor = |cell: &str| {
            cells::factor(cell).is_some_and(|(factor, _)| cells::is_power_of_ten(factor) || cell.starts_with("1/"))
        };
        Some(match () {
            () if mostly(&|cell| cell.len() < 30 && cells::table_named(cell).is_some())
                && (self.variety() < 0.9 || self.rows < 5) =>
            {
                Column::Table
            }
            () if mostly(&|cell| cells::access(cell).is_some()) && self.share(|cell| cell == "W") < 1.0 => {
                Column::Access
            }
            () if mostly(&|cell| cell.len() > 1 && Spelled::of(cell).is_some()) => Column::Kind,
            () if self.share(cells::is_unit) >= 0.4 => Column::Unit,
            () if self.share(is_factor) >= 0.9 && self.share(|cell| cell == "1") < 1.0 => Column::Factor,
            () => return None,
        })
    }

    fn judge(&self, heading: &str) -> Column {
        let suggested = suggested_by(heading).into_iter().find(|column| self.allows(*column));
        match (suggested, self.evident()) {
            // The `h` of holding is no hour.
            (Some(Column::Table), Some(Column::Unit)) => Column::Table,
            (
                Some(Column::Kind | Column::Table | Column::Description),
                Some(evident @ (Column::Kind | Column::Table | Column::Unit)),
            ) => evident,
            (Some(Column::Factor), Some(Column::Unit)) => Column::Unit,
            (Some(Column::Name), Some(Column::Kind)) if self.rows > 1 => Column::Kind,
            (suggested, evident) => suggested.or(evident).unwrap_or(Column::Ignored),
        }
    }
}

/// Of several columns that could name the rows, the first that tells them apart does.
fn choose_name(columns: &mut [Column], contents: &[Contents]) {
    let rank = |index: usize| match columns[index] {
        Column::Name => Some(2),
        Column::Description => Some(1),
        Column::Ignored if contents[index].allows(Column::Name) => Some(0),
        _ => None,
    };
    let merit = |index: usize| Some((contents[index].variety() > 0.5, rank(index)?, std::cmp::Reverse(index)));
    let best = (0..columns.len()).filter_map(merit).max().map(|(.., index)| index.0);
    for (index, column) in columns.iter_mut().enumerate() {
        if Some(index) == best {
            *column = Column::Name;
        } else if *column == Column::Name {
            *column = if contents[index].variety() > 0.5 { Column::Description } else { Column::Ignored };
        }
    }
}

/// A column headed "Offset" or "ID" holds addresses only if no other does.
fn choose_addresses(columns: &mut [Column], contents: &[Contents], headings: &[String]) {
    let is_vague = |index: usize| {
        words(&headings[index]).iter().all(|word| ["id", "index", "offset", "start"].contains(&word.as_str()))
    };
    let addresses: Vec<_> = (0..columns.len()).filter(|index| columns[*index] == Column::Address).collect();
    if let Some(plainest) =
        addresses.iter().filter(|index| !is_vague(**index)).map(|index| contents[*index].variety()).reduce(f64::max)
    {
        for index in addresses.into_iter().filter(|index| is_vague(*index)) {
            let is_offset = headings[index].eq_ignore_ascii_case("offset");
            columns[index] = match contents[index].variety() > 0.6 {
                // One that repeats where the addresses do not counts from the start of a block.
                true if is_offset && contents[index].variety() >= plainest => Column::Address,
                false if is_offset => Column::Formula,
                _ => Column::Ignored,
            };
        }
    } else if addresses.is_empty() {
        let is_free = |index: &usize| {
            matches!(columns[*index], Column::Ignored | Column::Factor)
                && contents[*index].share(is_number) > 0.8
                && contents[*index].variety() > 0.5
        };
        let counts_rows =
            |index: &usize| contents[*index].cells.iter().zip(1..).all(|(cell, row)| cell.parse() == Ok(row));
        if let Some(index) = (0..columns.len()).filter(is_free).min_by_key(counts_rows) {
            columns[index] = Column::Address;
        }
    }
}

impl Sheet {
    /// None if it has no addresses or no names.
    pub fn of(grid: Grid, settings: &Settings) -> Option<Sheet> {
        let (mut headings, end) = match grid.columns {
            Some(columns) => (columns.iter().map(Column::to_string).collect(), 0),
            None => header(&grid.rows).unwrap_or_default(),
        };
        let (mut section, mut records) = (cells::table_named(&grid.name), Vec::new());
        for (index, row) in grid.rows.iter().enumerate() {
            let is_remark = row.cell(0).starts_with('#') && row.cell(0).len() > 1 || row.cell(0).starts_with("//");
            match row.title() {
                Some(title) => {
                    section = cells::table_named(title).filter(|_| title.len() < 80 && title.len() > 7).or(section)
                }
                // A long table may repeat its header.
                None if index < end || is_remark || grid.rows[..end].iter().any(|header| header.cells == row.cells) => {
                }
                None if row.filled().count() > 1 => records.push(Record { row: row.clone(), section }),
                None => {}
            }
        }
        let width = records.iter().map(|record| record.row.cells.len()).max()?.max(headings.len()).min(MOST_COLUMNS);
        headings.resize(width, String::new());
        let judged = &records[..records.len().min(JUDGED)];
        let contents = |index| Contents {
            cells: judged.iter().map(|record| record.row.cell(index)).filter(|cell| !cell.is_empty()).collect(),
            rows: judged.len(),
        };
        let contents: Vec<_> = (0..width).map(contents).collect();
        let mut columns: Vec<_> =
            contents.iter().zip(&headings).map(|(contents, heading)| contents.judge(heading)).collect();
        choose_addresses(&mut columns, &contents, &headings);
        choose_name(&mut columns, &contents);
        let mut columns = grid.columns.map_or(columns, <[Column]>::to_vec);
        for &(index, column) in settings.columns.iter().filter(|(index, _)| *index < width) {
            columns.iter_mut().filter(|other| **other == column).for_each(|other| *other = Column::Ignored);
            columns[index] = column;
        }
        let is_map = columns.contains(&Column::Address)
            && (columns.contains(&Column::Name) || columns.contains(&Column::Description));
        is_map.then_some(Sheet { name: grid.name, headings, columns, records, is_fixed: grid.columns.is_some() })
    }

    pub fn indices(&self, column: Column) -> impl Iterator<Item = usize> + use<'_> {
        (0..self.columns.len()).filter(move |index| self.columns[*index] == column)
    }

    pub fn cells<'a>(&self, record: &'a Record, column: Column) -> impl Iterator<Item = &'a str> {
        self.indices(column).map(|index| record.row.cell(index)).filter(|cell| !cell.is_empty())
    }

    pub fn cell<'a>(&self, record: &'a Record, column: Column) -> Option<&'a str> {
        self.cells(record, column).next()
    }

    /// The cells of free text. A program's format has none that could qualify a value.
    pub fn remarks<'a>(&self, record: &'a Record) -> impl Iterator<Item = &'a str> {
        [Column::Name, Column::Description, Column::Ignored, Column::Codes]
            .into_iter()
            .filter(|_| !self.is_fixed)
            .flat_map(|column| self.cells(record, column))
    }

    pub fn heading(&self, column: Column) -> &str {
        self.indices(column).next().map_or("", |index| &self.headings[index])
    }

    /// The table that a row's own cells, its section or a heading gives.
    pub fn table(&self, record: &Record) -> Option<Table> {
        let by_name = self
            .cells(record, Column::Table)
            .chain(self.cells(record, Column::Kind))
            // An analog value may be in either table of registers.
            .filter(|cell| !cell.to_lowercase().starts_with("analog"))
            .find_map(cells::table_named);
        by_name
            .or_else(|| {
                self.cells(record, Column::Table)
                    .find_map(|cell| cells::table_of_functions(cell).or(cells::table_of_initial(cell)))
            })
            .or(record.section)
            .or_else(|| cells::table_named(self.heading(Column::Address)))
    }

    /// `line 12`, `Inputs, row 12`
    pub fn place(&self, record: &Record) -> String {
        if self.name.is_empty() {
            format!("line {}", record.row.line)
        } else {
            format!("{}, row {}", self.name, record.row.line)
        }
    }
}
