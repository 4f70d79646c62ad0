//! What calamine does not tell of an ODS workbook: its merged cells, and its size before it is built.

use std::io::{BufReader, Cursor};

use anyhow::Result;
use calamine::Dimensions;
use quick_xml::events::{BytesStart, Event};

#[derive(Default)]
pub struct Layout {
    /// The rows and columns up to the last that holds something.
    pub size: (u32, u32),
    pub merged: Vec<Dimensions>,
}

fn count(tag: &BytesStart, attribute: &str) -> u32 {
    let value = tag.try_get_attribute(attribute).ok().flatten();
    value.and_then(|value| value.value.parse().ok()).unwrap_or(1).max(1)
}

/// One for each sheet, or none if this is another kind of archive.
pub fn layouts(file: &[u8]) -> Result<Vec<Layout>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(file))?;
    let Ok(content) = archive.by_name("content.xml") else { return Ok(Vec::new()) };
    let (mut reader, mut buffer) = (quick_xml::Reader::from_reader(BufReader::new(content)), Vec::new());
    let (mut layouts, mut rows, mut column) = (Vec::<Layout>::new(), 0..0u32, 0u32);
    loop {
        buffer.clear();
        let tag = match reader.read_event_into(&mut buffer)? {
            Event::Start(tag) | Event::Empty(tag) => tag,
            Event::Eof => return Ok(layouts),
            _ => continue,
        };
        match (tag.name().as_ref(), layouts.last_mut()) {
            ("table:table", _) => {
                layouts.push(Layout::default());
                rows = 0..0;
            }
            ("table:table-row", _) => {
                (rows, column) = (rows.end..rows.end.saturating_add(count(&tag, "table:number-rows-repeated")), 0);
            }
            ("table:table-cell" | "table:covered-table-cell", Some(layout)) => {
                let start = (rows.start, column);
                let last = |first: u32, attribute| first.saturating_add(count(&tag, attribute) - 1);
                let end = (last(start.0, "table:number-rows-spanned"), last(start.1, "table:number-columns-spanned"));
                layout.merged.extend((end != start).then_some(Dimensions { start, end }));
                column = column.saturating_add(count(&tag, "table:number-columns-repeated"));
                if matches!(tag.try_get_attribute("office:value-type"), Ok(Some(_))) {
                    layout.size = (rows.end, layout.size.1.max(column));
                }
            }
            _ => {}
        }
    }
}
